"""MARU-GAN's encoder and generator (Maru, 2023, section 4.4)."""

import torch
from torch import Tensor, nn


class RecurrentEncoder(nn.Module):
    """A GRU encoder. The latent vector is the last hidden state of every layer (Fig. 4.4)."""

    def __init__(self, sensors: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.layers = nn.GRU(sensors, hidden, layers, batch_first=True)

    def forward(self, windows: Tensor) -> Tensor:
        """[batch, window, sensors] to [batch, layers, hidden]."""
        return self.layers(windows)[1].transpose(0, 1)


class RecurrentGenerator(nn.Module):
    """An autoregressive GRU generator. The latent vector is its first hidden state (Fig. 4.5)."""

    def __init__(self, sensors: int, window: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.window = window
        self.cells = nn.ModuleList(
            nn.GRUCell(hidden if layer else sensors, hidden) for layer in range(layers)
        )
        self.output = nn.Linear(hidden, sensors)

    def forward(self, latents: Tensor) -> Tensor:
        """[batch, layers, hidden] to [batch, window, sensors]."""
        states, rows = list(latents.unbind(1)), [latents.new_zeros(len(latents), self.output.out_features)]
        for _ in range(self.window):
            signal = rows[-1]
            for layer, cell in enumerate(self.cells):
                signal = states[layer] = cell(signal, states[layer])
            rows.append(self.output(signal))
        return torch.stack(rows[1:], dim=1)
