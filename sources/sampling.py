"""How often a plant logs: the grid's step and phase, and the tags that log more slowly. Times are in microseconds."""

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints

_SECOND = 1_000_000
_ROUND_STEPS = np.array(
    [
        *(count * size for size in (1000, 10_000, 100_000) for count in (1, 2, 2.5, 4, 5)),
        *(
            count * size
            for size in (_SECOND, 60 * _SECOND)
            for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
        ),
        *(hours * 3600 * _SECOND for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
    ],
    dtype=np.int64,
)
_ENOUGH = 200_000  # intervals to judge a rhythm by


def median_step(times: Ints, values: Floats, sparse: bool) -> int | None:
    """The median interval. Where tags take turns, it is the interval between a tag's own readings."""
    intervals = np.diff(times)
    if sparse or np.isnan(values[:, :: max(1, len(times) // 1000)]).mean() > 0.25:
        stride = max(1, values.size // (50 * _ENOUGH))
        own = np.concatenate([np.diff(times[~np.isnan(sensor)])[::stride] for sensor in values])
        intervals = own if len(own) else intervals
    if not len(intervals):
        return None
    step = int(np.quantile(intervals, 0.5, method="lower"))
    if (intervals == step).mean() > 0.5:
        return step
    # A clock that jitters gives 59.98 s, and a grid with that step would drift through the readings.
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / step)).argmin()])
    if abs(nearest - step) <= 0.1 * step:
        return nearest
    return round(step / _SECOND) * _SECOND if step > 5 * _SECOND else step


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
