"""Which columns hold the time, and the moments that they give together."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Findings
from plantwatch.sources.exports.patterns import Kind, kind_of
from plantwatch.sources.exports.sheet import Column, Sheet
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    HOUR,
    MINUTE,
    NO_TIME,
    SECOND,
    Timestamps,
    added,
    compose,
    offset_minutes,
    read_clock,
    read_moments,
)
from plantwatch.sources.exports.values.numbers import as_numbers
from plantwatch.sources.exports.vocabulary import names_time
from plantwatch.sources.settings import AUTO, setting


@dataclass(frozen=True)
class Timing:
    columns: list[Column]
    moments: Timestamps | None
    """None where the columns hold no dates, such as seconds since the start."""


def find_timing(sheet: Sheet) -> Timing:
    found, given = sheet.found, sheet.found.settings.time_column
    if not isinstance(given, str):
        columns = [sheet.named(name, "time_column") for name in given]
        moments = join_moments(columns, found.settings.time_format, found) if columns else None
        if columns and moments is None:
            raise unreadable(columns[0], found)
        return Timing(columns, moments)
    named = [column for column in sheet.columns if _is_named_as_time(column, found)]
    clocks = [column for column in sheet.columns if column.kind is Kind.CLOCK]
    dates = [column for column in sheet.columns if column.kind is Kind.MOMENT]
    # In a short file, the lines of a footer can outnumber the times.
    dates += [c for c in named if c.kind is Kind.TEXT and Kind.MOMENT in map(kind_of, c.sample)]
    # A query's own start and stop are the same in every row.
    dates.sort(key=lambda column: (not names_time(column.name), not varies(column), _is_dates(column)))
    numbers = [column for column in named if column.kind is Kind.NUMBER or found.settings.time_format != AUTO]
    first = sheet.columns[0]
    if (
        first.kind is Kind.NUMBER
        and first not in numbers
        and not found.is_sensor(first.name)
        and _hints_time(first)
    ):
        numbers.append(first)
    if not named and found.settings.time_format != AUTO:
        numbers.append(first)
    # A text column of other dates, such as the last calibration, must not outdo a number named as the time.
    rivals = (
        numbers + dates
        if dates and not names_time(dates[0].name) and not varies(dates[0])
        else dates + numbers
    )
    for column in rivals:
        columns = [column]
        if _is_dates(column):
            others = sorted(clocks, key=lambda clock: not names_time(clock.name))
            others += [other for other in named if other is not column and _is_clock(other)]
            others += [
                other for other in sheet.columns if other.word in vocabulary.CALENDAR[3] and _is_clock(other)
            ]
            columns += others[:1]
        moments = join_moments(columns, found.settings.time_format, found)
        if moments is not None:
            return _with_milliseconds(Timing(columns, _with_named_zone(moments, columns)), sheet)
    if calendar := _calendar(sheet):
        return Timing(calendar, join_moments(calendar, AUTO, found))
    if sum(kind_of(column.name) is Kind.MOMENT for column in sheet.columns) > len(sheet.columns) / 2:
        raise found.refusal(
            "the times run along the header. Transpose the table, so that each time has a row."
        )
    for column in named:
        if column.kind is Kind.TEXT:
            raise unreadable(column, found)
    for column in clocks[:1]:
        found.warn(
            "there are times of day but no dates, so the rows are only counted. Add a column of dates.",
            column=column.name,
        )
    return Timing(clocks[:1] + named, None)


def join_moments(columns: list[Column], pattern: str, found: Findings) -> Timestamps | None:
    """The moments in one column, in a date and a time of day, or in year, month, day and so on."""
    if len(columns) > 2:
        parts = np.array([as_numbers(column) for column in columns[:6]])
        valid = (np.abs(parts) < 10_000).all(axis=0)
        parts = np.where(valid, parts, 0)
        clock = sum(part * size for part, size in zip(parts[3:], (HOUR, MINUTE, SECOND), strict=False))
        return Timestamps({"": added(compose(*parts[:3].astype(np.int64)), np.rint(clock).astype(np.int64))})
    if len(columns) == 2 and "%" in pattern:
        text = pc.binary_join_element_wise(
            columns[0].text, columns[1].text, pc.cast(" ", columns[0].text.type)
        )
        return read_moments(Column(columns[0].name, text, columns[0].lines), pattern, found)
    moments = read_moments(columns[0], pattern, found)
    if moments is None or len(columns) == 1:
        return moments
    clock, offsets = read_clock(columns[1])
    # Reports give the date once a day. A row takes the one above only while the time of day keeps rising.
    rows = np.arange(len(clock))
    same_day = ~columns[0].filled & (clock != NO_TIME) & (clock > np.roll(clock, 1))
    dated = np.maximum.accumulate(np.where(same_day, 0, rows))
    return Timestamps({order: added(days[dated], clock) for order, days in moments.by_order.items()}, offsets)


def unreadable(column: Column, found: Findings) -> Exception:
    cell, line = column.first(column.filled)
    return found.refusal(
        f"{cell} is not a time that can be read. Write times as 2025-03-01 14:30:00, give their pattern in "
        f"{setting('time_format')}, or set {setting('time_column')} to another column or none.",
        line,
        column.name,
    )


def varies(column: Column) -> bool:
    return column.is_timestamps or len(set(column.sample)) > 1


def _is_dates(column: Column) -> bool:
    """Whether the column gives days only. A workbook gives them as midnights."""
    if column.is_timestamps:
        return not (column.cells.drop_null().cast("int64").to_numpy() % DAY).any()
    return (
        sum(
            bool(re.search(r"[1-9]\d?:\d|:\d?[1-9]|^\d{9}|^\d{5}[.,]\d*[1-9]", cell))
            for cell in column.sample
        )
        == 0
    )


def _is_clock(column: Column) -> bool:
    pattern = r"\d{1,6}|0?[.,]\d+|\d+e-\d+|\d\d?\.\d\d(\.\d\d)?|(1899-12-3.|1900-01-01).*"
    return column.word not in {"date", "datum"} and all(re.fullmatch(pattern, cell) for cell in column.sample)


def _hints_time(column: Column) -> bool:
    """A first column of numbers may be the time under another name, but never `RUN_TIME`, which is a totaliser."""
    if not column.name or re.search("stamp|epoch|unix|utc|date|serial|edat$", column.word):
        return True
    numbers = as_numbers(column)
    steps = np.diff(numbers)
    return bool(len(steps) > 1 and numbers[0] > 1e9 and steps[0] > 0 and (steps == steps[0]).mean() > 0.9)


def _is_named_as_time(column: Column, found: Findings) -> bool:
    if not names_time(column.name) or column.kind is Kind.EMPTY or found.is_sensor(column.name):
        return False
    if column.word not in {"t", "dt", "ts", "temps", "tid"} or column.kind in (Kind.MOMENT, Kind.CLOCK):
        return True
    # These are as often a temperature or total solids, so the numbers must run like a clock.
    steps = np.diff(as_numbers(column))
    return bool(
        len(steps) > 1 and np.median(steps) and np.isclose(steps, np.median(steps), 0.1, 0).mean() > 0.9
    )


def _calendar(sheet: Sheet) -> list[Column]:
    columns = []
    for words in vocabulary.CALENDAR:
        column = next((column for column in sheet.columns if column.word in words), None)
        if column is None or column.kind is not Kind.NUMBER:
            break
        columns.append(column)
    return columns if len(columns) >= 3 else []


def _with_named_zone(moments: Timestamps, columns: list[Column]) -> Timestamps:
    """Heed a zone in the header, as in `Time (UTC)` or `Date Time, GMT+01:00`."""
    zone = re.search(r"(?i)(?<![a-z])(utc|gmt)( ?[+-][0-9:]+)?(?![a-z])", " ".join(c.name for c in columns))
    if not zone or moments.offsets is not None:
        return moments
    return replace(moments, offsets=np.full(len(columns[0].lines), offset_minutes(zone[0])))


def _with_milliseconds(timing: Timing, sheet: Sheet) -> Timing:
    column = next((column for column in sheet.columns if column.word in vocabulary.MILLISECONDS), None)
    if column is None or timing.moments is None:
        return timing
    values = np.nan_to_num(as_numbers(column))
    if ((values < 0) | (values > 999)).any():
        return timing
    extra: Ints = (values * 1000).astype(np.int64)
    by_order = {
        order: np.where(times == NO_TIME, times, times + extra)
        for order, times in timing.moments.by_order.items()
    }
    return Timing([*timing.columns, column], Timestamps(by_order, timing.moments.offsets))
