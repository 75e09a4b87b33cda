"""TadGAN (Geiger et al.): a cycle-consistent Wasserstein GAN, scored by its reconstruction and its critic."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.neural.base import Losses, NeuralDetector, Optimizers, adam, descend
from plantwatch.models.detectors.neural.settings import NeuralSettings
from plantwatch.models.detectors.tadgan.network import (
    Critic,
    Encoder,
    Generator,
    TadGanNetwork,
    gradient_penalty,
    trimmed_mse,
    wasserstein,
)
from plantwatch.models.offline import reconstruction_errors
from plantwatch.models.timeseries.training_data import Training
from plantwatch.models.timeseries.windows import window_starts

STATISTICS_WINDOWS = 1024
CACHED_STATES = 640_000  # an LSTM whose states for a batch outgrow the cache takes over twice as long
CRITIC_CELLS = 2**20
MIN_SPREAD = 1e-4  # a z-score must not blow float32 rounding up into a score


class TadGanSettings(NeuralSettings):
    window: PositiveInt = 12
    steps: PositiveInt = 1300
    """Steps of the encoder and generator."""
    learning_rate: PositiveFloat = 5e-3
    anneal: bool = True
    latent: PositiveInt = 20
    """Size of the latent vector."""
    encoder_hidden: PositiveInt = 32
    """Units in each direction of the encoder's LSTM."""
    generator_hidden: PositiveInt = 32
    """Units in each direction of the generator's two LSTM layers."""
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0
    """Dropout between the generator's layers."""
    critic_width: PositiveInt = 16
    """Channels of the critics' convolutions."""
    critic_layers: PositiveInt = 2
    """Convolutions of the critic on windows. The critic on latent vectors has one."""
    critic_steps: PositiveInt = 2
    """Steps of the critics for each step of the encoder and generator."""
    penalty_weight: NonNegativeFloat = 10
    """The weight of the gradient penalty."""
    cycle_weight: NonNegativeFloat = 1000
    """The weight of the mean squared reconstruction error, against the critics' terms."""
    trimmed_share: Annotated[float, Field(ge=0, lt=1)] = 0
    """The share of each batch, with the largest errors, that the cycle loss leaves out. For unlabelled anomalies."""
    error_reach: PositiveInt = 5
    """Rows to each side over which the `area` and `dtw` scores compare the curves."""
    offline_stride: PositiveInt = 1
    """Rows between the windows that the offline scores reconstruct. Those scores are about as many times faster."""
    smoothing: Annotated[float, Field(ge=0, le=1)] = 0.01
    """The share of a recording over which the offline scores are averaged."""


