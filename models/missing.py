"""Missing readings: held for a while, then estimated from the sensors that still report."""

import numpy as np

from plantwatch.models.arrays import Flags, Floats, Ints

Held = tuple[Floats, Ints]
"""Each sensor's last reading, and its age in rows."""


def hold(values: Floats, max_gap: int, state: Held | None = None) -> tuple[Floats, Held]:
    """Repeat each sensor's last reading for up to `max_gap` rows. What is missing for longer stays NaN."""
    sensors = values.shape[1]
    last, age = state or (np.full(sensors, np.nan), np.zeros(sensors, dtype=np.int64))
    missing = np.isnan(values)
    if not missing.any():
        return values, (values[-1].copy(), np.zeros_like(age))
    rows = np.arange(len(values))[:, None]
    seen = np.maximum.accumulate(np.where(missing, -1 - age, rows), axis=0)
    held = np.where(seen < 0, last, np.take_along_axis(values, np.maximum(seen, 0), axis=0))
    ages = rows - seen
    return np.where(ages > max_gap, np.nan, held), (held[-1], ages[-1])


def fill_from_others(centred: Floats, absent: Flags, precision: Floats) -> Floats:
    """Put the Gaussian conditional mean in the absent cells, which then add nothing to a distance."""
    rows = np.flatnonzero(absent.any(axis=1))
    if not len(rows):
        return centred
    filled = np.where(absent, 0.0, centred)
    patterns, pattern_of = np.unique(absent[rows], axis=0, return_inverse=True)
    groups = np.split(rows[np.argsort(pattern_of)], np.cumsum(np.bincount(pattern_of))[:-1])
    for gone, group in zip(patterns, groups, strict=True):
        pull = np.linalg.solve(precision[np.ix_(gone, gone)], precision[gone] @ filled[group].T)
        filled[np.ix_(group, gone)] = -pull.T
    return filled
