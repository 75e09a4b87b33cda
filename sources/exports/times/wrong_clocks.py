"""Find rows with wrong times: from a clock that was reset or had jumped, or with a mistyped date.

These rows are left out, and a warning gives the line:

- rows at a reset date such as 1970 or 2000, or a few among the others that are more than a year away from them;
- up to five rows that are far from all others and break the file's order, or that fit once day and month are
  swapped;
- a lone latest row, after a gap of over a week and five times any other, unless another file goes on from it. The
  same holds for the earliest row of a wide file.
"""

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.core.errors import counted
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.timestamps import DAY, HOUR, NO_TIME, compose_date

_RESET_DATES = np.array(
    ["1900", "1904", "1970", "1980", "1984", "1990", "2000", "2001"], "datetime64[us]"
).view(np.int64)
_FAR = 366 * DAY
_MAX_STRAYS = 5  # more times than this, close together, are a short recording


def plausible_rows(times: Ints, column: Column, context: ReadContext, is_tall: bool) -> Flags:
    """Return False for the rows whose times are wrong, and warn of them."""
    wrong, doubtful = _years_away(times, in_sequence=not is_tall)
    stray = np.zeros(len(times), dtype=bool)
    stray[~wrong] = _stray_dates(times[~wrong], context, is_tall)
    years = "is years away from the other times"
    for rows, cause, outcome in (
        (wrong, years, "left out: the clock was reset or had jumped. Correct their times to use them"),
        (stray, "is far from the other times", "left out. Correct the date to use the readings"),
        (doubtful & ~stray, years, "kept, but check that the clock was right"),
    ):
        if rows.any():
            cell, there = column.first(rows, context)
            there.warn(f"{cell} {cause}. {counted(int(rows.sum()), 'row')} {outcome}.")
    return ~(wrong | stray)


def _years_away(times: Ints, in_sequence: bool) -> tuple[Flags, Flags]:
    """Return the rows of a clock that was reset or off by years, and the rows that only may be.

    `in_sequence` says that the rows were written in order of time.
    """
    if np.ptp(times) < _FAR:
        return np.zeros(len(times), dtype=bool), np.zeros(len(times), dtype=bool)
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
    return wrong[period], (few & ~wrong & (sizes <= 3))[period]


def _stray_dates(times: Ints, context: ReadContext, is_tall: bool) -> Flags:
    """Return the few rows that are far from all others, and are also out of order or alone at either end."""
    stray = np.zeros(len(times), dtype=bool)
    if len(times) < 4 or np.abs(np.diff(times)).max() <= 3 * HOUR:
        return stray
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    near = max(3 * HOUR, 20 * int(np.quantile(gaps, 0.5, method="lower")))
    clusters = np.concatenate([[0], np.cumsum(gaps > near)])
    sizes = np.bincount(clusters)
    is_isolated = (sizes <= min(_MAX_STRAYS, sizes.max() / 3))[clusters[np.searchsorted(distinct, times)]]
    if not is_isolated.any():
        return stray
    stray[is_isolated] = _out_of_order(times, is_isolated, near, is_tall)
    return stray | np.isin(times, _lone_ends(np.unique(times[~stray]), near, is_tall, context))


def _out_of_order(times: Ints, is_isolated: Flags, near: int, is_tall: bool) -> Flags:
    """Return, for each isolated row, whether it breaks the order of a file that is otherwise sorted."""
    own, others = times[is_isolated], times[~is_isolated]
    steps = np.sign(np.diff(others))
    direction = -1 if steps.sum() < 0 else 1
    if (steps == -direction).sum() > 0.1 * len(steps):
        return np.zeros(len(own), dtype=bool)
    place = np.cumsum(~is_isolated)[is_isolated]
    is_first, is_last = place == 0, place == len(others)
    before, after = others[np.maximum(place - 1, 0)], others[np.minimum(place, len(others) - 1)]
    too_early = ~is_first & (direction * (own - before) < 0)
    too_late = ~is_last & (direction * (after - own) < 0)
    # A tall file may start again with each tag, so the order says nothing about a tag's first or last row.
    is_between = (direction * (after - before) >= 0) & ~(is_tall & (is_first | is_last))
    return np.asarray(((too_early | too_late) & is_between) | _fits_when_swapped(own, before, after, near))


def _fits_when_swapped(times: Ints, before: Ints, after: Ints, near: int) -> Flags:
    """Return which times would be close to a neighbouring row's if their day and month were swapped."""
    index = pd.DatetimeIndex(times.view("datetime64[us]"))
    dates = compose_date(*(np.asarray(part, dtype=np.int64) for part in (index.year, index.day, index.month)))
    swapped = np.where(dates == NO_TIME, times, dates + times % DAY)
    distance = np.minimum(np.abs(swapped - before), np.abs(swapped - after))
    return np.asarray((swapped != times) & (distance <= min(near, 2 * DAY)))


def _lone_ends(distinct: Ints, near: int, is_tall: bool, context: ReadContext) -> Ints:
    """Return the first and the last of the sorted times, if a gap far longer than any other sets them apart."""
    if len(distinct) <= 10:
        return distinct[:0]
    gaps = np.diff(distinct)
    is_lone = gaps[[0, -1]] > max(7 * DAY, near, 5 * gaps[1:-1].max())
    is_lone[0] &= not is_tall  # a tag that is logged on change starts with its last change, however old
    lone = distinct[[0, -1]][is_lone]
    if len(lone) and "file_ends" not in context.remembered:
        context.guessed.append("file_ends")  # another file may go on from this row
    ends = np.array(context.remembered.get("file_ends", []), dtype=np.int64)
    return np.asarray(lone[~(np.abs(lone[:, None] - ends) <= max(near, DAY)).any(axis=1)])
