"""Imputation: a missing reading is carried forward over a short gap, and then estimated from the other sensors."""

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, run_lengths

RIDGE = 1e-4

Carried = tuple[Floats, Ints]
"""Each sensor's last value, and the number of rows since its last real reading."""


def carry(
    values: Floats, change_precision: Floats, max_gap: int, state: Carried | None = None
) -> tuple[Floats, Carried]:
    """Carry each sensor's last reading over up to `max_gap` missing ones. Later ones stay NaN.

    The carried value moves as the other sensors' changes suggest. If it were only held, a flow would go on while
    its pump stops, and 1% of missing cells would raise BATADAL's false alarms from 3% to 14%.
    """
    sensors = values.shape[1]
    last, age = state or (np.full(sensors, np.nan), np.zeros(sensors, dtype=np.int64))
    missing = np.isnan(values)
    if not missing.any():
        return values, (values[-1].copy(), np.zeros_like(age))
    changes = np.diff(values, axis=0, prepend=np.where(age == 0, last, np.nan)[None])
    moved = np.cumsum(
        np.where(missing, fill_from_others(changes, np.isnan(changes), change_precision), 0), axis=0
    )
    ages = run_lengths(missing, age)
    seen = np.arange(len(values))[:, None] - ages
    anchors = np.where(seen < 0, last, np.take_along_axis(values - moved, np.maximum(seen, 0), axis=0))
    carried = np.where(missing, anchors + moved, values)
    return np.where(ages > max_gap, np.nan, carried), (carried[-1], ages[-1])


def precision_of(centred: Floats, floor: Floats) -> Floats:
    """The inverse covariance of rows with a mean of zero, in which NaN counts as zero."""
    centred = centred if np.isfinite(centred).all() else np.nan_to_num(centred)
    covariance = centred.T @ centred / max(1, len(centred))
    return np.linalg.inv(covariance + np.diag(floor**2 + RIDGE * np.diag(covariance)))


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
