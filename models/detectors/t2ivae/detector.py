"""T2IVAE (Xu et al.): windows as images, reconstructed by a hierarchical VAE with introspective training."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d
from torch.optim.swa_utils import update_bn

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.neural.base import Losses, NeuralDetector, Optimizers, descend
from plantwatch.models.detectors.neural.determinism import seeded
from plantwatch.models.detectors.neural.settings import NeuralSettings
from plantwatch.models.detectors.t2ivae.network import Nvae, as_images
from plantwatch.models.timeseries.training_data import Training

INTROSPECTIVE_RATE = 0.1  # of the learning rate
STATISTICS_WINDOWS = 1024


class T2ivaeSettings(NeuralSettings):
    window: PositiveInt = 16
    steps: PositiveInt = 1200
    learning_rate: PositiveFloat = 1e-2
    """Adamax's step size. The introspective phase takes a tenth of it."""
    image_size: Annotated[int, Field(gt=0, multiple_of=16)] = 16
    """The side of the images. A longer window is averaged down to it, and a shorter one stretched."""
    channels: PositiveInt = 8
    """The maximum number of series that become images. With more sensors, principal components are used."""
    width: PositiveInt = 24
    """Channels of the VAE's residual cells."""
    expansion: PositiveInt = 2
    """The factor by which a decoder cell multiplies its channels."""
    introspective_share: Annotated[float, Field(ge=0, le=1)] = 0.1
    """The share of the steps, at the end, that are adversarial."""
    adversarial_weight: NonNegativeFloat = 0.005
    """α in Eq. 12 and 13."""
    kl_weight: NonNegativeFloat = 0.1
    """β in Eq. 12."""
    margin: NonNegativeFloat = 30
    """m in Eq. 12: the KL divergence up to which the encoder pushes generated images away."""


class T2ivaeNetwork(Nvae):
    directions: Tensor
    """The projection, [sensors, channels], from readings to series with unit variance."""
    usual: Tensor
    """[3, sensors]: the mean, the lowest and the highest of the fit rows."""


