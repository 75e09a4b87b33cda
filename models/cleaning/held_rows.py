"""Sample-and-hold rows: where no row arrives, a grid, a historian or a frozen feed repeats the last one."""

from dataclasses import dataclass

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, episodes, run_lengths

MIN_LIVELY = 2  # sensors, to tell a frozen feed from a stuck sensor
LIVELY_SHARE = 0.2  # of the rows, in which a lively sensor changes
MAX_NEAR_REPEATS, MAX_HELD = 0.01, 0.3  # as shares of the rows
RESTLESS_SHARE, MAX_FREEZES = 0.8, 3
ROUNDING = 1e-12  # of a sensor's largest move: averages of the same readings may differ by this much
AFTER_GAP_ROWS, MIN_SPACING = 2, 5


def repeats(readings: Floats, before: Floats) -> Flags:
    """The rows of [rows, sensors] that equal the row before them. `before` precedes the first."""
    return np.concatenate([_equal_rows(readings[:1], before[None]), _equal_rows(readings[1:], readings[:-1])])


def _equal_rows(first: Floats, second: Floats) -> Flags:
    return ((first == second) | (np.isnan(first) & np.isnan(second))).all(axis=1)


def partly_frozen(values: Floats, min_rows: int) -> Flags:
    """The long runs in which most of the sensors that nearly always move repeat, as when one of two feeds stops.

    If there are more than a few such runs, they are a mode of the plant, and none is marked.
    """
    same, frozen = values[1:] == values[:-1], np.zeros(len(values), dtype=bool)
    restless = same[:, (same | np.isnan(values[1:])).sum(axis=0) < (1 - RESTLESS_SHARE) * len(same)]
    still = restless.sum(axis=1) > max(restless.shape[1] / 2, MIN_LIVELY - 1)
    runs = [run for run in episodes(still) if run.stop - run.start > min_rows]
    for run in runs if len(runs) <= MAX_FREEZES else ():
        frozen[run.start + 1 : run.stop + 1] = True
    return frozen


@dataclass
class GapSpacing:
    """The measured rows since the last gap, and between that gap and the one before it."""

    since: int = MIN_SPACING
    before: int = 0


def rows_after_gap(bridged: Flags, spacing: GapSpacing) -> Flags:
    """The first rows after each gap, unless gaps come so often that few others would be left. Updates `spacing`."""
    since = run_lengths(~bridged, spacing.since)
    previous = np.append(spacing.since, since[:-1])
    start = np.maximum.accumulate(np.where(bridged & (previous > 0), np.arange(len(since)), -1))
    before = np.where(start < 0, spacing.before, previous[start])
    spacing.since, spacing.before = int(since[-1]), int(before[-1])
    return ~bridged & (since <= AFTER_GAP_ROWS) & (before >= MIN_SPACING)


def chance_of_repeats(readings: Floats) -> tuple[Flags, int]:
    """Which sensors are lively, and how many repeats in a row can be chance: 0 where even one is improbable.

    The history may have held rows itself. So chance is estimated from the rows that nearly repeat: those in which no
    sensor moves by more than its resolution.
    """
    missing = np.isnan(readings)
    repeated = _equal_rows(readings[1:], readings[:-1]) & ~missing[1:].all(axis=1)
    steps = np.flatnonzero(~repeated & ~(missing[1:] | missing[:-1]).all(axis=1))
    near, lively = np.ones(len(steps), dtype=bool), np.zeros(readings.shape[1], dtype=bool)
    for place, sensor in enumerate(readings.T):
        column = np.abs(np.diff(sensor))[steps]
        if len(moves := column[column > ROUNDING * np.nanmax(column, initial=0)]):
            large = column > 1.5 * np.quantile(moves, 0.002)
            near &= ~large
            lively[place] = large.any() and len(moves) > LIVELY_SHARE * len(steps)
    if lively.any() and near.mean() <= MAX_NEAR_REPEATS and repeated.mean() <= MAX_HELD:
        return lively, 0
    if lively.sum() < MIN_LIVELY:
        return np.zeros_like(lively), 0
    runs = [run.stop - run.start for run in episodes(repeated)]
    return lively, 3 * int(np.quantile(runs or [1], 0.99, method="lower"))


def interpolated(values: Floats, held: Flags, states: Flags) -> Floats:
    """`values`, [rows, sensors], with each `held` row on the line between the measured rows around it.

    Where one of the `states` switches, no row in between is a possible one, so the nearer row is copied.
    """
    measured, rows = np.flatnonzero(~held), np.flatnonzero(held)
    if not len(rows) or not len(measured):
        return values
    later = np.searchsorted(measured, rows)
    first, last = measured[np.maximum(later - 1, 0)], measured[np.minimum(later, len(measured) - 1)]
    change = values[last] - values[first]
    weights = ((rows - first) / np.maximum(last - first, 1))[:, None]
    weights = np.where((np.abs(change[:, states]) > 0).any(axis=1, keepdims=True), weights > 0.5, weights)
    filled = values.copy()
    filled[rows] = values[first] + weights * change
    return filled
