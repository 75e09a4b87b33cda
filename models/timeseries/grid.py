"""The time grid: its step, its ticks, and the gaps that it bridges. Files and DataFrames both use it."""

from dataclasses import dataclass

import numpy as np

from plantwatch.models.core.arrays import Flags, Ints

_ROUND_SECONDS = np.array(
    [
        *(count * size for size in (0.001, 0.01, 0.1) for count in (1, 2, 2.5, 4, 5)),
        *(count * size for size in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
        *(hours * 3600 for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
    ]
)


@dataclass(frozen=True)
class Clock:
    """The time grid of the training data, in nanoseconds."""

    step: int
    phase: int
    """The offset of the ticks from whole multiples of the step."""

    def slots(self, times: Ints) -> Ints:
        """The number of the tick that is nearest to each time."""
        return (times - self.phase + self.step // 2) // self.step


def usual_step(intervals: Ints, second: int) -> int | None:
    """The median of the intervals between rows, or None if there are none. `second` is one second in their unit.

    A clock that jitters gives 59.98 s, and a grid with that step would drift through the readings. So unless most
    intervals are equal, the median is rounded to a common step.
    """
    if not len(intervals):
        return None
    step = int(np.quantile(intervals, 0.5, method="lower"))
    if (intervals == step).mean() > 0.5:
        return step
    common = np.rint(_ROUND_SECONDS * second).astype(np.int64)
    nearest = int(common[np.abs(np.log(common / step)).argmin()])
    if abs(nearest - step) <= 0.1 * step:
        return nearest
    return round(step / second) * second if step > 5 * second else step


def held_for(slots: Ints, max_gap: int) -> tuple[Ints, Flags]:
    """For rows in rising, distinct slots: how many ticks each row fills, and whether it ends a recording."""
    gaps = np.diff(slots, append=slots[-1] + 1)
    ends = gaps > max_gap + 1
    return np.where(ends, 1, gaps), ends


def bridge(slots: Ints, max_gap: int) -> tuple[Ints, Ints, Ints]:
    """Put rows on the grid. `slots` are their tick numbers, in order. Of rows that share one, the first is used.

    Returns the row whose readings each tick holds, each tick's recording, and each row's tick.
    """
    first = np.diff(slots, prepend=slots[0] - 1) > 0
    lengths, ends = held_for(slots[first], max_gap)
    recording: Ints = np.cumsum(ends) - ends
    ticks = (np.cumsum(lengths) - lengths)[np.cumsum(first) - 1]
    return np.repeat(np.flatnonzero(first), lengths), np.repeat(recording, lengths), ticks
