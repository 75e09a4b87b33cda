"""Read one export: open it, find its times, labels and sensors, and return a table.

A file without readings is skipped with a warning if others have some. The files in a zip are merged. Parquet has
its times in a column or in pandas' index, and in messages about it a line is a row.

What happens to rows that are not plain readings:

- Titles, export details or units around the header, in the first 300 lines: left out, with a note.
- Group names above a header that repeats a name: joined to it, as in `Pump 1 Flow`.
- The header of an SMA inverter or a Yokogawa recorder: sensors are named by channel or tag, as in `E-Total`, `0001
  Min`.
- A title above rows without a header: left out. The columns are numbered, as in `column 7`.
- An empty row: left out.
- Comments, totals, a repeated header, WinCC's `$RT_` rows: left out, with a note.
- No readable time: left out, with a warning. More than 3 rows and 2% of the file stop the reading.
- Too few cells: the last columns are missing, with a warning.
- Too few cells in a last row without a line end: left out as still being written, with a warning.
- "Resize to show all values" and other signs of an export cut short: a warning.
- An error message, too many cells, an unclosed quote, a second table: the reading stops.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import counted, listed
from plantwatch.models.timeseries.history import UNKNOWN
from plantwatch.sources import limits
from plantwatch.sources.disk_arrays import gathered
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.formats.open_file import open_sheets
from plantwatch.sources.exports.multi_file import read_together
from plantwatch.sources.exports.sensor_names import name_by_file
from plantwatch.sources.exports.shapes.non_data_rows import report_dropped_rows
from plantwatch.sources.exports.shapes.tall import TallColumns, find_tall, read_tall
from plantwatch.sources.exports.shapes.time_value_pairs import split_pairs
from plantwatch.sources.exports.shapes.wide import is_ignored, read_wide
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet, kind_of, to_mask
from plantwatch.sources.exports.times.calendar_columns import repeating_the_time
from plantwatch.sources.exports.times.duplicates import RowSorter
from plantwatch.sources.exports.times.time_columns import read_times, unreadable_time_error
from plantwatch.sources.exports.times.time_zones import to_utc
from plantwatch.sources.exports.times.timestamps import NO_TIME
from plantwatch.sources.exports.times.wrong_clocks import plausible_rows
from plantwatch.sources.exports.values.labels import find_labels
from plantwatch.sources.exports.values.missing_codes import without_isolated_codes
from plantwatch.sources.merge import merge, table_of, unify_letter_case
from plantwatch.sources.settings import AUTO, IngestSettings, parse_step, setting
from plantwatch.sources.table import Table


def read_export(path: Path, settings: IngestSettings, remembered: Mapping[str, Any] | None = None) -> Table:
    """Read one file into a table sorted by time. `remembered` decisions resolve its ambiguities."""
    context = ReadContext(str(path), settings, remembered or {})
    sheets: list[Sheet] = []
    for sheet in open_sheets(Path(path), context):
        sheets += split_pairs(sheet)
        if sheet.context is not context:
            context.notes.extend(sheet.context.notes)
            context.warnings.extend(sheet.context.warnings)
    if len(sheets) > 1 and (dated := list(filter(_has_times, sheets))):
        undated = [sheet.context for sheet in sheets if sheet not in dated]  # notes or summaries
        context.notes.extend(part.message("has no times, and is left out.") for part in undated)
        sheets = dated
    if not sheets:
        raise context.no_readings("it holds no readings. Export it again.")
    tables, skipped = read_together(sheets, read_sheet, context.remembered)
    # A single table is named later, when the files beside it are known.
    table = merge(name_by_file(tables, context.remembered) if len(tables) > 1 else tables, context.name)
    notes, warnings = (*context.notes, *table.notes), (*context.warnings, *skipped, *table.warnings)
    table = replace(table, notes=tuple(dict.fromkeys(notes)), warnings=tuple(dict.fromkeys(warnings)))
    return unify_letter_case([table], context.remembered.get("sensors", ()))[0]


def _has_times(sheet: Sheet) -> bool:
    return len(sheet.lines) > 0 and any(
        column.kind is CellKind.TIMESTAMP or vocabulary.is_time_name(column.name) for column in sheet.columns
    )


def read_sheet(sheet: Sheet, remembered: Mapping[str, Any]) -> Table:
    """Find a sheet's times, labels and sensors."""
    context = replace(sheet.context.for_part(sheet.context.name), remembered=remembered)
    sheet = Sheet(sheet.columns, context)
    if not sheet.filled.any():
        raise context.no_readings("there are names but no rows of readings. Export a period that has some.")
    clock, times, offsets = read_times(sheet)
    if times is None:
        valid = _rows_with_values(sheet)
        report_dropped_rows(sheet, valid, "number")
        skipped = f" Left out, as it gives no dates: {listed(c.name for c in clock)}." if clock else ""
        context.note(
            f"no column holds times, so the rows are counted; see {setting('time_column')}.{skipped}"
        )
    else:
        valid = (times != NO_TIME) & ~_wincc_status_rows(sheet)
        if not valid.any():
            raise unreadable_time_error(clock[0], context)
        report_dropped_rows(sheet, valid, "readable time")
        context.decisions["time_column"] = [column.name for column in clock]
        if len(clock) > 2:
            titles = listed(map(sheet.title, clock), 9)
            context.note(f"the time is read from {titles}; see {setting('time_column')}.")
    if not valid.all():
        places, sheet = list(map(sheet.columns.index, clock)), sheet.take(valid)
        clock = [sheet.columns[place] for place in places]
        times, offsets = (None if part is None else part[valid] for part in (times, offsets))  # type: ignore[assignment]

    columns, labels, _ = sensor_columns(sheet, clock, times)
    if times is None:
        return _finish(None, False, read_wide(columns, sheet), labels, context)
    tall = find_tall(columns, times, sheet)
    keep = plausible_rows(times, clock[0], context, is_tall=tall is not None)
    times, zoned = to_utc(times, offsets, clock[0], context, tall.sensors()[1] if tall else None)
    if tall:
        return _pivot(tall, times, zoned, keep, labels, sheet)
    sorter = RowSorter()
    times, readings, labels = sorter.sort(times, read_wide(columns, sheet), labels, keep, sheet.lines)
    sorter.report(zoned, context)
    return _finish(times, zoned, readings, labels, context)


