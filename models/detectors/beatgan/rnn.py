"""BeatGAN's recurrent form (Liu et al., 2023, section 3.2): encoder, decoder and discriminator are GRUs."""

import math
from typing import ClassVar

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.beatgan.base import (
    BeatGanNetwork,
    FeatureMatchingGan,
    FeatureMatchingSettings,
)


class BeatGanRnnSettings(FeatureMatchingSettings):
    window: PositiveInt = 12
    steps: PositiveInt = 1600
    learning_rate: PositiveFloat = 5e-3
    hidden: PositiveInt = 48
    """Units of each GRU."""
    fold: PositiveInt = 1
    """Ticks that a GRU reads or writes at one step. More makes long windows cheaper and easier to remember."""


class GruEncoder(nn.Module):
    """One GRU layer (section 3.2, Eq. 3) that reads `fold` ticks at a step, and a linear map of its last state."""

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


class BeatGanRnn(FeatureMatchingGan[BeatGanRnnSettings]):
    """BeatGAN with GRU networks."""

    settings_class = BeatGanRnnSettings
    presets: ClassVar[Presets] = {
        "quick": {"window": 6, "steps": 250, "batch_size": 32, "hidden": 32, "learning_rate": 1e-2},
        "paper": {"window": 60, "hidden": 20, "steps": 50_000, "learning_rate": 1e-3, "anneal": False},
        "beats": {"hidden": 50, "latent": 50, "adversarial_weight": 0.01},
        "quick_beats": {"fold": 40, "steps": 200},
        "cpu_beats": {"fold": 20, "batch_size": 32},
        "paper_beats": {"learning_rate": 1e-4, "adversarial_weight": 1.0},
    }

    def build(self) -> BeatGanNetwork:
        settings = self.settings
        shape = (self.sensors, settings.window, settings.hidden, settings.fold)
        return BeatGanNetwork(
            GruEncoder(*shape, settings.latent), GruDecoder(*shape, settings.latent), GruEncoder(*shape, 1)
        )
