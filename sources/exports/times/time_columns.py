"""Find the columns that hold the time, and read each row's time from them."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet, kind_of
from plantwatch.sources.exports.times.calendar_columns import (
    find_calendar_columns,
    is_day_of_year,
    join_calendar,
)
from plantwatch.sources.exports.times.date_order import resolve_date_order
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    NO_TIME,
    Timestamps,
    offset_minutes,
    parse_time_of_day,
    parse_timestamps,
)
from plantwatch.sources.exports.values.numbers import as_numbers
from plantwatch.sources.exports.vocabulary import is_time_name
from plantwatch.sources.settings import AUTO, setting


def read_times(sheet: Sheet) -> tuple[list[Column], Ints | None, Floats | None]:
    """The columns of the time, and each row's local time and UTC offset. Columns without dates give no times."""
    columns, timestamps = _find_timestamps(sheet)
    if timestamps is None:
        return columns, None, None
    return columns, resolve_date_order(timestamps, columns[0], sheet.context), timestamps.offsets


def _find_timestamps(sheet: Sheet) -> tuple[list[Column], Timestamps | None]:
    context, given = sheet.context, sheet.context.settings.time_column
    if not isinstance(given, str):
        columns = [sheet.named(name, "time_column") for name in given]
        timestamps = _joined(columns, context) if columns else None
        if columns and timestamps is None:
            raise unreadable_time_error(columns[0], context)
        return columns, timestamps
    named = [column for column in sheet.columns if _is_named_as_time(column, context)]
    clocks = [column for column in sheet.columns if column.kind is CellKind.TIME_OF_DAY]
    dates = [column for column in sheet.columns if column.kind is CellKind.TIMESTAMP]
    # In a short file, the lines of a footer can outnumber the times.
    dates += [c for c in named if c.kind is CellKind.TEXT and CellKind.TIMESTAMP in map(kind_of, c.sample)]
    # A query's own start and stop are the same in every row.
    dates.sort(key=lambda column: (not is_time_name(column.name), not varies(column), _is_dates(column)))
    if len(dates) > 1 and dates[1].key in ("date", "datum") and _is_dates(dates[1]) and _is_clock(dates[0]):
        dates.pop(0)  # a time of day such as 18.05.00 also looks like a date
    has_format, first = context.settings.time_format != AUTO, sheet.columns[0]
    numbers = [column for column in named if column.kind is CellKind.NUMBER or has_format]
    if first not in numbers and ((has_format and not named) or _hints_time(first, context)):
        numbers.append(first)
    # A column of other dates, such as the last calibration, ranks below a number named as the time.
    are_other_dates = dates and not is_time_name(dates[0].name) and not varies(dates[0])
    for column in numbers + dates if are_other_dates else dates + numbers:
        columns = [column]
        if _is_dates(column):
            others = sorted(clocks, key=lambda clock: not is_time_name(clock.name))
            others += [other for other in named if other is not column and _is_clock(other)]
            others += [
                other for other in sheet.columns if other.key in vocabulary.CALENDAR[3] and _is_clock(other)
            ]
            columns += others[:1]
        timestamps = _joined(columns, context)
        if timestamps is not None:
            return _with_milliseconds(columns, _with_named_zone(timestamps, columns), sheet)
    if calendar := find_calendar_columns(sheet):
        return calendar[0], Timestamps({"": calendar[1]})
    if sum(kind_of(column.name) is CellKind.TIMESTAMP for column in sheet.columns) > len(sheet.columns) / 2:
        raise context.error(
            "the times run along the header. Transpose the table, so that each time has a row."
        )
    for column in named:
        if column.kind is CellKind.TEXT:
            raise unreadable_time_error(column, context)
    for column in clocks[:1]:
        context.at(column=column.name).warn(
            "there are times of day but no dates, so the rows are only counted. Add a column of dates."
        )
    return clocks[:1] + named, None


