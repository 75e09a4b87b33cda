"""MARU-GAN (Maru, 2023, chapter 4): a recurrent BiGAN, which finds normal rows in an abnormal order."""

from typing import ClassVar

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.bigan.base import BiGan, BiGanNetwork, BiGanSettings, Discriminator

DISCRIMINATOR_DROPOUT = 0.2  # Table 4.2


class MaruGanSettings(BiGanSettings):
    window: PositiveInt = 6
    steps: PositiveInt = 2000
    batch_size: PositiveInt = 50
    learning_rate: PositiveFloat = 5e-3
    """The encoder's and the generator's learning rate."""
    hidden: PositiveInt = 32
    """Units of each layer."""
    layers: PositiveInt = 3
    """Layers of the encoder, and of the generator."""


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


class MaruGan(BiGan[MaruGanSettings]):
    """A BiGAN with a GRU encoder and a GRU generator."""

    settings_class = MaruGanSettings
    presets: ClassVar[Presets] = {
        "quick": {"window": 4, "steps": 200, "hidden": 12, "batch_size": 32, "learning_rate": 1e-2},
        "paper": {
            "window": 12,
            "steps": 200_000,
            "hidden": 100,
            "learning_rate": 1e-5,
            "discriminator_rate": 1e-5,
            "anneal": False,
            "joint_units": 0,
            "reconstruction_weight": 0,
        },
        "quick_beats": {"steps": 15},
        "cpu_beats": {"steps": 150, "batch_size": 32},
    }

    def build(self) -> BiGanNetwork:
        settings, sensors = self.settings, self.sensors
        hidden, layers = settings.hidden, settings.layers
        return BiGanNetwork(
            RecurrentEncoder(sensors, hidden, layers),
            RecurrentGenerator(sensors, settings.window, hidden, layers),
            Discriminator(sensors, hidden, hidden * layers, settings.joint_units, DISCRIMINATOR_DROPOUT),
        )

    def prior(self, like: Tensor) -> Tensor:
        """Draw uniformly from ±1, the range of a GRU's states. Gaussian draws would be easy to tell from them."""
        return 2 * torch.rand_like(like) - 1
