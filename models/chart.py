"""The residual chart that all candidates share: whiten, compress, accumulate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from plantwatch.models.arrays import Flags, Floats, Tensors
from plantwatch.models.missing import fill_from_others
from plantwatch.models.settings import Settings

LEAST_NOISE = 1e-3  # of scaled residuals: whitening must not blow float32 rounding up into a score


class ChartSettings(Settings):
    memory: Annotated[float, Field(ge=1)] = 3
    """Rows over which evidence accumulates. More finds smaller shifts, but later, and clears more slowly."""


@dataclass(frozen=True)
class Chart:
    settings: ChartSettings
    mean: Floats
    whitener: Floats
    """Symmetric, so that each whitened residual stays as near as it can to its own sensor's."""
    usual: Floats
    """The median squared distance and the mean compressed distance of normal rows."""

    @classmethod
    def fit(cls, evidence: Floats, floor: Floats, settings: ChartSettings) -> Self:
        """Learn from the evidence on normal rows, [rows, sensors + extras]; `floor` is per sensor."""
        rows, columns = evidence.shape
        mean = evidence.mean(axis=0)
        covariance = (evidence - mean).T @ (evidence - mean) / rows
        noise = np.maximum(np.pad(floor, (0, columns - len(floor))), LEAST_NOISE)
        # With few rows per column, the smallest eigenvalues are luck.
        shrinkage = (columns / rows) ** 2 * np.diag(covariance)
        covariance = covariance + np.diag(noise**2 + shrinkage)
        spread = np.sqrt(np.diag(covariance))
        sizes, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
        whitener = (directions / np.sqrt(sizes)) @ directions.T / spread[:, None]
        distances = np.square((evidence - mean) @ whitener).sum(axis=1)
        median = max(float(np.median(distances)), 0.1)
        levels = np.log1p(distances / median)
        return cls(settings, mean, whitener, np.array([median, levels.mean()]))

    @cached_property
    def _precision(self) -> Floats:
        return self.whitener @ self.whitener.T

    def run(self, evidence: Floats, absent: Flags, state: Floats | None) -> tuple[Floats, Floats]:
        """Each sensor's part of the score, [rows, sensors], and the state to go on from."""
        from scipy.signal import lfilter  # slow to import

        sensors = absent.shape[1]
        absent_columns = np.pad(absent, ((0, 0), (0, evidence.shape[1] - sensors)))
        centred = fill_from_others(evidence - self.mean, absent_columns, self._precision)
        squares = np.square(centred @ self.whitener)
        level = np.log1p(squares.sum(axis=1) / self.usual[0])
        parts = level[:, None] * shares(np.where(absent, 0, squares[:, :sensors]))
        keep = 1 - 1 / self.settings.memory
        if state is None:
            state = np.full((1, sensors), keep * self.usual[1] / sensors)
        return lfilter([1 - keep], [1, -keep], parts, axis=0, zi=state)

    @property
    def memory(self) -> int:
        return round(20 * self.settings.memory)

    def parts(self) -> tuple[dict[str, Any], Tensors]:
        return self.settings.model_dump(), {"mean": self.mean, "whitener": self.whitener, "usual": self.usual}

    @classmethod
    def from_parts(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(ChartSettings.parse(facts), **tensors)


def shares(weights: Floats) -> Floats:
    """Each row as fractions that sum to one; equal ones where the row is all zero."""
    weights = weights + 1e-30
    return weights / weights.sum(axis=1, keepdims=True)
