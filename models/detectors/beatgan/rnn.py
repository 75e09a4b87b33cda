"""BeatGAN's recurrent form (Liu et al., 2023, section 3.2): encoder, decoder and discriminator are GRUs."""

from typing import ClassVar

from pydantic import PositiveFloat, PositiveInt

from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.beatgan.base import (
    BeatGanNetwork,
    FeatureMatchingGan,
    FeatureMatchingSettings,
)
from plantwatch.models.detectors.beatgan.rnn_network import GruDecoder, GruEncoder


class BeatGanRnnSettings(FeatureMatchingSettings):
    window: PositiveInt = 12
    """Rows in a window."""
    steps: PositiveInt = 1600
    """Training steps."""
    learning_rate: PositiveFloat = 5e-3
    """The optimisers' step size."""
    hidden: PositiveInt = 48
    """Units of each GRU."""
    fold: PositiveInt = 1
    """Ticks that a GRU reads or writes at one step. More makes long windows cheaper and easier to remember."""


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
