"""The plant's log of incidents: reading it, writing it, and labelling rows by it.

A log may have any encoding, separator or date spelling that exports may, whatever the exports' own. No row is ever
skipped for a time that cannot be read. A header alone is a valid log. Times without a zone are in the data's:
`time_zone` if set, else the offsets in the exports, else UTC.
"""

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
from plantwatch.models.core.errors import listed, warn
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources.csv_output import format_time, guard
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import NoReadingsError, ReadContext, quoted
from plantwatch.sources.exports.formats.open_file import open_sheets
from plantwatch.sources.exports.sheet import Column, Sheet, clean_name
from plantwatch.sources.exports.times.incident_times import LOG_FORMAT, parse_periods
from plantwatch.sources.settings import AUTO, IngestSettings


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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["start", "end", "note"])
    writer.writerows([format_time(each.start), format_time(each.end), guard(each.note)] for each in incidents)
    with replacing(path) as draft:
        draft.write_bytes(text.getvalue().encode())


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
    sheet = replace(sheet, columns=[column.take(rows) for column in sheet.columns])
    starts, ends = _named(sheet, vocabulary.START), _named(sheet, vocabulary.END)
    notes = _named(sheet, vocabulary.NOTE)
    if not any(column.name for column in sheet.columns) and len(sheet.columns) in (2, 3):
        starts, ends, notes = ([column] for column in [*sheet.columns, sheet.columns[0]][:3])
        notes = notes[: len(sheet.columns) - 2]
    if not starts or not ends:
        present = listed(quoted(column.name) for column in sheet.columns)
        raise context.error(
            f"there is no column '{'end' if starts else 'start'}' among {present}. {LOG_FORMAT}"
        )
    if not rows.any():
        return []
    for column in (starts[0], ends[0]):
        if not column.filled.all():
            raise context.error(
                "the cell is empty. Give every incident a start and an end; for one that goes on, the latest time.",
                column.first(~column.filled)[1],
                column.name,
            )
    first, last = _row_numbers(starts[0], ends[0], index, context) or parse_periods(
        starts, ends, index, context
    )
    for start, end, line in zip(first, last, sheet.lines, strict=True):
        if end < start:
            raise context.error(
                f"the incident ends ({end}) before it starts ({start}). Correct one of them.", int(line)
            )
    texts = [clean_name(text) for text in notes[0].text.to_pylist()] if notes else [""] * len(first)
    return [Incident(*each) for each in zip(first, last, texts, strict=True)]


def _row_numbers(
    start: Column, end: Column, index: pd.Index | None, context: ReadContext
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
            raise column.error(
                np.array([not match for match in matches]),
                "is not a row number, and the data has no times. Give rows, counted from 0 over all files.",
                context,
            )
    first, last = ([int(match[1]) for match in matches if match] for matches in numbers)
    return first, last
