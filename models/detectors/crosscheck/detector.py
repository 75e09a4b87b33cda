"""Analytical redundancy: predicts each sensor from the other sensors in its row and from the recent past."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.detectors.base import OutputSpec, Presets, WindowDetector
from plantwatch.models.detectors.crosscheck.settings import (
    CENTRED_LIMIT,
    MAX_LOG_SPREAD,
    MIN_LOG_SPREAD,
    CrosscheckSettings,
)
from plantwatch.models.detectors.neural.settings import INPUT_LIMIT
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.timeseries.training_data import Training


class Crosscheck(WindowDetector[CrosscheckSettings]):
    """A linear regression for each sensor, and a small network that learns its remaining error.

    The network also predicts the standard deviation of that error in the plant's present mode: a flow is exact
    while its pump is off. It is kept only for the sensors where it does better on held-out rows.
    Scoring is done in numpy, since importing torch would take longer than scoring a day.
    """

    settings_class = CrosscheckSettings
    presets: ClassVar[Presets] = {
        "quick": {"steps": 300, "hidden": 8, "learning_rate": 1e-2},
        "paper": {"steps": 30_000, "hidden": 32, "batch_size": 256},
    }
    output = OutputSpec(crosschecked=True)

    def __init__(self, settings: CrosscheckSettings, sensors: int) -> None:
        super().__init__(settings, sensors)
        self.output = replace(self.output, extras=tuple(f"spread_{sensor}" for sensor in range(sensors)))

    @classmethod
    def suited_to(cls, hints: WindowHints) -> dict[str, Any]:
        return {"window": hints.crosscheck_lags + 1}

    def fit(self, training: Training) -> None:
        from plantwatch.models.detectors.crosscheck.training import (
            CrosscheckTrainer,  # torch is slow to import
        )

        trainer = CrosscheckTrainer(self.settings, self.sensors)
        trainer.fit(training)
        self.restore(trainer.tensors())

    def tensors(self) -> Tensors:
        return dict(self._tensors)

    def restore(self, tensors: Tensors) -> None:
        """The names and shapes are those of `CrosscheckNetwork`."""
        self._tensors, first, places = tensors, tensors["first"].copy(), np.arange(self.sensors)
        first[places - self.sensors, places % first.shape[1]] = 0  # no network sees what it predicts
        self._first = first.reshape(len(first), -1)
        self._mean, self._to_error = tensors["mean"].astype(float), tensors["to_error"].astype(float)

    def judge(self, windows: Floats) -> Floats:
        flat = windows.reshape(len(windows), -1)
        expected, log_spread = self._networks(flat)
        errors = (flat - self._mean) @ self._to_error - expected * self._tensors["unit"]
        return np.hstack([errors, np.exp(log_spread)])

    def _networks(self, flat: Floats) -> tuple[Floats, Floats]:
        """What `CrosscheckNetwork.forward` gives, in float32."""
        learnt, groups = self._tensors, len(self._tensors["second"])
        inputs = flat.clip(-INPUT_LIMIT, INPUT_LIMIT).astype(np.float32) - learnt["mean"]
        hidden = (inputs.clip(-CENTRED_LIMIT, CENTRED_LIMIT) @ self._first).reshape(len(flat), groups, -1)
        half = (hidden.swapaxes(0, 1) + learnt["first_bias"]) / 2
        outputs = (half + half * np.tanh(half)) @ learnt["second"] + learnt[
            "second_bias"
        ]  # SiLU, without overflow
        outputs = outputs.reshape(groups, len(flat), 2, -1).transpose(2, 1, 3, 0).reshape(2, len(flat), -1)
        expected, log_spread = outputs[..., : self.sensors]
        return expected * learnt["trusted"], log_spread.clip(MIN_LOG_SPREAD, MAX_LOG_SPREAD) * learnt[
            "trusted"
        ]

    def chart_inputs(self, residuals: Floats) -> Floats:
        return residuals[:, : self.sensors] / residuals[:, self.sensors :]
