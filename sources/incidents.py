"""The plant's log of incidents: reading it, writing it, and labelling rows by it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import listed
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources.csv_output import format_time, guard
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Findings, NoReadings, quoted
from plantwatch.sources.exports.formats.open_file import open_sheets
from plantwatch.sources.exports.patterns import Kind
from plantwatch.sources.exports.sheet import Column, Sheet, tidy
from plantwatch.sources.exports.times.date_order import either_order, possible_orders
from plantwatch.sources.exports.times.time_zones import zone_offsets
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    MINUTE,
    NO_TIME,
    Timestamps,
    read_clock,
    read_moments,
)
from plantwatch.sources.settings import AUTO, IngestSettings, setting

_CURE = "An incident file has the columns start,end,note, with times such as 2025-03-01 14:30."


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
    """The incidents in the file's order. The data's decisions and `index` settle what the file leaves open."""
    settings, known = settings or IngestSettings(), dict(remembered or {})
    # The log is another file than the exports, often from another program, so their settings are only hints.
    known |= {key: value for key in ("encoding", "date_order") if (value := getattr(settings, key)) != AUTO}
    found = Findings(str(path), IngestSettings(time_zone=settings.time_zone), known, is_log=True)
    try:
        sheets = list(open_sheets(Path(path), found))
    except NoReadings:
        sheets = []
    if not sheets:
        raise found.refusal("it is empty. A log without incidents still has the line start,end,note.")
    sheet = next((sheet for sheet in sheets if _named(sheet, vocabulary.START)), sheets[0])
    return _incidents(sheet, index)


def parse_incident(
    start: str,
    end: str,
    note: str = "",
    settings: IngestSettings | None = None,
    remembered: Mapping[str, Any] | None = None,
    index: pd.Index | None = None,
) -> Incident:
    """An incident as typed on the command line, read as a row of the log would be."""
    settings = settings or IngestSettings()
    known = {
        **(remembered or {}),
        **({} if settings.date_order == AUTO else {"date_order": settings.date_order}),
    }
    found = Findings("The incident", IngestSettings(time_zone=settings.time_zone), known)
    cells = {"start": start or "?", "end": end, "note": note}
    columns = [Column(name, pa.array([cell]), np.zeros(1, dtype=int)) for name, cell in cells.items()]
    return _incidents(Sheet(columns, found), index, remarks=False)[0]


def write_incidents(path: Path, incidents: Iterable[Incident]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["start", "end", "note"])
    writer.writerows([format_time(each.start), format_time(each.end), guard(each.note)] for each in incidents)
    with replacing(path) as draft:
        draft.write_bytes(text.getvalue().encode())


def label_rows(index: pd.Index, incidents: Sequence[Incident]) -> tuple[Ints, list[Incident]]:
    """Each row's label, and the incidents that cover no row."""
    labels, outside = np.full(len(index), NORMAL), []
    for incident in incidents:
        first, stop = index.searchsorted(incident.start), index.searchsorted(incident.end, side="right")
        labels[first:stop] = INCIDENT
        outside += [] if stop > first else [incident]
    return labels, outside


def _named(sheet: Sheet, words: frozenset[str]) -> list[Column]:
    """The columns called by one of `words`, also as in `Start (UTC)`, `Incident start` or `start_row`."""
    exact = [column for column in sheet.columns if column.word in words]
    parts = {column: set(map(vocabulary.plain, re.split(r"[\W_]+", column.name))) for column in sheet.columns}
    return exact or [column for column in sheet.columns if parts[column] & (words - {"to", "from"})]


def _incidents(sheet: Sheet, index: pd.Index | None, remarks: bool = True) -> list[Incident]:
    found = sheet.found
    rows = sheet.filled.copy()
    for row in np.flatnonzero(rows).tolist() if remarks else ():
        cells = sheet.row(row)
        repeated = [tidy(cell) for cell in cells] == [column.name for column in sheet.columns]
        rows[row] = not (
            repeated or (cells[0].startswith(("#", "```")) and not re.fullmatch(r"#\d+", cells[0]))
        )
    sheet = replace(sheet, columns=[column.take(rows) for column in sheet.columns])
    starts, ends = _named(sheet, vocabulary.START), _named(sheet, vocabulary.END)
    notes = _named(sheet, vocabulary.NOTE)
    if not any(column.name for column in sheet.columns) and len(sheet.columns) in (2, 3):
        starts, ends, notes = ([column] for column in [*sheet.columns, sheet.columns[0]][:3])
        notes = notes[: len(sheet.columns) - 2]
    if not starts or not ends:
        present = listed(quoted(column.name) for column in sheet.columns)
        raise found.refusal(f"there is no column '{'end' if starts else 'start'}' among {present}. {_CURE}")
    if not rows.any():
        return []
    for column in (starts[0], ends[0]):
        if not column.filled.all():
            raise found.refusal(
                "the cell is empty. Give every incident a start and an end; for one that goes on, the latest time.",
                column.first(~column.filled)[1],
                column.name,
            )
    first, last = _row_numbers(starts[0], ends[0], index, found) or _times(starts, ends, index, found)
    for start, end, line in zip(first, last, sheet.lines, strict=True):
        if end < start:
            raise found.refusal(
                f"the incident ends ({end}) before it starts ({start}). Correct one of them.", int(line)
            )
    texts = [tidy(text) for text in notes[0].text.to_pylist()] if notes else [""] * len(first)
    return [Incident(*each) for each in zip(first, last, texts, strict=True)]


