"""What MAD-GAN and TAnoGAN share: one LSTM-GAN, and a search for the latent that best makes each window."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from typing import Annotated, ClassVar

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import softplus

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.lstm_gan.network import LstmGanNetwork, mmd
from plantwatch.models.detectors.neural.base import (
    Losses,
    NeuralDetector,
    NeuralSettings,
    Optimizers,
    adam,
    descend,
)

Mismatch = Callable[[Tensor], Tensor]
"""From generated windows to each one's distance from the window that is searched for, [batch]."""

LATENT_GRID = 2**-12


class LatentSearchSettings(NeuralSettings):
    window: PositiveInt = 4
    """Rows in a window."""
    steps: PositiveInt = 5000
    """Training steps."""
    learning_rate: PositiveFloat = 2e-3
    """The optimisers' step size."""
    hidden: PositiveInt = 64
    """Units of each LSTM."""
    latent: PositiveInt = 15
    """Size of the latent at each tick."""
    discriminator_updates: PositiveInt = 1
    """Of each training step."""
    generator_updates: PositiveInt = 1
    """Of each training step."""
    instance_noise: NonNegativeFloat = 1.0
    """Added to all that the discriminator trains on. Without it, exact on/off readings give every fake away."""
    search_steps: NonNegativeInt = 10
    """Steps of the search for a window's latent, Γ. With many, anomalies are made well too."""
    search_rate: PositiveFloat = 0.3
    """The size of a search step, in standard deviations of the latent."""
    score_weight: Annotated[float, Field(ge=0, le=1)] = 0.3
    """The weight λ of the discriminator's part; the residual has the rest."""


class LatentSearchGan(NeuralDetector[LatentSearchSettings, LstmGanNetwork]):
    settings_class = LatentSearchSettings
    presets: ClassVar[Presets] = {
        "quick": {
            "steps": 400,
            "hidden": 16,
            "latent": 4,
            "search_steps": 4,
            "learning_rate": 5e-3,
        },
        "paper": {
            "window": 60,
            "steps": 20_000,
            "hidden": 100,
            "batch_size": 500,
            "generator_updates": 3,
            "search_steps": 100,
            "instance_noise": 0,
        },
        "beats": {"latent": 1, "instance_noise": 0.2},
        "quick_beats": {"steps": 30, "batch_size": 16},
        "cpu_beats": {"steps": 1000, "batch_size": 16, "hidden": 32},
    }
    output = OutputSpec(reconstructs=True, extras=("window_error", "discrimination"), own_scores=("paper",))

    @abstractmethod
    def mismatch(self, batch: Tensor) -> Mismatch:
        """What the search descends."""

    @abstractmethod
    def discrimination(self, batch: Tensor, made: Tensor) -> Tensor:
        """[batch]: the discriminator's part of the score."""

    def build(self) -> LstmGanNetwork:
        return LstmGanNetwork(self.sensors, self.settings.hidden, self.settings.latent)

    def optimizers(self) -> Optimizers:
        parts = self.network.named_children()
        return {name: adam([part], self.settings.learning_rate, momentum=0.5) for name, part in parts}

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        generator = self.network.generator
        shape = (*batch.shape[:2], self.settings.latent)
        for _ in range(self.settings.discriminator_updates):
            with torch.no_grad():
                made = generator(torch.randn(shape, device=batch.device))
            real, fake = self._realness(torch.cat([batch, made])).chunk(2)
            told_apart = softplus(-real).mean() + softplus(fake).mean()
            descend(optimizers["discriminator"], told_apart)
        for _ in range(self.settings.generator_updates):
            adversarial = softplus(-self._realness(generator(torch.randn(shape, device=batch.device)))).mean()
            descend(optimizers["generator"], adversarial)
        return {"discriminator": told_apart, "adversarial": adversarial}

    def _realness(self, windows: Tensor) -> Tensor:
        return self.network.discriminator(windows + self.settings.instance_noise * torch.randn_like(windows))

    def epoch_losses(self, validation: Tensor) -> Losses:
        same_each_time = torch.Generator().manual_seed(0)
        latents = torch.randn(*validation.shape[:2], self.settings.latent, generator=same_each_time)
        return {"mmd": mmd(validation, self.network.generator(latents.to(validation.device)))}

    def search(self, batch: Tensor) -> Tensor:
        """All windows' latents at once. Each starts at zero, and its steps are scaled by its own gradient alone.

        Each step magnifies the last one's rounding, which differs with the size of the batch. So steps are
        worked out in float64 and end on a grid far coarser than that rounding, which wipes it out.
        """
        settings, precise = self.settings, copy(self)
        precise.network = deepcopy(self.network).double()
        generator, mismatch = precise.network.generator, precise.mismatch(batch.double())
        latents = batch.new_zeros(*batch.shape[:2], settings.latent, dtype=torch.float64)
        # cuDNN's LSTM has no backward pass in evaluation mode.
        with torch.enable_grad(), torch.backends.cudnn.flags(enabled=False):
            for step in range(settings.search_steps):
                latents.requires_grad_()
                (slope,) = torch.autograd.grad(mismatch(generator(latents)).sum(), latents)
                size = (slope.square().mean(dim=(1, 2), keepdim=True) + 1e-8).sqrt()
                rate = settings.search_rate * (1 - step / settings.search_steps)
                latents = ((latents.detach() - rate * slope / size) / LATENT_GRID).round() * LATENT_GRID
        return latents.to(batch.dtype)

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        made = self.network.generator(self.search(batch))
        error = (batch - made).abs().sum(dim=(1, 2))  # Eq. 3, 5
        return made[:, -1], torch.stack([error, self.discrimination(batch, made)], dim=1)

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        latents = self.search(batch)
        return {"reconstruction": self.network.generator(latents), "latent": latents.flatten(1)}

    def own_score(self, residuals: Floats) -> Floats:
        """Eq. 4, 8."""
        weight = self.settings.score_weight
        return (1 - weight) * residuals[:, -2] + weight * residuals[:, -1]