class TadGan(NeuralDetector[TadGanSettings, TadGanNetwork]):
    """An LSTM encoder and generator, trained against one critic on windows and one on latent vectors."""

    settings_class = TadGanSettings
    presets: ClassVar[Presets] = {
        "quick": {
            "window": 8,
            "steps": 170,
            "batch_size": 32,
            "learning_rate": 1e-2,
            "encoder_hidden": 16,
            "generator_hidden": 16,
            "critic_width": 8,
        },
        "paper": {
            "window": 100,
            "steps": 2000,
            "learning_rate": 5e-4,
            "anneal": False,
            "encoder_hidden": 100,
            "generator_hidden": 64,
            "dropout": 0.2,
            "critic_width": 64,
            "critic_layers": 4,
            "critic_steps": 5,
            "cycle_weight": 10,
            "offline_stride": 5,
        },
        "quick_beats": {
            "steps": 50,
            "batch_size": 8,
            "encoder_hidden": 8,
            "generator_hidden": 8,
            "learning_rate": 5e-3,
        },
        "cpu_beats": {
            "steps": 600,
            "batch_size": 16,
            "encoder_hidden": 16,
            "generator_hidden": 16,
            "learning_rate": 2e-3,
        },
    }
    output = OutputSpec(
        reconstructs=True,
        extras=("critic",),
        own_scores=("paper",),
        offline_scores=("point", "area", "dtw", "critic", "point_critic", "area_critic", "dtw_critic"),
    )

    def build(self) -> TadGanNetwork:
        settings = self.settings
        shape = (self.sensors, settings.window)
        return TadGanNetwork(
            Encoder(*shape, settings.encoder_hidden, settings.latent),
            Generator(*shape, settings.generator_hidden, settings.latent, settings.dropout),
            critic_x=Critic(*shape, settings.critic_width, settings.critic_layers),
            critic_z=Critic(1, settings.latent, settings.critic_width, 1),
        )

    def optimizers(self) -> Optimizers:
        network, rate = self.network, self.settings.learning_rate
        return {
            "generator": adam([network.encoder, network.generator], rate, momentum=0.5),
            "critics": adam([network.critic_x, network.critic_z], rate, momentum=0.5),
        }

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        network, settings = self.network, self.settings
        # Only the critics change until the last line, so one pass of the LSTMs serves every step.
        encoded = network.encoder(batch)
        prior = torch.randn_like(encoded)
        generated, rebuilt = network.generator(torch.cat([prior, encoded])).chunk(2)

        games = [(network.critic_x, batch, generated.detach()), (network.critic_z, prior, encoded.detach())]
        for _ in range(settings.critic_steps):
            distance_x, distance_z = (wasserstein(*game) for game in games)
            penalty = gradient_penalty(*games[0]) + gradient_penalty(*games[1])
            descend(optimizers["critics"], settings.penalty_weight * penalty - distance_x - distance_z)

        cycle = trimmed_mse(rebuilt, batch, settings.trimmed_share)
        realness = network.critic_x(generated).mean() + network.critic_z(encoded).mean()
        descend(optimizers["generator"], settings.cycle_weight * cycle - realness)
        return {"cycle": cycle, "wasserstein_x": distance_x, "wasserstein_z": distance_z, "penalty": penalty}

    def fit(self, training: Training) -> None:
        """Train, then store the centre and spread of the error and of the critic, for causal z-scores."""
        super().fit(training)
        length = self.settings.window
        starts = window_starts(training.fit.recording, length)
        starts = starts[:: math.ceil(len(starts) / STATISTICS_WINDOWS)]
        residuals = self.judge(training.fit.values[starts[:, None] + np.arange(length)])
        usual = [
            _error_statistics(np.linalg.norm(residuals[:, :-1], axis=1)),
            _critic_statistics(residuals[:, -1]),
        ]
        self.network.usual.copy_(torch.tensor(usual))

    def batches(self, values: Floats) -> list[Floats]:
        size = self._batch_size()
        whole = super().batches(values)
        return [batch[start : start + size] for batch in whole for start in range(0, len(batch), size)]

    def _batch_size(self) -> int:
        settings = self.settings
        size = min(512, max(1, self.batch_cells // (settings.window * self.sensors)))
        states = settings.window * max(settings.encoder_hidden, settings.generator_hidden)
        return min(size, max(16, CACHED_STATES // states)) if self.device.type == "cpu" else size

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        return self.reveal(batch)["reconstruction"][:, -1], self.network.critic_x(batch)[:, None]

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        latent = self.network.encoder(batch)
        return {"reconstruction": self.network.generator(latent), "latent": latent}

    def own_score(self, residuals: Floats) -> Floats:
        """The causal form of `point_critic`, from the one window that ends in each row."""
        errors, critic = np.linalg.norm(residuals[:, :-1], axis=1), residuals[:, -1]
        error_statistics, critic_statistics = self.network.usual.tolist()
        return _one_sided_z(errors, *error_statistics) * _two_sided_z(critic, *critic_statistics)

    def offline_score(self, values: Floats) -> Floats:
        return self.variants(values, [self.settings.score])[self.settings.score]

    def variants(self, values: Floats, names: Sequence[str]) -> dict[str, Floats]:
        """Return the named scores of Table 1 for a whole recording, from one pass of each network."""
        found = {"critic": self._critic_score(values)} if any("critic" in name for name in names) else {}
        if measures := {name.partition("_")[0] for name in names} - {"critic"}:
            rebuilt = self._rebuilt(values)
            for measure in measures:
                found[measure] = errors = self._errors(values, rebuilt, measure)
                found[f"{measure}_critic"] = _one_sided_z(errors, *_error_statistics(errors)) * found.get(
                    "critic", 1
                )
        return {name: found[name] for name in names}

    def _rebuilt(self, values: Floats) -> Floats:
        """The mean of the reconstructions of each row. The last window is always among them."""
        length, size = self.settings.window, self._batch_size()
        last = len(values) - length
        starts = np.append(np.arange(0, last, min(self.settings.offline_stride, length)), last)
        windows = (
            self.inspect(values[starts[first : first + size, None] + np.arange(length)])["reconstruction"]
            for first in range(0, len(starts), size)
        )
        return reconstruction_errors.mean_of_windows(windows, values.shape, starts)

    def _errors(self, values: Floats, rebuilt: Floats, measure: str) -> Floats:
        if measure == "point":
            errors = reconstruction_errors.point_error(values, rebuilt)
        else:
            compare = (
                reconstruction_errors.area_error if measure == "area" else reconstruction_errors.dtw_error
            )
            errors = compare(values, rebuilt, self.settings.error_reach)
        return reconstruction_errors.smoothed(errors, self.settings.smoothing)

    def _critic_score(self, values: Floats) -> Floats:
        size = max(self.settings.window, CRITIC_CELLS // max(self.sensors, self.settings.critic_width))
        pieces = [
            values[start : start + size + self.warm_up_rows]
            for start in range(0, len(values) - self.warm_up_rows, size)
        ]
        with self.scoring():
            values_by_window = torch.cat(
                [self.network.critic_x.sliding_scores(self.to_batch(piece)) for piece in pieces]
            )
        critic = reconstruction_errors.median_of_windows(values_by_window.cpu().numpy(), self.settings.window)
        return reconstruction_errors.smoothed(
            _two_sided_z(critic, *_critic_statistics(critic)), self.settings.smoothing
        )


def _error_statistics(errors: Floats) -> tuple[float, float]:
    return float(errors.mean()), max(float(errors.std()), MIN_SPREAD)


def _critic_statistics(critic: Floats) -> tuple[float, float]:
    return reconstruction_errors.interquartile_mean(critic), max(float(critic.std()), MIN_SPREAD)


# Section 4.3 multiplies plain z-scores, and two negative ones would make a large score. These are at least one.
def _one_sided_z(errors: Floats, centre: float, spread: float) -> Floats:
    return 1 + np.maximum(errors - centre, 0) / spread


def _two_sided_z(critic: Floats, centre: float, spread: float) -> Floats:
    return 1 + np.abs(critic - centre) / spread
