"""The patterns of alarms that people have called false. A row that matches one has its residuals cut to a usual size.

A match is a nearest-neighbour test on the residuals: the same sensors are out in the same direction, not much
further, and not for much longer. Whatever goes beyond the pattern is left as it is, and can still raise an alarm.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

MIN_COSINE = 0.8
LARGER, LONGER = 1.25, 2  # how many times larger and longer than its example a pattern may come back
MAX_EXAMPLES = 64
PAUSE_ROWS = 3  # an excursion goes on through this many rows within the limits

# These are in units of a column's limit, the 99th percentile of its normal residuals.
NOISE, USUAL_SIZE = 0.5, 0.25

Excursion = tuple[int, int]
"""The first and the last row beyond the limits of the latest excursion, counted back from the next row."""
NO_EXCURSION = (-PAUSE_ROWS - 2, -PAUSE_ROWS - 2)


@dataclass(frozen=True)
class Pattern:
    """Its residuals are in units of the columns' limits."""

    directions: Floats
    """[examples, columns]: see `_directions`."""
    bounds: Floats
    """[2, columns]: the lowest and the highest residual that it explains."""
    rows: Ints
    """[1]: the longest excursion that it explains."""

    @classmethod
    def of(cls, sizes: Floats, rows: int, bounded: bool) -> Self:
        """From the rows of an alarm that are beyond the limits, [rows, columns], and its longest excursion.

        A `bounded` statistic gets no margin for noise, since a fault would hardly take it beyond that.
        """
        examples = sizes[np.unique(np.linspace(0, len(sizes) - 1, MAX_EXAMPLES).round().astype(int))]
        noise = 0 if bounded else NOISE
        low, high = LARGER * sizes.min(axis=0) - noise, LARGER * sizes.max(axis=0) + noise
        bounds = np.array([np.minimum(low, -1), np.maximum(high, 1)])
        return cls(_directions(examples).astype(np.float32), bounds, np.array([LONGER * rows]))


@dataclass(frozen=True)
class KnownPatterns(ScoringStep):
    key = "known_patterns"

    limits: Floats
    patterns: dict[str, Pattern]
    """By the id of the alarm that got the verdict."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> None:
        """`models.feedback` adds this step to a fitted monitor, so that it moves no threshold."""

    def run(self, block: Block, stream: Excursion | None) -> Excursion:
        block.statistics, stream = self.adjust(block.statistics, stream or NO_EXCURSION)
        return stream

    def adjust(self, residuals: Floats, before: Excursion) -> tuple[Floats, Excursion]:
        """The residuals without what the patterns explain, and the next stream state."""
        sizes = residuals / self.limits
        lasted, after = excursion_lengths((np.abs(sizes) > 1).sum(axis=1) > 0, before)
        rows = np.flatnonzero((lasted > 0) & (lasted <= self.history_rows))
        if not len(rows):
            return residuals, after
        sizes, lasted, explained = sizes[rows], lasted[rows], np.zeros(residuals.shape, dtype=bool)
        directions = _directions(sizes)
        for pattern in self.patterns.values():
            is_like = (directions @ pattern.directions.T).max(axis=1) >= MIN_COSINE
            found, (low, high) = is_like & (lasted <= pattern.rows), pattern.bounds
            explained[rows[found]] |= (low <= sizes[found]) & (sizes[found] <= high)
        usual = USUAL_SIZE * self.limits
        return np.where(explained, residuals.clip(-usual, usual), residuals), after

    @property
    def history_rows(self) -> int:
        return max(int(pattern.rows[0]) for pattern in self.patterns.values()) + PAUSE_ROWS + 1

    def state(self) -> tuple[dict[str, Any], Tensors]:
        tensors = prefixed({place: vars(pattern) for place, pattern in enumerate(self.patterns.values())})
        return {"alarms": list(self.patterns)}, {"limits": self.limits} | tensors

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        ids = enumerate(facts["alarms"])
        return cls(tensors["limits"], {id: Pattern(**under(str(place), tensors)) for place, id in ids})


def excursion_lengths(beyond: Flags, before: Excursion = NO_EXCURSION) -> tuple[Ints, Excursion]:
    """For each row, how long its excursion has lasted, or 0 outside one. Also returns the next stream state."""
    rows = np.arange(len(beyond))
    last = np.maximum.accumulate(np.append(before[1], np.where(beyond, rows, before[1])))
    begins = beyond & (rows - last[:-1] > PAUSE_ROWS + 1)
    first = np.maximum.accumulate(np.append(before[0], np.where(begins, rows, before[0])))
    lasted = np.where(rows - last[1:] <= PAUSE_ROWS, rows - first[1:] + 1, 0)
    return lasted, (int(first[-1]) - len(rows), int(last[-1]) - len(rows))


def _directions(sizes: Floats) -> Floats:
    """Unit vectors of the signed squares, in which the noise of many quiet sensors counts for little."""
    squares = sizes * np.abs(sizes)
    return squares / np.maximum(np.linalg.norm(squares, axis=1, keepdims=True), 1e-12)
