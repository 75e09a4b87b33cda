"""Parse the start and end columns of an incident log."""

from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.patterns import CellKind
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.date_order import ambiguous_date_error, possible_orders
from plantwatch.sources.exports.times.time_zones import zone_offsets
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    MINUTE,
    NO_TIME,
    Timestamps,
    add_times,
    parse_time_of_day,
    parse_timestamps,
)
from plantwatch.sources.settings import AUTO, setting

LOG_FORMAT = "An incident file has the columns start,end,note, with times such as 2025-03-01 14:30."


def _parse(columns: list[Column], context: ReadContext) -> Timestamps:
    """Parse timestamps from one column, or from a date column and a time-of-day column."""
    clocks = [column for column in columns if column.kind is CellKind.TIME_OF_DAY]
    column = next((column for column in columns if column not in clocks), columns[0])
    timestamps = parse_timestamps(column, AUTO, context) or Timestamps(
        {"": np.full(len(column.lines), NO_TIME)}
    )
    if clocks and column is not clocks[0]:
        clock, offsets = parse_time_of_day(clocks[0])
        clock = np.where(clocks[0].filled, clock, 0)
        by_order = {order: add_times(days, clock) for order, days in timestamps.by_order.items()}
        timestamps = Timestamps(by_order, offsets, ~clocks[0].filled)
    return timestamps


def parse_periods(
    starts: list[Column], ends: list[Column], index: pd.Index | None, context: ReadContext
) -> tuple[Any, Any]:
    """Return the incidents' start times and end times. `index` holds the data's times, if known."""
    opening, closing = _parse(starts, context), _parse(ends, context)
    whole_days = (
        np.zeros(len(ends[0].lines), dtype=bool) if closing.whole_days is None else closing.whole_days
    )
    if ends[0].kind is CellKind.NUMBER and opening.whole_days is not None:
        # Among serials with times of day, a whole one is midnight.
        whole_days = whole_days & opening.whole_days
    orders = (opening.by_order.keys() | closing.by_order.keys()) - {""} or {""}
    both = Timestamps(
        {order: np.array([opening.under(order), closing.under(order)]) for order in sorted(orders)}
    )
    times = both.under(_date_order(both, whole_days, starts[0], index, context))
    for column, timestamps in zip((starts[0], ends[0]), times, strict=True):
        if (timestamps == NO_TIME).any():
            raise column.error(
                timestamps == NO_TIME, f"is not a time that can be read. {LOG_FORMAT}", context
            )
    zoned = any(part.offsets is not None for part in (opening, closing)) or context.settings.time_zone != AUTO
    zoned = zoned if index is None else index.tz is not None
    last = times[1] + whole_days * (DAY - 1)
    return _in_data_zone(times[0], opening, starts[0], zoned, context), _in_data_zone(
        last, closing, ends[0], zoned, context
    )


def _date_order(
    both: Timestamps, whole_days: Any, column: Column, index: pd.Index | None, context: ReadContext
) -> str:
    """Choose the date order under which incidents end after they start, and most lie within the data."""
    orders = possible_orders(both)
    orders = [
        o for o in orders if (both.under(o)[1] + whole_days * (DAY - 1) >= both.under(o)[0]).all()
    ] or orders[:1]
    known = context.remembered.get("date_order")
    if index is not None and len(index):
        span = index.as_unit("us").asi8[[0, -1]] + [-DAY, DAY]
        inside = {
            o: int(((both.under(o) >= span[0]) & (both.under(o) <= span[1])).all(axis=0).sum())
            for o in orders
        }
        if not inside.get(known or ""):
            orders = [order for order in orders if inside[order] == max(inside.values())]
    if known in orders:
        return str(known)
    orders = [order for order in orders if order != "ymd"] or orders
    differ = (both.under(orders[0]) != both.under(orders[-1])).any(axis=0)
    if differ.any():
        raise ambiguous_date_error(column, differ, context)
    return orders[0]


def _in_data_zone(
    times: Ints, timestamps: Timestamps, column: Column, zoned: bool, context: ReadContext
) -> list[pd.Timestamp]:
    """Convert times to the data's zone.

    A time without a zone takes the zone in the settings, else the offset of the data's files, else UTC.
    """
    offsets = np.full(len(times), np.nan) if timestamps.offsets is None else timestamps.offsets.copy()
    if not zoned:
        if not np.isnan(offsets).all():
            raise column.error(
                ~np.isnan(offsets),
                f"has a zone, but the readings' times have none. "
                f"Write it as they do, or set {setting('time_zone')}.",
                context,
            )
        return list(pd.DatetimeIndex(times.astype("datetime64[us]")))
    bare = np.flatnonzero(~np.isfinite(offsets))
    if context.settings.time_zone != AUTO:
        offsets[bare] = [zone_offsets(times[row : row + 1], context.settings.time_zone)[0] for row in bare]
    else:
        changes = np.array(context.remembered.get("utc_offsets") or [[0, 0]])
        bare = np.flatnonzero(np.isnan(offsets))
        offsets[bare] = changes[
            np.maximum(np.searchsorted(changes[:, 0], times[bare], side="right") - 1, 0), 1
        ]
    if not np.isfinite(offsets).all():
        raise column.error(
            ~np.isfinite(offsets),
            "is in an hour that the clocks skipped, or in an unknown zone. "
            "Write it with an offset such as +01:00.",
            context,
        )
    utc = times - (offsets * MINUTE).astype(np.int64)
    return list(pd.DatetimeIndex(utc.astype("datetime64[us]"), tz="UTC"))