class T2ivae(NeuralDetector[T2ivaeSettings, T2ivaeNetwork]):
    """A VAE of Gramian angular fields and recurrence plots.

    The output is the last row's residuals, then each channel's image error. An offset changes neither image, so a
    reconstruction takes its level from the readings, but never leaves the range of training.
    """

    settings_class = T2ivaeSettings
    presets: ClassVar[Presets] = {
        "quick": {"window": 8, "steps": 80, "batch_size": 32, "width": 8, "channels": 2},
        "paper": {
            "window": 64,
            "image_size": 64,
            "steps": 20_000,
            "batch_size": 128,
            "learning_rate": 1e-3,
            "width": 64,
            "expansion": 6,
            "channels": 64,
            "margin": 300,
        },
        "cpu_beats": {"image_size": 32, "steps": 1200, "batch_size": 32},
    }
    output = OutputSpec(reconstructs=True, own_scores=("paper",), offline_scores=("centred",))

    def __init__(self, settings: T2ivaeSettings, sensors: int) -> None:
        super().__init__(settings, sensors)
        self._directions: Floats = np.eye(sensors, min(sensors, settings.channels))
        self.output = replace(
            self.output,
            extras=tuple(f"image_error_{channel}" for channel in range(self._directions.shape[1])),
        )

    def fit(self, training: Training) -> None:
        covariance = np.atleast_2d(np.cov(training.fit.values, rowvar=False)) + np.diag(training.floor**2)
        channels = len(self.output.extras)
        directions = (
            np.eye(channels)
            if channels == self.sensors
            else np.linalg.eigh(covariance)[1][:, ::-1][:, :channels]
        )
        self._directions = directions / np.sqrt(np.diag(directions.T @ covariance @ directions))
        super().fit(training)
        values = training.fit.values
        usual = [values.mean(axis=0, dtype=float), values.min(axis=0), values.max(axis=0)]
        self.network.usual.copy_(torch.tensor(np.array(usual)))
        # The last steps passed generated images through batch normalisation, whose statistics must be of real ones.
        with seeded(training.seed, self.device), self.scoring():
            series = self._series(self.spread_windows([training.fit], STATISTICS_WINDOWS)).flatten(0, 1)
            mixed = series[torch.randperm(len(series))[:STATISTICS_WINDOWS]]
            update_bn(map(as_images, mixed.tensor_split(1 + len(mixed) // 128)), self.network)

    def build(self) -> T2ivaeNetwork:
        network = T2ivaeNetwork(self.settings.width, self.settings.expansion, self.settings.image_size)
        network.register_buffer("directions", torch.tensor(self._directions, dtype=torch.float32))
        network.register_buffer("usual", torch.zeros(3, self.sensors))
        return network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def optimizers(self) -> Optimizers:
        network, rate = self.network, self.settings.learning_rate
        parts = {
            name: torch.optim.Adamax(part.parameters(), INTROSPECTIVE_RATE * rate)
            for name, part in network.named_children()
        }
        return {"vae": torch.optim.Adamax(network.parameters(), rate, foreach=True), **parts}

    def _series(self, batch: Tensor) -> Tensor:
        """[batch, window, sensors] to [batch, channels, image size]."""
        return adaptive_avg_pool1d((batch @ self.network.directions).mT, self.settings.image_size)

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        network, settings = self.network, self.settings
        places = torch.arange(len(batch), device=batch.device)
        # One channel of each.
        images = as_images(self._series(batch)[places, (places + step) % len(self.output.extras)])
        rebuilt, divergence, _ = network(images)
        losses = {"reconstruction": _error(rebuilt, images), "kl": divergence.mean()}
        if step < settings.steps * (1 - settings.introspective_share):
            descend(optimizers["vae"], losses["reconstruction"] + losses["kl"])  # Eq. 11
            return losses

        made = torch.cat([rebuilt, network.sample(len(images))]).detach()
        losses["margin"] = 2 * (settings.margin - network(made)[1]).relu().mean()
        pushed = settings.kl_weight * losses["kl"] + settings.adversarial_weight * losses["margin"]
        descend(optimizers["encoder"], losses["reconstruction"] + pushed)  # Eq. 12

        rebuilt = network(images)[0]
        losses["adversarial"] = 2 * network(torch.cat([rebuilt, network.sample(len(images))]))[1].mean()
        # Eq. 13.
        descend(
            optimizers["decoder"],
            _error(rebuilt, images) + settings.adversarial_weight * losses["adversarial"],
        )
        return losses

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        found, (_, lowest, highest) = self._rebuilt(batch), self.network.usual
        return found["reconstruction"][:, -1].clamp(lowest, highest), found["errors"]

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        return {name: part for name, part in self._rebuilt(batch).items() if name != "errors"}

    def _rebuilt(self, batch: Tensor) -> dict[str, Tensor]:
        """What `inspect` gives, and `errors`: each channel's root mean squared image error."""
        series, by_window = self._series(batch).flatten(0, 1), (len(batch), -1)
        images = as_images(series)
        rebuilt, _, latents = self.network(images)
        errors = images - rebuilt
        # Each tick's value is recovered from its reconstructed distances to all other ticks.
        sides = (series[:, :, None] - series[:, None, :]).sign()
        missed = (sides * errors[:, 1]).mean(dim=2).unflatten(0, by_window)
        mean, directions = self.network.usual[0], self.network.directions
        channels = (batch - mean) @ directions - adaptive_avg_pool1d(missed, batch.shape[1]).mT
        # The directions are orthogonal, so this inverts the projection.
        back = (directions / directions.square().sum(dim=0)).mT
        return {
            "reconstruction": mean + channels @ back,
            "latent": latents.view(by_window),
            "images": images.unflatten(0, by_window),
            "errors": errors.square().mean(dim=(1, 2, 3)).sqrt().view(by_window),
        }

    def own_score(self, residuals: Floats) -> Floats:
        """The mean squared error of the images of the window that ends in each row (section 3.4)."""
        return np.square(residuals[:, self.sensors :]).mean(axis=1)

    def offline_score(self, values: Floats) -> Floats:
        """The images' mean squared error for the window centred on each row, or for the nearest whole window."""
        after = self.settings.window // 2
        scores = self.own_score(self.residuals(values)[0][self.warm_up_rows :])
        return np.pad(scores, (self.warm_up_rows - after, after), mode="edge")


def _error(rebuilt: Tensor, images: Tensor) -> Tensor:
    """Half the summed squared error of an image, averaged over the batch (Eq. 8)."""
    return (rebuilt - images).square().sum(dim=(1, 2, 3)).mean() / 2
