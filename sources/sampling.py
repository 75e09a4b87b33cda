"""How often a plant logs: the grid's step and phase, and the tags that log more slowly. Times are in microseconds."""

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.timeseries.grid import usual_step
from plantwatch.sources.disk_arrays import by_sensor

_SECOND = 1_000_000
_ENOUGH = 200_000  # intervals to judge a rhythm by


def median_step(times: Ints, values: Floats, sparse: bool) -> int | None:
    """The median interval. Where tags take turns, it is the interval between a tag's own readings."""
    intervals = np.diff(times)
    some = slice(None, None, max(1, len(times) // 1000))
    if sparse or np.mean([np.isnan(sensor[some]) for sensor in by_sensor(values)]) > 0.25:
        stride = max(1, values.size // (50 * _ENOUGH))
        own = np.concatenate([np.diff(times[~np.isnan(sensor)])[::stride] for sensor in by_sensor(values)])
        intervals = own if len(own) else intervals
    return usual_step(intervals, _SECOND)


def phase_of(times: Ints, step: int) -> int:
    """Where in each step the grid's tick falls: with the readings, or just after them if they jitter."""
    offsets = times[:: max(1, len(times) // _ENOUGH)] % step
    distinct, counts = np.unique(offsets, return_counts=True)
    usual = int(distinct[counts.argmax()])
    if counts.max() >= 0.9 * len(offsets):
        return usual
    around = (offsets - usual + step // 2) % step - step // 2
    early, late = np.quantile(around, [0.01, 0.99], method="nearest")
    if late - early > step / 4:
        return usual if counts.max() > len(offsets) / 2 else 0
    # A tick amid the jitter would find two readings in one step and none in the next.
    grain = _SECOND if step >= 20 * _SECOND else max(1, step // 100)
    return int(-(-(usual + late) // grain) * grain % step)


def is_slow(logged: Flags, sparse: bool) -> bool:
    """Whether a sensor is logged on change or at a lower rate, rather than missing now and then.

    `logged` covers the ticks at which anything was logged.
    """
    ticks = np.flatnonzero(logged[:-1])
    if not len(ticks) or (~logged).sum() < 3:
        return False
    silent_after = float((~logged[ticks + 1]).mean())
    return silent_after > (0.15 if sparse else 0.5)


def reach_of(ticks: Ints, max_gap: int) -> int | None:
    """For how many ticks a slow sensor's reading stands: `max_gap` of its own steps; None if it logs on change."""
    intervals = np.diff(ticks)
    if len(intervals) < 3:
        return None
    usual = np.median(intervals)
    regular = (np.abs(intervals - usual) <= usual / 10).mean() >= 0.9
    return int((max_gap + 1) * usual) - 1 if regular else None
