"""The levels that people have called the new normal. Residuals are measured from the nearest of them.

A level is an offset of the residuals. Any point between the old level and the new one is normal too, so that a plant
that settles slowly, or a detector that follows it, raises no alarm on the way.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

# These are in units of a column's limit, the 99th percentile of its normal residuals.
MIN_OFFSET, CLEAR_OFFSET = 1 / 6, 1 / 2
USUAL_SPREAD = 0.6  # about nine rows in ten of normal noise lie within this

SAMPLE_MARGIN = 1.3  # a spread this many times the usual one may come from a small sample
RANGE_MARGIN = 1.2


@dataclass(frozen=True)
class NewLevel:
    """All fields are [columns]."""

    limits: Floats
    """The units in which distances are measured."""
    offset: Floats
    scale: Floats
    """How many times noisier each column is at this level."""
    clear: Floats
    """The sign of each offset that stands out from the noise, and 0 for the others."""
    furthest: Floats
    """For bounded statistics, which hardly show a further move: the largest error that this level explains."""

    @classmethod
    def of(cls, residuals: Floats, earlier: Floats, limits: Floats, by_column: bool) -> Self:
        """From the residuals at the new level, and `earlier` ones, each [rows, columns].

        Columns that have not changed keep their sensitivity. For `by_column`, see `NewLevels.adjust`.
        """
        offset = np.median(residuals, axis=0)
        offset[np.abs(offset) < max(MIN_OFFSET, len(residuals) ** -0.5) * limits] = 0
        before = _spread(earlier) if len(earlier) else limits
        is_unchanged = _spread(residuals) <= np.minimum(SAMPLE_MARGIN * before, limits)
        offset[is_unchanged & by_column] = 0
        # A baseline's statistic, such as a CUSUM of a cycle, may lie near its limit much of the time.
        usual = np.clip(before, USUAL_SPREAD * limits, limits) if by_column else USUAL_SPREAD * limits
        scale = _spread(residuals - offset) / usual
        scale[is_unchanged | (scale < SAMPLE_MARGIN)] = 1
        clear = np.sign(offset) * (np.abs(offset) > CLEAR_OFFSET * limits)
        return cls(limits, offset, scale, clear, np.inf + offset)

    def bounded_by(self, errors: Floats, earlier: Floats) -> Self:
        """From the errors at this level, and `earlier` ones, whose range makes up for a sample that is short."""
        outward = self.clear * errors
        width = np.maximum(np.ptp(outward, axis=0), np.ptp(earlier, axis=0) if len(earlier) else 0)
        return replace(self, furthest=outward.min(axis=0) + RANGE_MARGIN * width)

    def apply(self, residuals: Floats, errors: Floats | None, by_column: bool) -> Floats:
        """The residuals from the nearest point between the old level and this one."""
        if by_column:
            share = np.clip(residuals / np.where(self.offset, self.offset, np.inf), 0, 1)
            is_here = (share > 0.5) | (self.clear == 0)
        else:
            along = self.offset / self.limits**2
            share = np.clip(residuals @ along / (self.offset @ along or 1), 0, 1)[:, None]
            is_here = (share > 0.5) | (not self.clear.any())
        moved = (residuals - share * self.offset) / np.where(is_here, self.scale, 1)
        return moved if errors is None else np.where(self.clear * errors > self.furthest, residuals, moved)


@dataclass(frozen=True)
class NewLevels(ScoringStep):
    key = "new_levels"

    levels: dict[str, NewLevel]
    """By the id of the alarm that got the verdict."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        """The levels are given. The later steps learn from residuals that are measured from them."""
        if not isinstance(step := inputs.new_levels, cls):
            return None
        inputs.held_out = step.adjust(inputs.held_out, None, inputs.detector.output.standardised)
        return step

    def run(self, block: Block, stream: None) -> None:
        errors = block.errors[block.scorable] if block.detector.output.bounded else None
        block.statistics = self.adjust(block.statistics, errors, block.detector.output.standardised)

    def adjust(self, residuals: Floats, errors: Floats | None, by_column: bool = False) -> Floats:
        """Measure each row from the level that leaves it the smallest sum of squares.

        A baseline charts each sensor by itself, and so is adjusted `by_column`.
        """
        if errors is not None and errors.shape != residuals.shape:
            errors = None
        nearest = residuals
        for level in self.levels.values():
            moved = level.apply(residuals, errors, by_column)
            is_nearer = (np.square(moved) - np.square(nearest)) @ level.limits**-2.0 < 0
            nearest = np.where(is_nearer[:, None], moved, nearest)
        return nearest

    def state(self) -> tuple[dict[str, Any], Tensors]:
        tensors = prefixed({place: vars(level) for place, level in enumerate(self.levels.values())})
        return {"alarms": list(self.levels)}, tensors

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls({id: NewLevel(**under(str(place), tensors)) for place, id in enumerate(facts["alarms"])})


def _spread(residuals: Floats) -> Floats:
    return np.quantile(np.abs(residuals), 0.9, axis=0)
