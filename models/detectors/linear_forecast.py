"""Windows as one Gaussian, and the linear forecasts that follow from it in closed form."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Floats


@dataclass(frozen=True)
class WindowCovariance:
    """Of flattened windows, whose last `sensors` entries are the last row."""

    mean: Floats
    covariance: Floats
    sensors: int

    @classmethod
    def of(cls, batches: Iterable[Floats], floor: Floats) -> Self:
        """From batches of [windows, length, sensors]. The floor goes on as ridge, and more where rows are few."""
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
        """[length × sensors, sensors]: takes a centred window to its last row, less what the rows before foretell."""
        past = slice(0, len(self.mean) - self.sensors)
        weights = np.linalg.solve(self.covariance[past, past], self.covariance[past, past.stop :])
        return np.vstack([-weights, np.eye(self.sensors)])

    def to_crosscheck_error(self, floor: Floats) -> tuple[Floats, Floats]:
        """The same, less also what the other sensors say in that row; and the spread of that error."""
        to_error = self.to_forecast_error()
        precision = np.linalg.inv(to_error.T @ self.covariance @ to_error + np.diag(floor**2))
        return to_error @ precision / np.diag(precision), 1 / np.sqrt(np.diag(precision))
