"""Keeps one stretch of normal rows from setting a threshold by itself, since it may be an upset that nobody logged.

No single tenth of the rows may lengthen the distance from the median score to its 99th percentile by more than 30%:
its scores are clipped, and the more so the more it stands out. If it would have doubled that distance, a warning
names its sensor and time. Peaks that recur are normal for the plant, and stay.

Taking the median of the blocks' thresholds, or always dropping the highest block, raises the realised rate several
times on servers.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats

SHARE, MIN_ROWS = 0.1, 500
TOLERANCE = 0.4  # a stretch with an effect of e keeps an effect of 1 + TOLERANCE / e, so never more than 1.3
UPSET_EFFECT = 2


@dataclass(frozen=True)
class OutlyingStretch:
    """The tenth of the rows that holds most of the highest scores. Peaks that recur outside it give it no effect."""

    scores: Floats
    rows: Flags
    median: float = 0.0
    distance: float = 0.0
    """From the median to the 99th percentile, without the stretch."""
    effect: float = 1.0
    """The factor by which the stretch lengthens that distance."""

    @classmethod
    def of(cls, scores: Floats) -> Self:
        """From the scores of normal rows, in time order and with no NaN."""
        rows = np.zeros(len(scores), dtype=bool)
        if len(scores) < MIN_ROWS:
            return cls(scores, rows)
        size, top = int(SHARE * len(scores)), float(np.quantile(scores, 0.99))
        so_far = np.append(0, np.cumsum(scores >= top))
        counts = so_far[size:] - so_far[:-size]
        fullest = np.flatnonzero(counts == counts.max())
        rows[fullest[len(fullest) // 2] :][:size] = True
        median, top_without = np.quantile(scores[~rows], [0.5, 0.99]).tolist()
        distance = top_without - median
        return cls(scores, rows, median, distance, (top - median) / distance if distance > 0 else 1.0)

    @property
    def upset(self) -> Flags:
        """The stretch's rows if it stands out clearly, and otherwise no row."""
        return self.rows & (self.effect > UPSET_EFFECT)

    @property
    def winsorised(self) -> Floats:
        """The scores with those of the stretch clipped. The more it stands out, the less effect it keeps."""
        kept = 1 + TOLERANCE / max(self.effect, 1)
        if self.effect <= kept:
            return self.scores
        return np.where(self.rows, np.minimum(self.scores, self.median + kept * self.distance), self.scores)
