"""BeatGAN (Liu et al., 2023): an autoencoder whose reconstructions must match a discriminator's features."""

from typing import ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor
from torch.nn.functional import mse_loss, softplus

from plantwatch.models.arrays import Floats
from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.neural import Losses, NeuralDetector, NeuralSettings, Optimizers, descend
from plantwatch.models.networks.beatgan import BeatGanNetwork, ConvDecoder, ConvEncoder


class BeatGanSettings(NeuralSettings):
    window: PositiveInt = 16
    warped_copies: NonNegativeInt = 2
    steps: PositiveInt = 4000
    latent: PositiveInt = 20
    """Size of the latent vector."""
    width: PositiveInt = 64
    """Channels of the first convolution."""
    levels: PositiveInt = 2
    """Convolutions that halve the window."""
    adversarial_weight: NonNegativeFloat = 0.1
    """The weight of feature matching, λ in Eq. 9."""


class BeatGan(NeuralDetector[BeatGanSettings, BeatGanNetwork]):
    settings_class = BeatGanSettings
    presets: ClassVar[Presets] = {
        "quick": {"steps": 300, "width": 32},
        "paper": {"window": 60, "width": 32, "levels": 4, "steps": 50_000},
    }
    reconstructs = True
    own_scores = ("paper",)

    def build(self) -> BeatGanNetwork:
        settings = self.settings
        shape = (self.sensors, settings.window, settings.width, settings.levels)
        return BeatGanNetwork(
            ConvEncoder(*shape, settings.latent), ConvDecoder(*shape, settings.latent), ConvEncoder(*shape, 1)
        )

    def optimizers(self) -> Optimizers:
        network = self.network
        parts = {
            "generator": [*network.encoder.parameters(), *network.decoder.parameters()],
            "discriminator": [*network.discriminator.parameters()],
        }
        rate = self.settings.learning_rate
        return {name: torch.optim.Adam(part, rate, betas=(0.5, 0.999)) for name, part in parts.items()}

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        discriminator = self.network.discriminator
        rebuilt, _ = self.network(batch)

        real, _ = discriminator(batch)
        fake, _ = discriminator(rebuilt.detach())
        told_apart = softplus(-real).mean() + softplus(fake).mean()  # Eq. 10, negated
        descend(optimizers["discriminator"], told_apart)

        with torch.no_grad():
            _, features = discriminator(batch)
        reconstruction = mse_loss(rebuilt, batch)
        matching = mse_loss(discriminator(rebuilt)[1], features)  # Eq. 8
        descend(
            optimizers["generator"], reconstruction + self.settings.adversarial_weight * matching
        )  # Eq. 9
        return {"reconstruction": reconstruction, "feature_matching": matching, "discriminator": told_apart}

    def examine(self, batch: Tensor) -> tuple[Tensor, None]:
        rebuilt, _ = self.network(batch)
        return rebuilt[:, -1], None

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        rebuilt, latent = self.network(batch)
        return {"reconstruction": rebuilt, "latent": latent}

    def own_score(self, evidence: Floats) -> Floats:
        """The last tick's error (Eq. 2, section 4.2.2)."""
        return np.linalg.norm(evidence, axis=1)
