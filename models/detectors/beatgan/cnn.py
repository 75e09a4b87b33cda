"""BeatGAN (Liu et al., 2023): an autoencoder whose reconstructions must match a discriminator's features."""

from typing import ClassVar

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.beatgan.base import (
    BeatGanNetwork,
    FeatureMatchingGan,
    FeatureMatchingSettings,
)
from plantwatch.models.detectors.beatgan.cnn_network import ConvDecoder, ConvEncoder
from plantwatch.models.detectors.beatgan.fast_inference import FoldedAutoencoder


class BeatGanSettings(FeatureMatchingSettings):
    window: PositiveInt = 16
    steps: PositiveInt = 2500
    learning_rate: PositiveFloat = 3e-3
    width: PositiveInt = 32
    """Channels of the first convolution."""
    levels: PositiveInt = 2
    """Convolutions that halve the window."""


class BeatGan(FeatureMatchingGan[BeatGanSettings]):
    """BeatGAN with 1-D convolutional networks."""

    settings_class = BeatGanSettings
    presets: ClassVar[Presets] = {
        "quick": {"window": 8, "steps": 250, "batch_size": 32},
        "paper": {"window": 60, "levels": 4, "steps": 50_000, "learning_rate": 1e-3, "anneal": False},
        "beats": {"levels": 5, "latent": 50, "warp_anchor": 0.4375},  # the R peak is tick 140 of 320
        "quick_beats": {"width": 4, "steps": 150, "learning_rate": 2e-2},
        "cpu_beats": {
            "width": 8,
            "latent": 10,
            "steps": 4000,
            "batch_size": 32,
            "learning_rate": 1e-2,
            "adversarial_weight": 0.01,
        },
        "paper_beats": {"learning_rate": 1e-4, "adversarial_weight": 1.0},
    }
    _folded: FoldedAutoencoder | None = None

    def build(self) -> BeatGanNetwork:
        settings = self.settings
        shape = (self.sensors, settings.window, settings.width, settings.levels)
        return BeatGanNetwork(
            ConvEncoder(*shape, settings.latent), ConvDecoder(*shape, settings.latent), ConvEncoder(*shape, 1)
        )

    def prepare_scoring(self) -> None:
        encoder, decoder = self.network.encoder, self.network.decoder
        assert isinstance(encoder, ConvEncoder) and isinstance(decoder, ConvDecoder)
        self._folded = FoldedAutoencoder(encoder, decoder)

    def examine(self, batch: Tensor) -> tuple[Tensor, None]:
        if self._folded is None:
            return super().examine(batch)
        return self._folded.last_row(self._folded.encode(batch)), None

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        if self._folded is None:
            return super().reveal(batch)
        latent = self._folded.encode(batch)
        return {"reconstruction": self._folded.decode(latent), "latent": latent}
