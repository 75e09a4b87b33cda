"""Finds the one stretch of normal rows whose scores would otherwise set a threshold: an upset that nobody logged."""

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats

SHARE, MIN_ROWS = 0.1, 500
MIN_EFFECT = 2  # how many times as far from the median the stretch must put the 99th percentile


def outlying_stretch(scores: Floats) -> Flags:
    """Mark the consecutive 10% of the rows that hold the most top scores, or mark no row.

    They are marked only if they more than double the distance from the median score to the 99th percentile.

    `scores` are in time order, with no NaN. Peaks that recur through the rows are normal for the plant, and stay.
    """
    rows = np.zeros(len(scores), dtype=bool)
    if len(scores) < MIN_ROWS:
        return rows
    size, top = int(SHARE * len(scores)), np.quantile(scores, 0.99)
    so_far = np.append(0, np.cumsum(scores >= top))
    counts = so_far[size:] - so_far[:-size]
    fullest = np.flatnonzero(counts == counts.max())
    rows[fullest[len(fullest) // 2] :][:size] = True
    middle, top_without = np.quantile(scores[~rows], [0.5, 0.99])
    return rows & (top - middle > MIN_EFFECT * (top_without - middle) > 0)
