"""One export, from its path to a table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.timeseries.history import UNKNOWN
from plantwatch.sources import limits
from plantwatch.sources.disk_arrays import gathered
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Findings, NoReadings
from plantwatch.sources.exports.formats.open_file import open_sheets
from plantwatch.sources.exports.multi_file import read_together
from plantwatch.sources.exports.patterns import Kind
from plantwatch.sources.exports.shapes.long import Tall, find_tall, read_tall
from plantwatch.sources.exports.shapes.non_data_rows import account_for_strays
from plantwatch.sources.exports.shapes.time_value_pairs import split_pairs
from plantwatch.sources.exports.shapes.wide import is_ignored, read_wide
from plantwatch.sources.exports.sheet import Column, Sheet, flags
from plantwatch.sources.exports.times.date_order import in_order
from plantwatch.sources.exports.times.duplicates import settle, warn_of_repeats
from plantwatch.sources.exports.times.time_columns import find_timing, unreadable
from plantwatch.sources.exports.times.time_zones import believable, to_utc
from plantwatch.sources.exports.times.timestamps import NO_TIME
from plantwatch.sources.exports.values.labels import find_labels
from plantwatch.sources.merge import merge, respell, table_of
from plantwatch.sources.settings import AUTO, IngestSettings, parse_step, setting
from plantwatch.sources.table import Table


def read_export(path: Path, settings: IngestSettings, remembered: Mapping[str, Any] | None = None) -> Table:
    """The file as understood, sorted by time. `remembered` decisions settle what it leaves ambiguous."""
    found = Findings(str(path), settings, remembered or {})
    sheets = [part for sheet in open_sheets(Path(path), found) for part in _parts(sheet, found)]
    if len(sheets) > 1:
        # Sheets of notes or summaries, beside those with times.
        dated = [sheet for sheet in sheets if any(map(_may_be_time, sheet.columns))]
        for sheet in sheets if dated else ():
            if sheet not in dated:
                found.notes.append(sheet.found.say("has no times, and is left out."))
        sheets = dated or sheets
    if not sheets:
        raise NoReadings(found.say("it holds no readings. Export it again."))
    tables, passed = read_together(sheets, _read_sheet, found.remembered)
    table = merge(tables, found.name)
    notes, warnings = (*found.notes, *table.notes), (*found.warnings, *passed, *table.warnings)
    table = replace(table, notes=tuple(dict.fromkeys(notes)), warnings=tuple(dict.fromkeys(warnings)))
    return respell([table], found.remembered.get("sensors", ()))[0]


def _parts(sheet: Sheet, found: Findings) -> list[Sheet]:
    parts = split_pairs(sheet)
    if sheet.found is not found:
        found.notes.extend(sheet.found.notes)
        found.warnings.extend(sheet.found.warnings)
    return parts


def _may_be_time(column: Column) -> bool:
    return len(column.lines) > 0 and (column.kind is Kind.MOMENT or vocabulary.names_time(column.name))


def _read_sheet(sheet: Sheet, remembered: Mapping[str, Any]) -> Table:
    found = replace(sheet.found.part(sheet.found.name), remembered=remembered)
    sheet = Sheet(sheet.columns, found)
    if not sheet.filled.any():
        raise NoReadings(found.say("there are names but no rows of readings. Export a period that has some."))
    timing = find_timing(sheet)
    clock = [sheet.columns.index(column) for column in timing.columns]
    if timing.moments is None:
        times, offsets = None, None
        sound = _rows_with_values(sheet)
        account_for_strays(sheet, sound, "number")
        passed = (
            f" Left out, as it gives no dates: {listed(c.name for c in timing.columns)}." if clock else ""
        )
        found.note(f"no column holds times, so the rows are counted; see {setting('time_column')}.{passed}")
    else:
        times, offsets = in_order(timing.moments, timing.columns[0], found), timing.moments.offsets
        sound = (times != NO_TIME) & ~_bookkeeping(sheet)
        if not sound.any():
            raise unreadable(timing.columns[0], found)
        account_for_strays(sheet, sound, "readable time")
        found.decisions["time_column"] = [column.name for column in timing.columns]
    if not sound.all():
        sheet = Sheet([column.take(sound) for column in sheet.columns], found)
        times, offsets = (None if part is None else part[sound] for part in (times, offsets))  # type: ignore[assignment]

    columns = [column for place, column in enumerate(sheet.columns) if place not in clock]
    if ignored := [column.name for column in columns if is_ignored(column.name, found)]:
        found.note(f"left out by {setting('ignore_columns')}: {listed(ignored)}.")
        columns = [column for column in columns if column.name not in ignored]
    labels, answers = find_labels(columns, found)
    columns = [column for column in columns if column not in answers]
    if times is None:
        return _finish(None, False, read_wide(columns, sheet), labels, found)

    tall = find_tall(columns, times, sheet)
    column = sheet.columns[clock[0]]
    keep = believable(times, column, found, in_sequence=tall is None)
    times, zoned = to_utc(times, offsets, column, found, tall.sensors()[1] if tall else None)
    if tall:
        return _pivot(tall, times, zoned, keep, labels, sheet)
    readings = read_wide(columns, sheet)
    rows = _oldest_first(times, keep)
    settled = settle(times, readings, labels, rows, sheet.lines)
    warn_of_repeats([settled], zoned, sheet)
    return _finish(settled.times, zoned, settled.readings, settled.labels, found)


def _oldest_first(times: Ints, keep: Flags) -> Ints:
    """The rows to keep, in the order in which they were logged."""
    rows = np.flatnonzero(keep)
    return rows[::-1] if np.sign(np.diff(times)).sum() < 0 else rows


def _rows_with_values(sheet: Sheet) -> Flags:
    """In a sheet without times, the rows of readings."""
    sound = np.zeros(len(sheet.lines), dtype=bool)
    for column in sheet.columns:
        if column.is_numbers:
            sound |= column.filled
        elif column.kind is Kind.NUMBER:
            sound |= flags(pc.match_substring_regex(column.text, r"^[-+−]?[.,]?[0-9]"))
    first = sheet.columns[0]
    if not first.is_numbers:
        words, places = first.coded
        sound &= ~np.array([vocabulary.plain(word) in vocabulary.SUMMARY for word in words])[places]
    if not sound.any():
        raise NoReadings(
            sheet.found.say(
                f"it holds neither times nor numbers. If it is a table of readings, set {setting('separator')} or "
                f"{setting('header_row')}; if not, move it out of the data folder."
            )
        )
    for row in np.flatnonzero(~sound & sheet.filled)[:10_000].tolist():
        # Without times, leaving out a row of missing readings would shift all later rows.
        sound[row] = all(
            vocabulary.plain(cell) in vocabulary.NO_READING and "`" not in cell for cell in sheet.row(row)
        )
    if len(sheet.columns) == 1:
        first_row, last_row = np.flatnonzero(sound)[[0, -1]]
        sound[first_row:last_row] |= ~sheet.filled[first_row:last_row]
    return sound


def _bookkeeping(sheet: Sheet) -> Flags:
    """WinCC logs its own starts and stops as if they were tags."""
    for column in sheet.columns:
        if column.word == "varname":
            return flags(pc.starts_with(column.text, "$RT_"))
    return np.zeros(len(sheet.lines), dtype=bool)


def _pivot(tall: Tall, times: Ints, zoned: bool, keep: Flags, labels: Ints | None, sheet: Sheet) -> Table:
    found = sheet.found
    logged = read_tall(tall, sheet)
    settled = [
        settle(times[rows], {name: values}, None, _oldest_first(times[rows], keep[rows]), sheet.lines[rows])
        for name, (rows, values) in logged.items()
    ]
    warn_of_repeats(settled, zoned, sheet)
    step = 1
    if len(np.unique(times)) * len(logged) > limits.CELLS and found.settings.step != AUTO:
        # Many tags with times of their own make a table that is nearly all empty. The grid needs far less.
        step = round(parse_step(found.settings.step).total_seconds() * 1e6)
        found.note(
            f"too many distinct times to keep; each is moved on to the next step of {found.settings.step}."
        )
    times = -(-times // step) * step
    index = np.unique(times[keep])
    limits.check_cells(found.name, len(index), len(logged))
    readings = {}
    for part in settled:
        for name, values in part.readings.items():
            readings[name] = np.full(len(index), np.nan)
            readings[name][np.searchsorted(index, -(-part.times // step) * step)] = values
    if labels is not None:
        rows, labels = labels[keep], np.full(len(index), UNKNOWN)
        np.maximum.at(labels, np.searchsorted(index, times[keep]), rows)
    else:
        tags = [
            Column(name, pa.array(values, from_pandas=True), np.arange(len(index)))
            for name, values in readings.items()
        ]
        labels, answers = find_labels(tags, found)
        readings = {tag.name: readings[tag.name] for tag in tags if tag not in answers}
    return replace(_finish(index, zoned, readings, labels, found), sparse=True)


def _finish(
    times: Ints | None, zoned: bool, readings: dict[str, Floats], labels: Ints | None, found: Findings
) -> Table:
    if not readings:
        raise NoReadings(
            found.say(
                f"no column holds readings. If the file is a table of them, set {setting('separator')} or "
                f"{setting('header_row')}; if it is an incident log, name it incidents.csv."
            )
        )
    if "time" in readings:
        raise PlantwatchError(found.say("a sensor cannot be named 'time'. Rename it."))
    rows = len(next(iter(readings.values())))
    table = table_of(times, zoned, list(readings), gathered(readings.values(), len(readings), rows), labels)
    if dead := [
        name
        for name, values in readings.items()
        if not np.isfinite(values[:1]).any() and not np.isfinite(values).any()
    ]:
        found.warn(f"{counted(len(dead), 'sensor')} without a single reading: {listed(dead)}.")
    decisions = {key: value for key, value in found.decisions.items() if key not in found.guessed}
    return replace(
        table,
        name=found.name,
        notes=tuple(found.notes),
        warnings=tuple(found.warnings),
        decisions=decisions,
        guessed=tuple(found.guessed),
    )
