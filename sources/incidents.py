"""The plant's log of incidents: reading it, writing it, and labelling rows by it.

A log may have any encoding, separator or date spelling that exports may, whatever the exports' own. No row is ever
skipped for a time that cannot be read. A header alone is a valid log. Times without a zone are in the data's:
`time_zone` if set, else the offsets in the exports, else UTC.
"""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import listed, warn
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources.csv_output import format_time, guard
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import NoReadingsError, ReadContext, quoted
from plantwatch.sources.exports.formats.open_file import open_sheets
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet, clean_name
from plantwatch.sources.exports.times.date_order import ambiguous_date_error, possible_orders
from plantwatch.sources.exports.times.time_zones import zone_offsets
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    MINUTE,
    NO_TIME,
    Timestamps,
    parse_time_of_day,
    parse_timestamps,
)
from plantwatch.sources.merge import index_of
from plantwatch.sources.settings import AUTO, IngestSettings, setting

_LOG_FORMAT = "An incident file has the columns start,end,note, with times such as 2025-03-01 14:30."


@dataclass(frozen=True)
class Incident:
    start: pd.Timestamp | int
    """A time, in UTC if it has a zone; or a row number, from 0, where the data has no times."""

    end: pd.Timestamp | int
    """Inclusive."""

    note: str = ""


def read_incidents(
    path: Path,
    settings: IngestSettings | None = None,
    remembered: Mapping[str, Any] | None = None,
    index: pd.Index | None = None,
) -> list[Incident]:
    """Read an incident log, and return its incidents in the file's order.

    `remembered` (the reader's decisions about the data) and `index` (the data's times) resolve ambiguous dates.
    """
    incidents, warnings = read_log(path, settings, remembered, index)
    for warning in warnings:
        warn(warning)
    return incidents


def read_log(
    path: Path, settings: IngestSettings | None, remembered: Mapping[str, Any] | None, index: pd.Index | None
) -> tuple[list[Incident], list[str]]:
    """Return what `read_incidents` does, and the warnings about the file instead of issuing them."""
    context = _context(str(path), settings, remembered)
    try:
        sheets = list(open_sheets(Path(path), context))
    except NoReadingsError:
        sheets = []
    if not sheets:
        raise context.error("it is empty. A log without incidents still has the line start,end,note.")
    sheet = next((sheet for sheet in sheets if _named(sheet, vocabulary.START)), sheets[0])
    return _incidents(sheet, index), list(dict.fromkeys([*context.warnings, *sheet.context.warnings]))


def parse_incident(
    start: str,
    end: str,
    note: str = "",
    settings: IngestSettings | None = None,
    remembered: Mapping[str, Any] | None = None,
    index: pd.Index | None = None,
) -> Incident:
    """Parse an incident given on the command line, by the same rules as a row of the log."""
    context = _context("The incident", settings, remembered)
    cells = {"start": start or "?", "end": end, "note": note}
    columns = [Column(name, pa.array([cell]), np.zeros(1, dtype=int)) for name, cell in cells.items()]
    return _incidents(Sheet(columns, context), index, skip_comments=False)[0]


def write_incidents(path: Path, incidents: Iterable[Incident]) -> None:
    rows = [[format_time(each.start), format_time(each.end), guard(each.note)] for each in incidents]
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as text:
        csv.writer(text, lineterminator="\n").writerows([["start", "end", "note"], *rows])


def label_rows(index: pd.Index, incidents: Sequence[Incident]) -> tuple[Ints, list[Incident]]:
    """Return each row's label, and the incidents that cover no row."""
    labels, outside = np.full(len(index), NORMAL), []
    for incident in incidents:
        first, stop = index.searchsorted(incident.start), index.searchsorted(incident.end, side="right")
        labels[first:stop] = INCIDENT
        outside += [] if stop > first else [incident]
    return labels, outside


def _context(name: str, settings: IngestSettings | None, remembered: Mapping[str, Any] | None) -> ReadContext:
    """The log often comes from another program than the exports, so their settings are only hints."""
    settings, known = settings or IngestSettings(), dict(remembered or {})
    known |= {key: value for key in ("encoding", "date_order") if (value := getattr(settings, key)) != AUTO}
    return ReadContext(name, IngestSettings(time_zone=settings.time_zone), known, is_incident_log=True)


def _named(sheet: Sheet, words: frozenset[str]) -> list[Column]:
    """Return the columns named by one of `words`, also as in `Start (UTC)`, `Incident start` or `start_row`."""
    exact = [column for column in sheet.columns if column.key in words]
    parts = {
        column: set(map(vocabulary.normalise, re.split(r"[\W_]+", column.name))) for column in sheet.columns
    }
    return exact or [column for column in sheet.columns if parts[column] & (words - {"to", "from"})]


