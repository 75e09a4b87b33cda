"""The first baseline: a two-sided tabular CUSUM per sensor (Page, 1954), bounded so that it recovers."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.detectors.classical.baseline import Baseline, BaselineSettings
from plantwatch.models.timeseries.training_data import Rows, Training

USUAL_QUANTILE = 0.99
MIN_USUAL = 2.5  # about the in-control size for white noise


class CusumSettings(BaselineSettings):
    slack: PositiveFloat = 0.5
    """The allowance k: the shift that is ignored, in standard deviations."""
    bound: Annotated[float, Field(gt=1)] = 1.5
    """The upper limit of the sum that is carried to the next row, as a multiple of its in-control size."""


class Cusum(Baseline[CusumSettings]):
    """A two-sided tabular CUSUM per sensor. The residual is the larger of the two sums, with its sign."""

    settings_class = CusumSettings
    output = replace(Baseline.output, bounded=True)

    @property
    def history_rows(self) -> int:
        return 20_000

    def fit(self, training: Training) -> None:
        values = training.fit.values
        self.mean = values.mean(axis=0, dtype=float)
        self.spread = np.hypot(values.std(axis=0, dtype=float), training.floor)
        self.usual = np.array([self._usual_size(training, sensor) for sensor in range(self.sensors)])

    def _usual_size(self, training: Training, sensor: int) -> float:
        sums = self._unbounded(training.fit, sensor, np.zeros(2))
        usual = max(float(np.quantile(np.maximum(*sums.T), USUAL_QUANTILE)), MIN_USUAL)
        # A sum that reaches its bound on normal rows would put the threshold there, and little could alarm.
        highest = float(self._unbounded(training.calibration, sensor, sums[-1]).max(initial=0))
        return highest if highest >= self.settings.bound * usual else usual

    def _unbounded(self, rows: Rows, sensor: int, start: Floats) -> Floats:
        """One sensor's upper and lower sums without a limit, [rows, 2]. The first recording begins at `start`."""
        sums: list[Floats] = [np.empty((0, 2))]
        for values in rows.recordings():
            climb = start + np.cumsum(self._increments(values[:, sensor], sensor), axis=0)
            sums.append(climb - np.minimum(np.minimum.accumulate(climb), 0))
            start = np.zeros(2)
        return np.concatenate(sums)

    def _increments(self, values: Floats, sensors: int | slice = slice(None)) -> Floats:
        """The increments of the upper and the lower sum, [rows, 2, sensors]."""
        standard = (values.astype(float) - self.mean[sensors]) / self.spread[sensors]
        return np.stack([standard, -standard], axis=1) - self.settings.slack

    def residuals(self, values: Floats, state: Floats | None = None) -> tuple[Floats, Floats]:
        start = np.zeros((2, self.sensors)) if state is None else state
        increments = self._increments(values) / self.usual
        sums = bounded_sums(increments, self.settings.bound, start)
        # Only the carried sum is limited, so a single large reading can still exceed any threshold.
        increments[0] += start
        increments[1:] += sums[:-1]
        upper, lower = np.maximum(increments, 0).swapaxes(0, 1)
        return np.where(upper >= lower, upper, -lower), sums[-1].copy()

    def errors(self, values: Floats, residuals: Floats) -> Floats:
        return values - self.mean

    def tensors(self) -> Tensors:
        return {"mean": self.mean, "spread": self.spread, "level": self.usual}

    def restore(self, tensors: Tensors) -> None:
        self.mean, self.spread, self.usual = tensors["mean"], tensors["spread"], tensors["level"]


def bounded_sums(increments: Floats, bound: float, start: Floats) -> Floats:
    """s[t] = clip(s[t-1] + increments[t], 0, bound) along the first axis, in about 2√rows array steps.

    Within a block, the sum is the plain running total, clipped between the paths that start at 0 and at the
    bound. Those paths are found for all blocks at once; only the blocks' starts are then found in turn.
    """
    rows, size = len(increments), math.isqrt(len(increments))
    blocks = np.zeros((math.ceil(rows / size), size, *start.shape))
    blocks.reshape(-1, *start.shape)[:rows] = np.clip(increments, -bound, bound)
    low, high = np.empty_like(blocks), np.empty_like(blocks)
    for tick in range(size):
        low[:, tick] = np.minimum(np.maximum(blocks[:, tick] + (low[:, tick - 1] if tick else 0), 0), bound)
        high[:, tick] = np.minimum(
            np.maximum(blocks[:, tick] + (high[:, tick - 1] if tick else bound), 0), bound
        )
    sums = np.cumsum(blocks, axis=1, out=blocks)
    for block in range(len(sums)):
        sums[block] = np.minimum(np.maximum(sums[block] + start, low[block]), high[block])
        start = sums[block, -1]
    return sums.reshape(-1, *start.shape)[:rows]