def sensor_columns(
    sheet: Sheet, clock: list[Column], times: Ints | None
) -> tuple[list[Column], Ints | None, list[Column]]:
    """The columns beside `clock` that may hold readings, each row's label, and the columns of labels."""
    context, columns = sheet.context, [column for column in sheet.columns if column not in clock]
    if ignored := [column.name for column in columns if is_ignored(column.name, context)]:
        context.note(f"left out by {setting('ignore_columns')}: {listed(ignored)}.")
        columns = [column for column in columns if column.name not in ignored]
    labels, label_columns = find_labels(columns, context)
    columns = [column for column in columns if column not in label_columns]
    doubtful = [column for column in columns if not context.is_sensor(column.name)]
    if repeating := [] if times is None else repeating_the_time(doubtful, times):
        context.note(
            f"these columns only repeat parts of the time, and are left out: {listed((c.name for c in repeating), 9)}; "
            f"see {setting('keep_columns')}."
        )
    return [column for column in columns if column not in repeating], labels, label_columns


def _rows_with_values(sheet: Sheet) -> Flags:
    """Return which rows of a sheet without times hold readings."""
    valid = np.zeros(len(sheet.lines), dtype=bool)
    for column in sheet.columns:
        if column.is_numbers:
            valid |= column.filled
        elif column.kind is CellKind.NUMBER:
            valid |= to_mask(pc.match_substring_regex(column.text, r"^[-+−]?[.,]?[0-9]"))
    first = sheet.columns[0]
    if not first.is_numbers:
        words, places = first.factorized
        valid &= ~np.array([vocabulary.normalise(word) in vocabulary.SUMMARY for word in words])[places]
    if not valid.any():
        raise sheet.context.no_readings(
            f"it holds neither times nor numbers. If it is a table of readings, set {setting('separator')} or "
            f"{setting('header_row')}; if not, move it out of the data folder."
        )
    for row in np.flatnonzero(~valid & sheet.filled)[:10_000].tolist():
        # Without times, leaving out a row of missing readings would shift all later rows.
        valid[row] = all(
            (vocabulary.normalise(cell) in vocabulary.NO_READING and "`" not in cell)
            or kind_of(cell) is CellKind.TIME_OF_DAY
            for cell in sheet.row(row)
        )
    if len(sheet.columns) == 1:
        first_row, last_row = np.flatnonzero(valid)[[0, -1]]
        valid[first_row:last_row] |= ~sheet.filled[first_row:last_row]
    return valid