def _row_numbers(
    start: Column, end: Column, index: pd.Index | None, found: Findings
) -> tuple[Any, Any] | None:
    if isinstance(index, pd.DatetimeIndex):
        return None
    numbers = [
        [re.fullmatch(r"([0-9]{1,9})([.,]0*)?", text) for text in column.text.to_pylist()]
        for column in (start, end)
    ]
    for column, matches in zip((start, end), numbers, strict=True):
        if not all(matches):
            if index is None:
                return None
            cell, line = column.first(np.array([not match for match in matches]))
            raise found.refusal(
                f"{cell} is no row number, and the data has no times. Give rows, counted from 0 over all files.",
                line,
                column.name,
            )
    first, last = ([int(match[1]) for match in matches if match] for matches in numbers)
    return first, last


def _moments(columns: list[Column], found: Findings) -> Timestamps:
    """From one column, or from a date and a time of day."""
    clocks = [column for column in columns if column.kind is Kind.CLOCK]
    column = next((column for column in columns if column not in clocks), columns[0])
    moments = read_moments(column, AUTO, found) or Timestamps({"": np.full(len(column.lines), NO_TIME)})
    if clocks and column is not clocks[0]:
        clock, offsets = read_clock(clocks[0])
        clock = np.where(clocks[0].filled, clock, 0)
        by_order = {
            order: np.where((days == NO_TIME) | (clock == NO_TIME), NO_TIME, days + clock)
            for order, days in moments.by_order.items()
        }
        moments = Timestamps(by_order, offsets, ~clocks[0].filled)
    return moments


def _times(
    starts: list[Column], ends: list[Column], index: pd.Index | None, found: Findings
) -> tuple[Any, Any]:
    opening, closing = _moments(starts, found), _moments(ends, found)
    whole_days = (
        np.zeros(len(ends[0].lines), dtype=bool) if closing.whole_days is None else closing.whole_days
    )
    if ends[0].kind is Kind.NUMBER and opening.whole_days is not None:
        whole_days = (
            whole_days & opening.whole_days
        )  # among serials with times of day, a whole one is midnight
    orders = (opening.by_order.keys() | closing.by_order.keys()) - {""} or {""}
    both = Timestamps(
        {order: np.array([opening.under(order), closing.under(order)]) for order in sorted(orders)}
    )
    times = both.under(_order(both, whole_days, starts[0], index, found))
    for column, moments in zip((starts[0], ends[0]), times, strict=True):
        if (moments == NO_TIME).any():
            cell, line = column.first(moments == NO_TIME)
            raise found.refusal(f"{cell} is not a time that can be read. {_CURE}", line, column.name)
    zoned = any(part.offsets is not None for part in (opening, closing)) or found.settings.time_zone != AUTO
    zoned = zoned if index is None else index.tz is not None
    last = times[1] + whole_days * (DAY - 1)
    return _stamps(times[0], opening, starts[0], zoned, found), _stamps(last, closing, ends[0], zoned, found)


def _order(both: Timestamps, whole_days: Any, column: Column, index: pd.Index | None, found: Findings) -> str:
    """Incidents keep no rhythm. But they end after they start, and most lie within the data."""
    orders = possible_orders(both)
    orders = [
        o for o in orders if (both.under(o)[1] + whole_days * (DAY - 1) >= both.under(o)[0]).all()
    ] or orders[:1]
    known = found.remembered.get("date_order")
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
        raise either_order(column, differ, found)
    return orders[0]


def _stamps(
    times: Ints, moments: Timestamps, column: Column, zoned: bool, found: Findings
) -> list[pd.Timestamp]:
    """Times without a zone are in the data's: the one in the settings, else the offsets of its files, else UTC."""
    offsets = np.full(len(times), np.nan) if moments.offsets is None else moments.offsets.copy()
    if not zoned:
        if not np.isnan(offsets).all():
            cell, line = column.first(~np.isnan(offsets))
            raise found.refusal(
                f"{cell} has a zone, but the readings' times have none. "
                f"Write it as they do, or set {setting('time_zone')}.",
                line,
                column.name,
            )
        return list(pd.DatetimeIndex(times.astype("datetime64[us]")))
    bare = np.flatnonzero(~np.isfinite(offsets))
    if found.settings.time_zone != AUTO:
        offsets[bare] = [zone_offsets(times[row : row + 1], found.settings.time_zone)[0] for row in bare]
    else:
        changes = np.array(found.remembered.get("utc_offsets") or [[0, 0]])
        bare = np.flatnonzero(np.isnan(offsets))
        offsets[bare] = changes[
            np.maximum(np.searchsorted(changes[:, 0], times[bare], side="right") - 1, 0), 1
        ]
    if not np.isfinite(offsets).all():
        cell, line = column.first(~np.isfinite(offsets))
        raise found.refusal(
            f"{cell} is in an hour that the clocks skipped, or in an unknown zone. "
            "Write it with an offset such as +01:00.",
            line,
            column.name,
        )
    utc = times - (offsets * MINUTE).astype(np.int64)
    return list(pd.DatetimeIndex(utc.astype("datetime64[us]"), tz="UTC"))