def _incidents(sheet: Sheet, index: pd.Index | None, skip_comments: bool = True) -> list[Incident]:
    context = sheet.context
    rows = sheet.filled.copy()
    for row in np.flatnonzero(rows).tolist() if skip_comments else ():
        cells = sheet.row(row)
        repeated = [clean_name(cell) for cell in cells] == [column.name for column in sheet.columns]
        rows[row] = not (
            repeated or (cells[0].startswith(("#", "```")) and not re.fullmatch(r"#\d+", cells[0]))
        )
    sheet = sheet.take(rows)
    starts, ends = _named(sheet, vocabulary.START), _named(sheet, vocabulary.END)
    notes = _named(sheet, vocabulary.NOTE)
    if not any(column.name for column in sheet.columns) and len(sheet.columns) in (2, 3):
        starts, ends, notes = [sheet.columns[0]], [sheet.columns[1]], list(sheet.columns[2:])
    if not starts or not ends:
        present = listed(quoted(column.name) for column in sheet.columns)
        raise context.error(
            f"there is no column '{'end' if starts else 'start'}' among {present}. {_LOG_FORMAT}"
        )
    if not rows.any():
        return []
    for column in (starts[0], ends[0]):
        if not column.filled.all():
            _, there = column.first(~column.filled, context)
            raise there.error(
                "the cell is empty. Give every incident a start and an end; for one that goes on, the latest time."
            )
    first, last = (_row_numbers(column, index, context) for column in (starts[0], ends[0]))
    if first is None or last is None:
        first, last = _periods(starts, ends, index, context)
    for start, end, line in zip(first, last, sheet.lines, strict=True):
        if end < start:
            raise context.at(int(line)).error(
                f"the incident ends ({end}) before it starts ({start}). Correct one of them."
            )
    texts = [clean_name(text) for text in notes[0].text.to_pylist()] if notes else [""] * len(first)
    return [Incident(*each) for each in zip(first, last, texts, strict=True)]


def _row_numbers(column: Column, index: pd.Index | None, context: ReadContext) -> list[int] | None:
    """None if the cells are to be read as times."""
    if isinstance(index, pd.DatetimeIndex):
        return None
    matches = [re.fullmatch(r"([0-9]{1,9})([.,]0*)?", text) for text in column.text.to_pylist()]
    if index is not None and not all(matches):
        raise column.error(
            np.array([not match for match in matches]),
            "is not a row number, and the data has no times. Give rows, counted from 0 over all files.",
            context,
        )
    return [int(match[1]) for match in matches if match] if all(matches) else None


def _timestamps(columns: list[Column], context: ReadContext) -> Timestamps:
    """Parse timestamps from one column, or from a date column and a time-of-day column."""
    clocks = [column for column in columns if column.kind is CellKind.TIME_OF_DAY]
    column = next((column for column in columns if column not in clocks), columns[0])
    dates = parse_timestamps(column, AUTO, context) or Timestamps({"": np.full(len(column.lines), NO_TIME)})
    if not clocks or column is clocks[0]:
        return dates
    clock, offsets = parse_time_of_day(clocks[0])
    return Timestamps(dates.by_order, offsets, ~clocks[0].filled).later(np.where(clocks[0].filled, clock, 0))


def _periods(
    starts: list[Column], ends: list[Column], index: pd.Index | None, context: ReadContext
) -> tuple[list[Any], list[Any]]:
    """The incidents' start times and end times. `index` holds the data's times, if known."""
    opening, closing = _timestamps(starts, context), _timestamps(ends, context)
    whole_days = False if closing.whole_days is None else closing.whole_days
    if ends[0].kind is CellKind.NUMBER and opening.whole_days is not None:
        # Among serials with times of day, a whole one is midnight.
        whole_days = whole_days & opening.whole_days
    orders = sorted({*opening.by_order, *closing.by_order} - {""}) or [""]
    both = Timestamps({order: np.array([opening.under(order), closing.under(order)]) for order in orders})
    times = both.under(_date_order(both, whole_days, starts[0], index, context))
    for column, unread in zip((starts[0], ends[0]), times == NO_TIME, strict=True):
        if unread.any():
            raise column.error(unread, f"is not a time that can be read. {_LOG_FORMAT}", context)
    zoned = any(part.offsets is not None for part in (opening, closing)) or context.settings.time_zone != AUTO
    zoned = zoned if index is None else index.tz is not None
    first = _in_data_zone(times[0], opening, starts[0], zoned, context)
    return first, _in_data_zone(times[1] + whole_days * (DAY - 1), closing, ends[0], zoned, context)


def _date_order(
    both: Timestamps, whole_days: Any, column: Column, index: pd.Index | None, context: ReadContext
) -> str:
    """Choose the date order under which incidents end after they start, and most lie within the data."""
    orders = possible_orders(both)
    forward = [o for o in orders if (both.under(o)[1] + whole_days * (DAY - 1) >= both.under(o)[0]).all()]
    orders = forward or orders[:1]
    known = context.remembered.get("date_order")
    if index is not None and len(index):
        low, high = index.as_unit("us").asi8[[0, -1]] + [-DAY, DAY]
        inside = {o: ((both.under(o) >= low) & (both.under(o) <= high)).all(axis=0).sum() for o in orders}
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
        return list(index_of(times, zoned))
    if (zone := context.settings.time_zone) != AUTO:
        bare = np.flatnonzero(~np.isfinite(offsets))
        offsets[bare] = [zone_offsets(times[row : row + 1], zone)[0] for row in bare]
    else:
        since, minutes = np.array(context.remembered.get("utc_offsets") or [[0, 0]]).T
        offsets = np.where(np.isnan(offsets), minutes[np.searchsorted(since[1:], times, "right")], offsets)
    if not np.isfinite(offsets).all():
        raise column.error(
            ~np.isfinite(offsets),
            "is in an hour that the clocks skipped, or in an unknown zone. "
            "Write it with an offset such as +01:00.",
            context,
        )
    return list(index_of(times - (offsets * MINUTE).astype(np.int64), zoned))
