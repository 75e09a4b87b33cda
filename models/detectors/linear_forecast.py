"""Linear least-squares forecasts in closed form, from the mean and covariance of windows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Floats


@dataclass(frozen=True)
class WindowCovariance:
    """The mean and covariance of flattened windows. The last `sensors` entries are a window's last row."""

    mean: Floats
    covariance: Floats
    sensors: int

    @classmethod
    def of(cls, batches: Iterable[Floats], floor: Floats) -> Self:
        """Estimate from batches of [windows, length, sensors], with the noise floor as ridge, and shrinkage."""
        total: Any = 0.0
        products: Any = 0.0
        count = 0
        for batch in batches:
            flat = batch.reshape(len(batch), -1).astype(float)
            total, products, count = total + flat.sum(axis=0), products + flat.T @ flat, count + len(flat)
        mean = total / count
        covariance = products / count - np.outer(mean, mean)
        shrinkage = 0.1 * (len(mean) / count) ** 2 * np.diag(covariance)
        return cls(mean, covariance + np.diag(np.resize(floor**2, len(mean)) + shrinkage), len(floor))

    def to_forecast_error(self) -> Floats:
        """The matrix, [length × sensors, sensors], from a centred window to the forecast error of its last row."""
        past = slice(0, len(self.mean) - self.sensors)
        weights = np.linalg.solve(self.covariance[past, past], self.covariance[past, past.stop :])
        return np.vstack([-weights, np.eye(self.sensors)])

    def to_crosscheck_error(self, floor: Floats) -> tuple[Floats, Floats]:
        """The matrix from a centred window to each sensor's error, given the earlier rows and the other sensors.

        Also returns the standard deviation of that error, [sensors].
        """
        to_error = self.to_forecast_error()
        precision = np.linalg.inv(to_error.T @ self.covariance @ to_error + np.diag(floor**2))
        return to_error @ precision / np.diag(precision), 1 / np.sqrt(np.diag(precision))