def _joined(columns: list[Column], context: ReadContext) -> Timestamps | None:
    """Combine one column, a date and a time of day, or year, month, day and so on, into timestamps."""
    pattern = context.settings.time_format
    if len(columns) > 2 or (len(columns) == 2 and is_day_of_year(columns)):
        return Timestamps({"": join_calendar(columns, "%j" in pattern or is_day_of_year(columns))})
    if len(columns) == 2 and "%" in pattern:
        digits = 6 if pattern.endswith("%H%M%S") else 4 if pattern.endswith("%H%M") else 0
        clock_text = pc.utf8_lpad(columns[1].text, digits, "0")  # loggers write 00:10 as 10
        text = pc.binary_join_element_wise(columns[0].text, clock_text, pc.cast(" ", columns[0].text.type))
        return parse_timestamps(Column(columns[0].name, text, columns[0].lines), pattern, context)
    timestamps = parse_timestamps(columns[0], pattern, context)
    if timestamps is None or len(columns) == 1:
        return timestamps
    clock, offsets = parse_time_of_day(columns[1])
    # Reports give the date once a day. A row takes the one above only while the time of day keeps rising.
    rows = np.arange(len(clock))
    same_day = ~columns[0].filled & (clock != NO_TIME) & (clock > np.roll(clock, 1))
    dated = np.maximum.accumulate(np.where(same_day, 0, rows))
    return Timestamps({order: days[dated] for order, days in timestamps.by_order.items()}, offsets).later(
        clock
    )


def unreadable_time_error(column: Column, context: ReadContext) -> Exception:
    return column.error(
        column.filled,
        f"is not a time that can be read. Write times as 2025-03-01 14:30:00, give their pattern in "
        f"{setting('time_format')}, or set {setting('time_column')} to another column or none.",
        context,
    )


def varies(column: Column) -> bool:
    return column.is_timestamps or len(set(column.sample)) > 1


def _is_dates(column: Column) -> bool:
    """Whether the column gives days only. A workbook gives them as midnights."""
    if column.is_timestamps:
        return not (column.cells.drop_null().cast("int64").to_numpy() % DAY).any()
    return not any(
        re.search(r"[1-9]\d?:\d|:\d?[1-9]|^\d{9}|^\d{5}[.,]\d*[1-9]", cell) for cell in column.sample
    )


def _is_clock(column: Column) -> bool:
    pattern = r"\d{1,6}|0?[.,]\d+|\d+e-\d+|\d\d?\.\d\d(\.\d\d)?|(1899-12-3.|1900-01-01).*"
    return column.key not in {"date", "datum"} and all(re.fullmatch(pattern, cell) for cell in column.sample)


def _hints_time(column: Column, context: ReadContext) -> bool:
    """Whether a first column of numbers holds times under an unusual name. `RUN_TIME`, a totaliser, does not."""
    if column.kind is not CellKind.NUMBER or context.is_sensor(column.name):
        return False
    if not column.name or re.search("stamp|epoch|unix|utc|date|serial|edat$", column.key):
        return True
    numbers = as_numbers(column)
    steps = np.diff(numbers)
    return bool(len(steps) > 1 and numbers[0] > 1e9 and steps[0] > 0 and (steps == steps[0]).mean() > 0.9)


def _is_named_as_time(column: Column, context: ReadContext) -> bool:
    if not is_time_name(column.name) or column.kind is CellKind.EMPTY or context.is_sensor(column.name):
        return False
    is_time = column.kind in (CellKind.TIMESTAMP, CellKind.TIME_OF_DAY)
    if is_time or column.key not in {"t", "dt", "ts", "temps", "tid"}:
        return True
    # These names as often mean temperature or total solids, so the numbers must rise evenly.
    steps = np.diff(as_numbers(column))
    return bool(
        len(steps) > 1 and np.median(steps) and np.isclose(steps, np.median(steps), 0.1, 0).mean() > 0.9
    )


def _with_named_zone(timestamps: Timestamps, columns: list[Column]) -> Timestamps:
    """Apply a zone named in the header, as in `Time (UTC)` or `Date Time, GMT+01:00`."""
    zone = re.search(r"(?i)(?<![a-z])(utc|gmt)( ?[+-][0-9:]+)?(?![a-z])", " ".join(c.name for c in columns))
    if not zone or timestamps.offsets is not None:
        return timestamps
    return replace(timestamps, offsets=np.full(len(columns[0].lines), offset_minutes(zone[0])))


def _with_milliseconds(
    columns: list[Column], times: Timestamps, sheet: Sheet
) -> tuple[list[Column], Timestamps]:
    for column in [column for column in sheet.columns if column.key in vocabulary.MILLISECONDS][:1]:
        values = np.nan_to_num(as_numbers(column))
        if ((values >= 0) & (values <= 999)).all():
            return [*columns, column], times.later((values * 1000).astype(np.int64))
    return columns, times
