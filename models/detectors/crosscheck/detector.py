"""Analytical redundancy: predicts each sensor from the other sensors in its row and from the recent past."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.crosscheck.network import CrosscheckNetwork
from plantwatch.models.detectors.linear_forecast import WindowCovariance
from plantwatch.models.detectors.neural.base import (
    Losses,
    NeuralDetector,
    NeuralSettings,
    Optimizers,
    descend,
)
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.timeseries.training_data import Training

COMPARISON_WINDOWS = 4096
MAX_LOSS = 20  # so that a few outliers do not decide the comparison
MIN_GAIN = 0.01


class CrosscheckSettings(NeuralSettings):
    window: PositiveInt = 3
    """Rows in a window. Unless you set it, it is chosen from the training rows."""
    steps: PositiveInt = 3000
    """Training steps."""
    batch_size: PositiveInt = 128
    """Windows in a training step."""
    learning_rate: PositiveFloat = 5e-3
    """The optimiser's step size."""
    anneal: bool = True
    """Whether the learning rate falls to zero by cosine annealing."""
    hidden: PositiveInt = 16
    """Units of each sensor's network."""
    weight_decay: NonNegativeFloat = 0.05
    """AdamW's weight decay, which pulls the result toward the linear model."""


class Crosscheck(NeuralDetector[CrosscheckSettings, CrosscheckNetwork]):
    """A linear regression for each sensor, and a small network that learns its remaining error.

    The network also predicts the standard deviation of that error in the plant's present mode: a flow is exact
    while its pump is off. It is kept only for the sensors where it does better on held-out rows.
    """

    settings_class = CrosscheckSettings
    presets: ClassVar[Presets] = {
        "quick": {"steps": 300, "hidden": 8, "learning_rate": 1e-2},
        "paper": {"steps": 30_000, "hidden": 32, "batch_size": 256},
    }
    output = OutputSpec(crosschecked=True)
    _linear: dict[str, Floats] | None = None

    def __init__(self, settings: CrosscheckSettings, sensors: int) -> None:
        super().__init__(settings, sensors)
        self.output = replace(self.output, extras=tuple(f"spread_{sensor}" for sensor in range(sensors)))

    @classmethod
    def suited_to(cls, hints: WindowHints) -> dict[str, Any]:
        return {"window": hints.crosscheck_lags + 1}

    def fit(self, training: Training) -> None:
        moments = WindowCovariance.of(training.batches(), training.floor)
        to_error, unit = moments.to_crosscheck_error(training.floor)
        self._linear = {"mean": moments.mean, "to_error": to_error, "unit": unit}
        super().fit(training)
        seen = self.spread_windows([training.fit], COMPARISON_WINDOWS)
        unseen = self.spread_windows(
            [training.validation, training.calibration, training.fit], COMPARISON_WINDOWS
        )
        with self.scoring():
            with_networks = self._held_out_loss(seen, unseen)
            self.network.trusted.zero_()
            self.network.trusted.copy_(with_networks < self._held_out_loss(seen, unseen) - MIN_GAIN)

    def _held_out_loss(self, seen: Tensor, unseen: Tensor) -> Tensor:
        """Each sensor's loss on `unseen` windows, at the scale that the control chart will take from `seen`."""
        scale = self._errors(seen)[0].square().mean(dim=0).sqrt() + 1e-3
        errors, log_spread = self._errors(unseen)
        return (((errors / scale).square() / 2).clamp(max=MAX_LOSS) + log_spread).mean(dim=0) + scale.log()

    def build(self) -> CrosscheckNetwork:
        network = CrosscheckNetwork(self.sensors, self.settings.window, self.settings.hidden)
        for name, values in (self._linear or {}).items():
            network.get_buffer(name).copy_(torch.from_numpy(values))
        return network

    def optimizers(self) -> Optimizers:
        settings, fused = self.settings, self.device.type in ("cpu", "cuda")
        weights = self.network.parameters()
        return {
            "networks": torch.optim.AdamW(
                weights, settings.learning_rate, weight_decay=settings.weight_decay, fused=fused
            )
        }

    def _errors(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        """The standardised errors and the logarithm of their standard deviation, each [batch, sensors]."""
        expected, log_spread = self.network(batch)
        return (self.network.linear_error(batch) - expected) * (-log_spread).exp(), log_spread

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        errors, log_spread = self._errors(batch)
        nll = (errors.square() / 2 + log_spread).mean()  # a Gaussian's negative log-likelihood
        descend(optimizers["networks"], nll)
        return {"surprise": nll}

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        """Return only the networks' part of the expected row. `judge` adds the linear part, in float64."""
        expected, log_spread = self.network(batch)
        return expected * self.network.unit, log_spread.exp()

    def prepare_scoring(self) -> None:
        self._mean, self._to_error = (
            part.cpu().numpy().astype(float) for part in (self.network.mean, self.network.to_error)
        )

    def judge(self, windows: Floats) -> Floats:
        residuals = super().judge(np.asarray(windows, dtype=float))
        linear_error = (windows.reshape(len(windows), -1) - self._mean) @ self._to_error
        residuals[:, : self.sensors] += linear_error - windows[:, -1]
        return residuals

    def chart_inputs(self, residuals: Floats) -> Floats:
        return residuals[:, : self.sensors] / residuals[:, self.sensors :]
