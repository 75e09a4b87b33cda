"""Find rows whose times come from a wrong clock."""

import numpy as np

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.core.errors import counted
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.timestamps import DAY

_RESET_DATES = np.array(
    ["1900", "1904", "1970", "1980", "1984", "1990", "2000", "2001"], "datetime64[us]"
).view(np.int64)
_FAR = 366 * DAY


def plausible_rows(times: Ints, column: Column, context: ReadContext, in_sequence: bool) -> Flags:
    """Return False for rows logged by a clock that was reset or off by years.

    `in_sequence` says that the rows were written in order of time.
    """
    keep = np.ones(len(times), dtype=bool)
    if np.ptp(times) < _FAR:
        return keep
    ordered = np.sort(times)
    starts = ordered[np.diff(ordered, prepend=ordered[0] - 2 * _FAR) > _FAR]
    period = np.searchsorted(starts, times, side="right") - 1
    sizes = np.bincount(period)
    reset = (np.abs(starts[:, None] - _RESET_DATES) < 7 * DAY).any(axis=1)
    reset[-1] = False
    main = int(np.where(reset, 0, sizes).argmax())
    first, last = np.flatnonzero(period == main)[[0, -1]]
    enclosed = np.bincount(period[first : last + 1], minlength=len(starts)) == sizes
    few = sizes <= sizes[main] / 20
    wrong = reset | (few & enclosed & in_sequence)
    for periods, text in (
        (wrong, "left out: the clock was reset or had jumped. Correct their times to use them"),
        (few & ~wrong & (sizes <= 3), "kept, but check that the clock was right"),
    ):
        if periods.any():
            cell, line = column.first(periods[period])
            rows = counted(int(sizes[periods].sum()), "row")
            context.warn(f"{cell} is years away from the other times. {rows} {text}.", line, column.name)
    return ~wrong[period]