def _wincc_status_rows(sheet: Sheet) -> Flags:
    """Return WinCC's `$RT_` rows, which log its own starts and stops as if they were tags."""
    for column in sheet.columns:
        if column.key == "varname":
            return to_mask(pc.starts_with(column.text, "$RT_"))
    return np.zeros(len(sheet.lines), dtype=bool)


def _pivot(
    tall: TallColumns, times: Ints, zoned: bool, keep: Flags, labels: Ints | None, sheet: Sheet
) -> Table:
    context, sorter = sheet.context, RowSorter()
    logged = {
        name: sorter.sort(times[rows], {name: values}, None, keep[rows], sheet.lines[rows])
        for name, (rows, values) in read_tall(tall, sheet).items()
    }
    sorter.report(zoned, context)
    step = 1
    if len(np.unique(times)) * len(logged) > limits.CELLS and context.settings.step != AUTO:
        # Many tags with times of their own make a table that is nearly all empty. The grid needs far less.
        step = round(parse_step(context.settings.step).total_seconds() * 1e6)
        context.note(
            f"too many distinct times to keep; each is moved on to the next step of {context.settings.step}."
        )
    times = -(-times // step) * step
    index = np.unique(times[keep])
    limits.check_cells(context.name, len(index), len(logged))
    readings = {name: np.full(len(index), np.nan) for name in logged}
    for name, (own_times, own, _) in logged.items():
        readings[name][np.searchsorted(index, -(-own_times // step) * step)] = own[name]
    if labels is not None:
        rows, labels = labels[keep], np.full(len(index), UNKNOWN)
        np.maximum.at(labels, np.searchsorted(index, times[keep]), rows)
    else:
        rows = np.arange(len(index))
        tags = [Column(name, pa.array(values, from_pandas=True), rows) for name, values in readings.items()]
        labels, label_columns = find_labels(tags, context)
        readings = {tag.name: readings[tag.name] for tag in tags if tag not in label_columns}
    return replace(_finish(index, zoned, readings, labels, context), sparse=True)


def _finish(
    times: Ints | None, zoned: bool, readings: dict[str, Floats], labels: Ints | None, context: ReadContext
) -> Table:
    if not readings:
        raise context.no_readings(
            f"no column holds readings. If they are states written as words, name them in {setting('on_words')} "
            f"and ingest.off_words. If the file is a table of numbers, set {setting('separator')} or "
            f"{setting('header_row')}; if it is an incident log, name it incidents.csv."
        )
    if "time" in readings:
        raise context.error("a sensor cannot be named 'time'. Rename it.")
    readings = without_isolated_codes(readings, times, context)
    rows = len(next(iter(readings.values())))
    table = table_of(times, zoned, list(readings), gathered(readings.values(), len(readings), rows), labels)
    late = {name: values for name, values in readings.items() if not np.isfinite(values[:1]).any()}
    if dead := [name for name, values in late.items() if not np.isfinite(values).any()]:
        context.warn(f"{counted(len(dead), 'sensor')} without a single reading: {listed(dead)}.")
    decisions = {
        key: value
        for key, value in context.decisions.items()
        if key not in context.guessed or isinstance(value, dict)
    }
    return replace(
        table,
        name=context.name,
        notes=tuple(context.notes),
        warnings=tuple(context.warnings),
        decisions=decisions,
        guessed=tuple(context.guessed),
    )
