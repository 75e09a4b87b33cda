"""Regression adjustment (Hawkins, 1991): each residual, less what the other residuals predict, over its spread.

A faulty sensor then stands out by itself, and its neighbours are not blamed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Tensors
from plantwatch.models.preprocessing.imputation import fill_from_others
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

MIN_NOISE = 1e-3  # of scaled residuals, so that float32 rounding cannot become a score


@dataclass(frozen=True)
class Whitening(ScoringStep):
    key = "whitening"

    mean: Floats
    whitener: Floats
    """[columns, columns]: takes centred residuals to adjusted ones with a standard deviation of one."""
    precision: Floats
    """The inverse covariance of the residuals, or the covariance if they are `crosschecked`."""
    crosschecked: bool
    """Whether the detector has already adjusted each residual for the others."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        if not inputs.charted:
            return None
        detector = inputs.detector
        normal = inputs.held_out if detector.output.memorises else inputs.seen
        step = cls.of(normal, inputs.prepared.floor, detector.output.crosschecked)
        inputs.seen, inputs.held_out = (
            (rows - step.mean) @ step.whitener for rows in (normal, inputs.held_out)
        )
        return step

    @classmethod
    def of(cls, residuals: Floats, floor: Floats, crosschecked: bool) -> Self:
        """From the residuals on normal rows, [rows, columns], and each sensor's noise floor."""
        count, columns = residuals.shape
        mean = residuals.mean(axis=0)
        covariance = (residuals - mean).T @ (residuals - mean) / count
        noise = np.maximum(np.pad(floor, (0, columns - len(floor))), MIN_NOISE)
        # Shrinkage: with few rows per column, the smallest eigenvalues are underestimated.
        covariance += np.diag(noise**2 + (columns / count) ** 2 * np.diag(covariance))
        precision = covariance if crosschecked else _inverse(covariance)
        whitener = (np.eye(columns) if crosschecked else precision) / np.sqrt(np.diag(precision))
        return cls(mean, whitener, precision, crosschecked)

    def run(self, block: Block, stream: None) -> None:
        block.statistics = self._standardise(block.statistics, block.absent)
        if not self.crosschecked:
            errors = block.statistics / np.sqrt(np.diag(self.precision))
            block.errors[block.scorable] = errors[:, : block.errors.shape[1]]

    def _standardise(self, residuals: Floats, absent: Flags) -> Floats:
        """An absent sensor adds nothing, either by itself or through the others."""
        centred: Floats = residuals - self.mean
        if absent.any():
            columns = np.pad(absent, ((0, 0), (0, residuals.shape[1] - absent.shape[1])))
            if self.crosschecked:  # undo the detector's adjustment, fill, and adjust again
                centred = (
                    fill_from_others(centred @ self._covariance, columns, self.precision) @ self.precision
                )
            else:
                centred = fill_from_others(centred, columns, self.precision)
        return centred @ self.whitener

    @cached_property
    def _covariance(self) -> Floats:
        return _inverse(self.precision)

    def state(self) -> tuple[dict[str, Any], Tensors]:
        tensors = {"mean": self.mean, "whitener": self.whitener, "precision": self.precision}
        return {"crosschecked": self.crosschecked}, tensors

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(**tensors, crosschecked=facts["crosschecked"])


def _inverse(matrix: Floats) -> Floats:
    """Inverts the correlation matrix and scales back, since the columns differ in size by many orders."""
    sizes = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.linalg.inv(matrix / sizes) / sizes
