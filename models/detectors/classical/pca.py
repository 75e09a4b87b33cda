"""Dynamic PCA (Ku, Storer and Georgakis, 1995): principal components of a row and the few rows before it."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveInt

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.detectors.base import WindowDetector, WindowSettings
from plantwatch.models.detectors.linear_forecast import WindowCovariance
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.timeseries.training_data import Training


class PcaSettings(WindowSettings):
    window: PositiveInt = 3
    """Rows in a window. Unless you set it, it is chosen from the training rows."""
    variance: Annotated[float, Field(gt=0, le=1)] = 0.9999
    """The share of the variance that the retained components hold."""


class DynamicPca(WindowDetector[PcaSettings]):
    """Probabilistic PCA of windows. The residual is the last row minus its mean given the earlier rows.

    Retained components keep their own variance, and discarded ones share theirs. The whitened size of the residual
    is what the last row adds to Hotelling's T² and to the squared prediction error together.
    """

    settings_class = PcaSettings

    @classmethod
    def suited_to(cls, hints: WindowHints) -> dict[str, Any]:
        return {"window": max(hints.lags, 2) + 1}  # it takes two rows to show a trend

    def fit(self, training: Training) -> None:
        moments = WindowCovariance.of(training.batches(), training.floor)
        self.mean, covariance, size = moments.mean, moments.covariance, len(moments.mean)
        spread = np.sqrt(np.diag(covariance))
        variances, directions = np.linalg.eigh(covariance / np.outer(spread, spread))  # smallest first
        discarded = np.cumsum(variances) <= (1 - self.settings.variance) * variances.sum()
        if discarded.any():
            variances[discarded] = variances[discarded].mean()
        precision = (directions / variances) @ directions.T / np.outer(spread, spread)
        last = slice(size - self.sensors, size)
        self.to_residual = np.linalg.solve(precision[last, last], precision[last]).T

    def judge(self, windows: Floats) -> Floats:
        return (windows.reshape(len(windows), -1) - self.mean) @ self.to_residual

    def tensors(self) -> Tensors:
        return {"mean": self.mean, "to_residual": self.to_residual}

    def restore(self, tensors: Tensors) -> None:
        self.mean, self.to_residual = tensors["mean"], tensors["to_residual"]
