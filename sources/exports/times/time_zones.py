"""Convert local times to UTC, including the hours at which summer time starts and ends.

Times with an offset, which may change within a file, become UTC. So do times under a header such as `Time (UTC)`.
Times without a zone stay as they are, unless `time_zone` names one. Then the hour that repeats in autumn is told
apart by the order of rows, and a time in the hour skipped in spring is refused. Files with and without a zone merge
only when `time_zone` is set.
"""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    HOUR,
    MINUTE,
    NO_TIME,
    UNKNOWN_ZONE,
    offset_minutes,
)
from plantwatch.sources.settings import AUTO, setting

# One for each rule by which clocks go back, in local time.
_ZONES_WITH_SUMMER_TIME = (
    "Africa/Cairo", "Africa/Casablanca", "America/Havana", "America/New_York", "America/Nuuk", "America/Santiago",
    "Asia/Beirut", "Asia/Jerusalem", "Atlantic/Azores", "Australia/Sydney", "Europe/Athens", "Europe/Berlin",
    "Europe/London",
)  # fmt: skip


def to_utc(
    times: Ints, offsets: Floats | None, column: Column, context: ReadContext, tags: Ints | None = None
) -> tuple[Ints, bool]:
    """Return (times in UTC, True), or (times unchanged, False) if no zone is known."""
    zone = context.settings.time_zone
    if offsets is None and zone == AUTO:
        return times, False
    offsets = np.full(len(times), np.nan) if offsets is None else offsets.copy()
    bare = ~np.isfinite(offsets)
    if bare.any():
        if zone == AUTO:
            unknown = offsets[bare.argmax()] == UNKNOWN_ZONE
            cause = "has an ambiguous or unknown zone" if unknown else "has no zone, though other times have"
            raise column.error(bare, f"{cause}. Set {setting('time_zone')}.", context)
        offsets[bare] = zone_offsets(times[bare], zone, None if tags is None else tags[bare])
        if np.isnan(offsets).any():
            raise column.error(
                np.isnan(offsets),
                f"does not exist in {zone}: the clocks skipped that hour. If the logger ignores summer time, "
                f"set {setting('time_zone')} to a fixed offset such as +01:00.",
                context,
            )
        context.decisions["time_zone"] = zone
        context.note(f"times are taken to be in {zone}, and given in UTC.")
    utc = times - (offsets * MINUTE).astype(np.int64)
    if not bare.any() and offsets.any():
        order = np.argsort(utc, kind="stable")
        changes = [order[rows.start] for rows in stretches(offsets[order])][:1000]
        context.decisions["utc_offsets"] = [[int(times[row]), int(offsets[row])] for row in changes]
    return utc, True


def repeating(times: Ints, zone: str) -> Flags:
    """Whether each local time is in the hour that repeats in autumn: in `zone`, or anywhere if that is not set."""
    names = _ZONES_WITH_SUMMER_TIME if zone == AUTO else () if np.isfinite(offset_minutes(zone)) else (zone,)
    zones, quarters = list(map(ZoneInfo, names)), times - times % (HOUR // 4)

    def repeats(time: int) -> bool:
        first = datetime(1970, 1, 1) + timedelta(microseconds=time)
        second = first.replace(fold=1)
        return any(each.utcoffset(first) > each.utcoffset(second) for each in zones)  # type: ignore[operator]

    at_night = quarters[((times + 2 * HOUR) % DAY < 6 * HOUR) & (times > 0) & (times < 100_000 * DAY)]
    return np.isin(quarters, list(filter(repeats, np.unique(at_night).tolist())))


def zone_offsets(times: Ints, zone: str, tags: Ints | None = None) -> Floats:
    """Return each local time's UTC offset in minutes, or NaN in the hour skipped in spring.

    In the hour that repeats in autumn, the order of rows decides.
    """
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
