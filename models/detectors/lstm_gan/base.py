"""What MAD-GAN and TAnoGAN share: an LSTM GAN, and a gradient search for each window's latent vector."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from typing import Annotated, ClassVar

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import softplus

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.neural.base import Losses, NeuralDetector, Optimizers, adam, descend
from plantwatch.models.detectors.neural.determinism import cudnn_switches
from plantwatch.models.detectors.neural.settings import NeuralSettings

Mismatch = Callable[[Tensor], Tensor]
"""A function from generated windows to their distances from the target windows, [batch]."""

LATENT_GRID = 2**-12


class LatentSearchSettings(NeuralSettings):
    window: PositiveInt = 4
    steps: PositiveInt = 5000
    learning_rate: PositiveFloat = 2e-3
    hidden: PositiveInt = 64
    """Units of each LSTM."""
    latent: PositiveInt = 15
    """Size of the latent at each tick."""
    discriminator_updates: PositiveInt = 1
    """Updates of the discriminator in each training step."""
    generator_updates: PositiveInt = 1
    """Updates of the generator in each training step."""
    instance_noise: NonNegativeFloat = 1.0
    """Noise on the discriminator's training inputs. Without it, exact on/off readings reveal every fake."""
    search_steps: NonNegativeInt = 10
    """Steps of the search for a window's latent, Γ. With many, anomalies are reconstructed well too."""
    search_rate: PositiveFloat = 0.3
    """The size of a search step, in standard deviations of the latent."""
    score_weight: Annotated[float, Field(ge=0, le=1)] = 0.3
    """The weight λ of the discriminator's part; the residual has the rest."""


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


class LatentSearchGan(NeuralDetector[LatentSearchSettings, LstmGanNetwork]):
    """A GAN without an encoder. It reconstructs a window by searching the latent space."""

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
        """Return the loss that the search minimises for the windows in `batch`."""

    @abstractmethod
    def discrimination(self, batch: Tensor, generated: Tensor) -> Tensor:
        """Return the discriminator's part of the score, [batch]."""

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
                generated = generator(torch.randn(shape, device=batch.device))
            real, fake = self._realness(torch.cat([batch, generated])).chunk(2)
            discriminator_loss = softplus(-real).mean() + softplus(fake).mean()
            descend(optimizers["discriminator"], discriminator_loss)
        for _ in range(self.settings.generator_updates):
            adversarial = softplus(-self._realness(generator(torch.randn(shape, device=batch.device)))).mean()
            descend(optimizers["generator"], adversarial)
        return {"discriminator": discriminator_loss, "adversarial": adversarial}

    def _realness(self, windows: Tensor) -> Tensor:
        return self.network.discriminator(windows + self.settings.instance_noise * torch.randn_like(windows))

    def epoch_losses(self, validation: Tensor) -> Losses:
        same_each_time = torch.Generator().manual_seed(0)
        latents = torch.randn(*validation.shape[:2], self.settings.latent, generator=same_each_time)
        return {"mmd": mmd(validation, self.network.generator(latents.to(validation.device)))}

    def search(self, batch: Tensor) -> Tensor:
        """Find each window's latent vector by normalised gradient descent from zero.

        Each step magnifies rounding errors, which depend on the size of the batch. So the steps use float64, and
        end on a grid that is far coarser than those errors.
        """
        settings, precise = self.settings, copy(self)
        precise.network = deepcopy(self.network).double()
        generator, mismatch = precise.network.generator, precise.mismatch(batch.double())
        latents = batch.new_zeros(*batch.shape[:2], settings.latent, dtype=torch.float64)
        # cuDNN's LSTM has no backward pass in evaluation mode.
        with torch.enable_grad(), cudnn_switches(enabled=False):
            for step in range(settings.search_steps):
                latents.requires_grad_()
                (gradient,) = torch.autograd.grad(mismatch(generator(latents)).sum(), latents)
                size = (gradient.square().mean(dim=(1, 2), keepdim=True) + 1e-8).sqrt()
                rate = settings.search_rate * (1 - step / settings.search_steps)
                latents = ((latents.detach() - rate * gradient / size) / LATENT_GRID).round() * LATENT_GRID
        return latents.to(batch.dtype)

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        generated = self.network.generator(self.search(batch))
        error = (batch - generated).abs().sum(dim=(1, 2))  # Eq. 3, 5
        return generated[:, -1], torch.stack([error, self.discrimination(batch, generated)], dim=1)

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        latents = self.search(batch)
        return {"reconstruction": self.network.generator(latents), "latent": latents.flatten(1)}

    def own_score(self, residuals: Floats) -> Floats:
        """The weighted sum of the window's L1 error and the discriminator's part (Eq. 4, 8)."""
        weight = self.settings.score_weight
        return (1 - weight) * residuals[:, -2] + weight * residuals[:, -1]
