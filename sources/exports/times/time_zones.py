"""From the clock on the wall to UTC, through both clock changes; and clocks that were plainly wrong."""

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.core.errors import counted
from plantwatch.sources.exports.diagnostics import Findings
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.timestamps import DAY, MINUTE, NO_TIME, UNKNOWN_ZONE, offset_minutes
from plantwatch.sources.settings import AUTO, setting

_RESET_DATES = np.array(
    ["1900", "1904", "1970", "1980", "1984", "1990", "2000", "2001"], "datetime64[us]"
).view(np.int64)
_FAR = 366 * DAY


def to_utc(
    times: Ints, offsets: Floats | None, column: Column, found: Findings, tags: Ints | None = None
) -> tuple[Ints, bool]:
    """The times in UTC and True, or as they are and False if no zone is known."""
    zone = found.settings.time_zone
    if offsets is None and zone == AUTO:
        return times, False
    offsets = np.full(len(times), np.nan) if offsets is None else offsets.copy()
    bare = ~np.isfinite(offsets)
    if bare.any():
        if zone == AUTO:
            cell, line = column.first(bare)
            unknown = offsets[bare.argmax()] == UNKNOWN_ZONE
            cause = (
                "has a zone that could be several, or none"
                if unknown
                else "has no zone, though other times have"
            )
            raise found.refusal(f"{cell} {cause}. Set {setting('time_zone')}.", line, column.name)
        offsets[bare] = zone_offsets(times[bare], zone, None if tags is None else tags[bare])
        if np.isnan(offsets).any():
            cell, line = column.first(np.isnan(offsets))
            raise found.refusal(
                f"{cell} never was in {zone}: the clocks skipped that hour. If the logger ignores summer time, "
                f"set {setting('time_zone')} to a fixed offset such as +01:00.",
                line,
                column.name,
            )
        found.decisions["time_zone"] = zone
        found.note(f"times are taken to be in {zone}, and given in UTC.")
    utc = times - (offsets * MINUTE).astype(np.int64)
    if not bare.any() and offsets.any():
        order = np.argsort(utc, kind="stable")
        changes = [order[rows.start] for rows in stretches(offsets[order])][:1000]
        found.decisions["utc_offsets"] = [[int(times[row]), int(offsets[row])] for row in changes]
    return utc, True


def zone_offsets(times: Ints, zone: str, tags: Ints | None = None) -> Floats:
    """Each local time's minutes ahead of UTC; NaN in the skipped hour. The order of rows settles the repeated one."""
    if np.isfinite(fixed := offset_minutes(zone)):
        return np.full(len(times), fixed)
    index = pd.DatetimeIndex(times.view("datetime64[us]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    )
    utc, later = np.minimum(one, other), np.maximum(one, other)
    rows = np.flatnonzero(utc != later)
    if len(rows):
        steps = np.sign(np.diff(times))
        rows = rows[::-1] if steps.sum() < 0 else rows
        local = pd.Series(times[rows])
        keys = [times[rows] // (30 * DAY), np.zeros(len(rows)) if tags is None else tags[rows]]
        highest = local.groupby(keys).cummax().groupby(keys).shift()
        again = rows[(local <= highest).to_numpy()]
        # A later time within the second pass, which the first pass happened not to reach, belongs to it too.
        if not (local == highest).any() or (local < highest).any():
            again = rows[(local <= highest).groupby(keys).cummax().to_numpy()]
        utc[again] = later[again]
    return np.where(utc == NO_TIME, np.nan, (times - utc) / MINUTE)


def believable(times: Ints, column: Column, found: Findings, in_sequence: bool) -> Flags:
    """False for rows from a clock that was reset or jumped by years. `in_sequence` says that rows follow time."""
    keep = np.ones(len(times), dtype=bool)
    if np.ptp(times) < _FAR:
        return keep
    ordered = np.sort(times)
    starts = ordered[np.diff(ordered, prepend=ordered[0] - 2 * _FAR) > _FAR]
    era = np.searchsorted(starts, times, side="right") - 1
    sizes = np.bincount(era)
    reset = (np.abs(starts[:, None] - _RESET_DATES) < 7 * DAY).any(axis=1)
    reset[-1] = False
    main = int(np.where(reset, 0, sizes).argmax())
    first, last = np.flatnonzero(era == main)[[0, -1]]
    amid = np.bincount(era[first : last + 1], minlength=len(starts)) == sizes
    few = sizes <= sizes[main] / 20
    wrong = reset | (few & amid & in_sequence)
    for eras, text in (
        (wrong, "left out: the clock was reset or had jumped. Correct their times to use them"),
        (few & ~wrong & (sizes <= 3), "kept, but check that the clock was right"),
    ):
        if eras.any():
            cell, line = column.first(eras[era])
            rows = counted(int(sizes[eras].sum()), "row")
            found.warn(f"{cell} is years away from the other times. {rows} {text}.", line, column.name)
    return ~wrong[era]
