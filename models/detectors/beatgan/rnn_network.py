"""BeatGAN's recurrent networks (Liu et al., 2023, section 3.2)."""

import math

from torch import Tensor, nn
from torch.nn import functional


class GruEncoder(nn.Module):
    """One GRU layer (Eq. 3) that reads `fold` ticks at a step, and a linear map of its last state."""

    def __init__(self, sensors: int, window: int, hidden: int, fold: int, outputs: int) -> None:
        super().__init__()
        self.padding = -window % fold
        self.body = nn.GRU(fold * sensors, hidden, batch_first=True)
        self.head = nn.Linear(hidden, outputs)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, window, sensors] to outputs [batch, outputs] and features [batch, steps, hidden]."""
        padded = functional.pad(windows, (0, 0, self.padding, 0))
        features, _ = self.body(padded.reshape(len(windows), -1, self.body.input_size))
        return self.head(features[:, -1]), features


class GruDecoder(nn.Module):
    """A GRU decoder. The latent vector sets its first state, and is its input at every step."""

    def __init__(self, sensors: int, window: int, hidden: int, fold: int, latent: int) -> None:
        super().__init__()
        self.sensors, self.window, self.steps = sensors, window, math.ceil(window / fold)
        self.start = nn.Linear(latent, hidden)
        self.body = nn.GRU(latent, hidden, batch_first=True)
        self.head = nn.Linear(hidden, fold * sensors)

    def forward(self, latent: Tensor) -> Tensor:
        """[batch, latent] to [batch, window, sensors]."""
        states, _ = self.body(latent[:, None].expand(-1, self.steps, -1), self.start(latent).tanh()[None])
        # Newest tick first: the encoder remembers it best, and it is the one that is scored.
        return self.head(states).reshape(len(latent), -1, self.sensors)[:, : self.window].flip(1)
