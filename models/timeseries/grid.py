"""The time grid: its step, its ticks, the values that it holds and the gaps that it bridges.

Files, live sources and DataFrames all use it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints

_ROUND_SECONDS = np.array(
    [
        *(count * size for size in (0.001, 0.01, 0.1) for count in (1, 2, 2.5, 4, 5)),
        *(count * size for size in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
        *(hours * 3600 for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
    ]
)


@dataclass(frozen=True)
class Clock:
    """The time grid of the training data. A monitor's is in nanoseconds."""

    step: int
    phase: int
    """The offset of the ticks from whole multiples of the step."""

    def slots_after(self, times: Ints) -> Ints:
        """The number of the first tick at or after each time. So a tick holds only what was logged by then."""
        return -((self.phase - times) // self.step)

    def slots(self, times: Ints) -> Ints:
        """The number of the nearest tick. A DataFrame's rows are scored as they come, and cannot wait for theirs."""
        return self.slots_after(times - (self.step - 1) // 2)

    def times(self, slots: Ints) -> Ints:
        return slots * self.step + self.phase


class Bridged(NamedTuple):
    """Rows on the grid. The first two have an entry for each tick."""

    rows: Ints
    """The row whose readings the tick holds."""
    recording: Ints
    ticks: Ints
    """For each row, its tick."""

    def slots(self, of_rows: Ints) -> Ints:
        """Each tick's number, from those of the rows."""
        return np.asarray((of_rows - self.ticks)[self.rows] + np.arange(len(self.rows)))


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


def bridge(slots: Ints, max_gap: int) -> Bridged:
    """Repeat a row through a gap of up to `max_gap` ticks after it. A longer gap ends the recording.

    `slots` are the rows' tick numbers, in order. Of rows that share one, the first is used.
    """
    is_first = np.diff(slots, prepend=slots[0] - 1) > 0
    firsts = np.flatnonzero(is_first)
    gaps = np.diff(slots[firsts], append=slots[-1] + 1)
    ends = gaps > max_gap + 1
    lengths = np.where(ends, 1, gaps)
    starts = np.cumsum(lengths) - lengths
    recording: Ints = np.repeat(np.cumsum(ends) - ends, lengths)
    return Bridged(np.repeat(firsts, lengths), recording, starts[np.cumsum(is_first) - 1])


def count_ticks(slots: Ints, max_gap: int) -> int:
    """How many ticks `bridge` would give, without the memory for them."""
    gaps = np.diff(slots)
    return 1 + int(np.where(gaps > max_gap + 1, 1, gaps).sum())


def last_logged(values: Floats) -> Ints:
    """For each tick along the last axis, the last one up to it whose value is not NaN, or else the first."""
    return np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)


def hold(values: Floats, slots: Ints, reach: Floats | float, logged: Ints | None = None) -> Floats:
    """Let each value stand for `reach` further ticks, or until the next. The ticks run along the last axis.

    `logged` gives the slot at which each value was logged, where that is not the tick's own.
    """
    last = last_logged(values)
    since = slots[last] if logged is None else np.take_along_axis(logged, last, -1)
    return np.where(slots - since <= reach, np.take_along_axis(values, last, -1), np.nan)
