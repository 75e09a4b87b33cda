"""The BiGAN training that MARU-GAN, TDAD and STDAD share (Maru, 2023)."""

from abc import abstractmethod
from typing import Annotated, TypeVar

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat
from torch import Tensor, nn
from torch.nn.functional import mse_loss, softplus

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec
from plantwatch.models.detectors.neural.base import Losses, NeuralDetector, Optimizers, adam, descend
from plantwatch.models.detectors.neural.settings import NeuralSettings


class BiGanSettings(NeuralSettings):
    anneal: bool = True
    discriminator_rate: PositiveFloat = 1e-3
    """The discriminator's learning rate."""
    joint_units: NonNegativeInt = 32
    """Units of the discriminator's hidden layer. With 0, it cannot relate a window to its latent vector."""
    reconstruction_weight: NonNegativeFloat = 50
    """The weight of a reconstruction term, which the thesis lacks. It makes the encoder learn much faster."""
    score_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    """In the `paper` score, the weight α of the reconstruction error; the discriminator's loss has the rest."""


class Discriminator(nn.Module):
    """A GRU over the window, and a feed-forward network over its last state and the latent (Fig. 4.6)."""

    def __init__(self, sensors: int, hidden: int, latent: int, joint_units: int, dropout: float) -> None:
        super().__init__()
        self.reader = nn.GRU(sensors, hidden, batch_first=True)
        self.dropout = nn.Dropout(dropout)
        joint = [nn.Linear(hidden + latent, joint_units), nn.LeakyReLU(0.2)] if joint_units else []
        self.head = nn.Sequential(*joint, nn.Linear(joint_units or hidden + latent, 1))

    def forward(self, windows: Tensor, latents: Tensor) -> Tensor:
        """[batch]: the logit of the pair being a real window and its encoding."""
        state = self.dropout(self.reader(windows)[1][0])
        return self.head(torch.cat([state, latents.flatten(1)], dim=1))[:, 0]


class BiGanNetwork(nn.Module):
    def __init__(self, encoder: nn.Module, generator: nn.Module, discriminator: Discriminator) -> None:
        super().__init__()
        self.encoder = encoder
        self.generator = generator
        self.discriminator = discriminator


B = TypeVar("B", bound=BiGanSettings)


class BiGan(NeuralDetector[B, BiGanNetwork]):
    """A bidirectional GAN: the discriminator sees a window together with its latent vector."""

    output = OutputSpec(reconstructs=True, extras=("window_error", "realness"), own_scores=("paper",))

    @abstractmethod
    def prior(self, like: Tensor) -> Tensor:
        """Return random latent vectors in the shape of `like`."""

    def optimizers(self) -> Optimizers:
        network, settings = self.network, self.settings
        return {
            "generator": adam([network.encoder, network.generator], settings.learning_rate, momentum=0.5),
            "discriminator": adam([network.discriminator], settings.discriminator_rate, momentum=0.5),
        }

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        network, weight = self.network, self.settings.reconstruction_weight
        encoded = network.encoder(batch)
        drawn = self.prior(encoded)
        generated = network.generator(torch.cat([drawn, encoded]) if weight else drawn)
        windows, latents = torch.cat([batch, generated[: len(batch)]]), torch.cat([encoded, drawn])

        real, fake = network.discriminator(windows.detach(), latents.detach()).chunk(2)
        discriminator_loss = softplus(-real).mean() + softplus(fake).mean()  # Eq. 4.4, 5.11
        descend(optimizers["discriminator"], discriminator_loss)

        # Eq. 4.2 and 4.3 in the non-saturating form: the labels are swapped, and the optimum is the same.
        real, fake = network.discriminator(windows, latents).chunk(2)
        losses = {
            "discriminator": discriminator_loss,
            "adversarial": softplus(real).mean() + softplus(-fake).mean(),
        }
        if weight:
            losses["reconstruction"] = mse_loss(generated[len(batch) :], batch)
        descend(optimizers["generator"], losses["adversarial"] + weight * losses.get("reconstruction", 0))
        return losses

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        latent = self.network.encoder(batch)
        rebuilt = self.network.generator(latent)
        error = (batch - rebuilt).abs().sum(dim=(1, 2))
        return rebuilt[:, -1], torch.stack([error, self.network.discriminator(batch, latent)], dim=1)

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        latent = self.network.encoder(batch)
        return {"reconstruction": self.network.generator(latent), "latent": latent.flatten(1)}

    def own_score(self, residuals: Floats) -> Floats:
        """The weighted sum of the window's L1 error and the discriminator's cross-entropy (Eq. 4.5, 5.12)."""
        weight = self.settings.score_weight
        return weight * residuals[:, -2] + (1 - weight) * np.logaddexp(0, -residuals[:, -1])
