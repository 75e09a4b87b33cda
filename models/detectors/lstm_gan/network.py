"""The LSTM-GAN of Lee, Cheon and Hwang (2021), and the maximum mean discrepancy that chooses its epoch."""

import torch
from torch import Tensor, nn


class TickByTick(nn.Module):
    """An LSTM with a linear output at every tick. It serves as the generator and as the discriminator."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, hidden, batch_first=True)
        self.output = nn.Linear(hidden, outputs)

    def features(self, sequences: Tensor) -> Tensor:
        """[batch, window, inputs] to [batch, window, hidden]."""
        return self.lstm(sequences)[0]

    def forward(self, sequences: Tensor) -> Tensor:
        return self.output(self.features(sequences))


class LstmGanNetwork(nn.Module):
    def __init__(self, sensors: int, hidden: int, latent: int) -> None:
        super().__init__()
        self.generator = TickByTick(latent, hidden, sensors)
        self.discriminator = TickByTick(sensors, hidden, 1)


def mmd(real: Tensor, generated: Tensor) -> Tensor:
    """The unbiased squared maximum mean discrepancy of two equally large sets of windows.

    The kernel is Gaussian, and as wide as the median distance between real windows, so that one epoch's value
    can be compared with another's.
    """
    count = len(real)
    windows = torch.cat([real, generated]).flatten(1)
    distances = torch.cdist(windows, windows).square()
    others = ~torch.eye(count, dtype=torch.bool, device=real.device)
    kernel = torch.exp(-distances / (2 * distances[:count, :count][others].median().clamp(min=1e-6)))
    within = kernel[:count, :count][others].mean() + kernel[count:, count:][others].mean()
    return within - 2 * kernel[:count, count:].mean()
