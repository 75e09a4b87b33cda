"""Regression adjustment (Hawkins, 1991): (residual - its prediction from the others) / standard deviation.

A faulty sensor then stands out by itself, and its neighbours are not blamed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Tensors
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.detectors.base import View
from plantwatch.models.preprocessing.imputation import fill_from_others
from plantwatch.models.scoring.outlying_stretch import OutlyingStretch
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

MIN_NOISE = 1e-3  # of scaled residuals, so that float32 rounding cannot become a score


@dataclass(frozen=True)
class Adjustment:
    """The regression adjustment of one view's residuals."""

    mean: Floats
    whitener: Floats
    """[columns, columns]: takes centred residuals to adjusted ones with a standard deviation of one."""
    precision: Floats
    """The inverse covariance of the residuals, or the covariance if they are `crosschecked`."""
    crosschecked: bool
    """Whether the detector has already adjusted each residual for the others."""

    @classmethod
    def fit(cls, view: View, inputs: FitInputs) -> Self:
        output, held_out = view.detector.output, inputs.held_out[:, view.columns]
        if output.standardised:  # a baseline's statistics stay as they are
            same = np.eye(held_out.shape[1])
            return cls(np.zeros(len(same)), same, same, crosschecked=True)
        if output.memorises:
            normal = held_out[~OutlyingStretch.of(np.linalg.norm(held_out, axis=1)).upset]
        else:
            normal = inputs.seen_by(view.detector)
        return cls.of(normal, inputs.prepared.floor, output.crosschecked)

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

    def standardise(self, residuals: Floats, absent: Flags) -> Floats:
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


@dataclass(frozen=True)
class Whitening(ScoringStep):
    key = "whitening"

    adjustments: tuple[Adjustment, ...]
    """One for each of the detector's views."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        if not inputs.charted:
            return None
        step = cls(tuple(Adjustment.fit(view, inputs) for view in inputs.detector.views))
        none = np.zeros((len(inputs.held_out), 1), dtype=bool)
        inputs.held_out = step._standardise(inputs.held_out, none, inputs.detector.views)
        return step

    def run(self, block: Block, stream: None) -> None:
        block.statistics = self._standardise(block.statistics, block.absent, block.detector.views)
        first, sensors = self.adjustments[0], block.errors.shape[1]
        if not first.crosschecked:
            spread = 1 / np.sqrt(np.diag(first.precision)[:sensors])
            block.errors[block.scorable] = block.statistics[:, :sensors] * spread

    def _standardise(self, residuals: Floats, absent: Flags, views: tuple[View, ...]) -> Floats:
        pairs = zip(self.adjustments, views, strict=True)
        return np.hstack([own.standardise(residuals[:, view.columns], absent) for own, view in pairs])

    def state(self) -> tuple[dict[str, Any], Tensors]:
        views = {
            view: {"mean": own.mean, "whitener": own.whitener, "precision": own.precision}
            for view, own in enumerate(self.adjustments)
        }
        return {"crosschecked": [own.crosschecked for own in self.adjustments]}, prefixed(views)

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        views = enumerate(facts["crosschecked"])
        return cls(tuple(Adjustment(**under(str(view), tensors), crosschecked=flag) for view, flag in views))


def _inverse(matrix: Floats) -> Floats:
    """Inverts the correlation matrix and scales back, since the columns differ in size by many orders."""
    sizes = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.linalg.inv(matrix / sizes) / sizes
