"""Times that are spread over columns: year, month, day, hour and so on, or year, day of the year and hhmm."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet
from plantwatch.sources.exports.times.timestamps import (
    DAY,
    HOUR,
    MINUTE,
    NO_TIME,
    SECOND,
    add_times,
    compose_date,
    parse_time_of_day,
)
from plantwatch.sources.exports.values.numbers import as_numbers

_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _SECOND = (
    full | short for full, short in zip(vocabulary.CALENDAR, vocabulary.SHORT_CALENDAR, strict=True)
)
_HHMM_NAME = re.compile(r"hhmm(ss)?|hourminute|hourmin|hrmin|hrmn|time|utc|gmt|[a-z]{1,2}[sd]t")


def find_calendar_columns(sheet: Sheet) -> tuple[list[Column], Ints] | None:
    """Return the columns that give the time together, and the times. None if the sheet has no such columns."""
    if not any(column.name for column in sheet.columns):
        return _find_unnamed(sheet)
    left = [column for column in sheet.columns if column.kind in (CellKind.NUMBER, CellKind.TIME_OF_DAY)]

    def take(words: frozenset[str], after: Column | None = None) -> Column | None:
        for column in left:
            # A short name such as `min` or `mm` counts only directly after the larger unit.
            follows = after is None or sheet.columns.index(column) == sheet.columns.index(after) + 1
            is_full = any(_key(column) in full for full in vocabulary.CALENDAR)
            if _key(column) in words and (is_full or follows) and column.kind is CellKind.NUMBER:
                left.remove(column)
                return column
        return None

    year, month, day = take(_YEAR), take(_MONTH), take(_DAY)
    date = [year, month, day] if month and day else [year, take(vocabulary.DAY_OF_YEAR) or day]
    columns = [column for column in date if column]
    if len(columns) < len(date) or any(sheet.context.is_sensor(column.name) for column in columns):
        return None  # a monitor that was trained on these as sensors goes on without times
    for words in (_HOUR, _MINUTE, _SECOND):
        if not (column := take(words, columns[-1])):
            break
        columns.append(column)
    if len(columns) == len(date):
        columns += [c for c in left if c.kind is CellKind.TIME_OF_DAY or _is_named_hhmm(c)][:1]
        if len(columns) > len(date) and (seconds := take(_SECOND, columns[-1])):
            columns.append(seconds)
    times = join_calendar(columns, has_day_of_year=len(date) == 2)
    # Year and day without a month may be anything, unless they give each row its own time.
    is_plausible = (times != NO_TIME).mean() > 0.5 and (
        len(date) == 3 or _key(columns[1]) in vocabulary.DAY_OF_YEAR or len(columns) > 2 or _rise(times)
    )
    return (columns, times) if is_plausible else None


def is_day_of_year(columns: Sequence[Column]) -> bool:
    """Whether the second of these columns, which the user named as the time, counts the days of the year."""
    year, second = (np.median(_whole(column)) for column in columns[:2])
    named = _key(columns[1]) in vocabulary.DAY_OF_YEAR | _DAY
    return bool(1700 < year < 2260 and (named or (len(columns) > 2 and second > 12)))


def join_calendar(columns: Sequence[Column], has_day_of_year: bool) -> Ints:
    """Combine the columns of the date, and then either hour, minute and second or one time of day."""
    year = _whole(columns[0])
    year = np.where((year >= 0) & (year < 100), year + np.where(year < 69, 2000, 1900), year)
    if has_day_of_year:
        day, ones = _whole(columns[1]), np.ones(len(year), dtype=np.int64)
        dates = add_times(compose_date(year, ones, ones), (day - 1) * DAY)
        dates = np.where((day >= 1) & (dates < compose_date(year + 1, ones, ones)), dates, NO_TIME)
    else:
        dates = compose_date(year, _whole(columns[1]), _whole(columns[2]))
    clock = columns[2 if has_day_of_year else 3 :]
    if not clock or (dates == NO_TIME).all():
        return dates
    if clock[0].kind is CellKind.TIME_OF_DAY:
        return add_times(dates, parse_time_of_day(clock[0])[0])
    parts = [_numbers(column) for column in clock]
    hours = _key(clock[0]) in _HOUR or not (has_day_of_year or _is_named_hhmm(clock[0]))
    if np.nanmedian(np.nan_to_num(parts[0])) > 24 or not (hours or (parts[0] % 1 > 0).any()):
        if (parts[0][dates != NO_TIME] > 2400).mean() > 0.05 or _key(clock[0]) == "hhmmss":
            parts = [parts[0] // 100, parts[0] % 100]
        parts = [parts[0] // 100, np.where(parts[0] % 100 < 60, parts[0] % 100, np.nan), *parts[1:]]
    total = np.sum([part * size for part, size in zip(parts, (HOUR, MINUTE, SECOND), strict=False)], axis=0)
    # Loggers write midnight as 2400, and some count hours from 1.
    valid = (total >= 0) & (total <= DAY + HOUR)
    return add_times(dates, np.where(valid, np.rint(np.where(valid, total, 0)).astype(np.int64), NO_TIME))


def repeating_the_time(columns: Sequence[Column], times: Ints) -> list[Column]:
    """Return the columns that only repeat a part of `times`, such as the month. They may be in another zone."""
    parts = [
        (_YEAR, "year", 0),
        (_MONTH, "month", 0),
        (_DAY, "day", 0),
        (_DAY | vocabulary.DAY_OF_YEAR, "day_of_year", 0),
        (_HOUR, "hour", 24),
        (_MINUTE, "minute", 60),
        (_SECOND, "second", 60),
        (vocabulary.WEEKDAY, "day_of_week", 7),
    ]
    rows = np.unique(np.linspace(0, len(times) - 1, 1000).astype(int))
    index = pd.DatetimeIndex(times[rows].view("datetime64[us]"))
    shifted = [index + pd.Timedelta(hours=hours) for hours in (0, -14, 14)]

    def repeats(column: Column, part: str, cycle: int) -> bool:
        values = _numbers(column.take(rows))
        if not cycle:
            return bool(np.any([getattr(each, part) == values for each in shifted], axis=0).mean() > 0.9)
        # A zone, summer time or counting from 1 shifts every value alike.
        shifts = np.sort(np.unique((values - getattr(index, part)) % cycle, return_counts=True)[1])
        in_range = (values >= 0) & (values <= cycle) & (values % 1 == 0)
        return bool(in_range.mean() > 0.9 and shifts[-2:].sum() > 0.9 * len(rows))

    found = [
        column
        for column in columns
        if column.kind is CellKind.NUMBER
        and any(_key(column) in words and repeats(column, part, cycle) for words, part, cycle in parts)
    ]
    are_short = all(any(column.key in words for words in vocabulary.SHORT_CALENDAR) for column in found)
    return [] if len(found) == 1 and are_short else found  # a lone abbreviation may be a sensor


def _find_unnamed(sheet: Sheet) -> tuple[list[Column], Ints] | None:
    """Find a logger's date in the first columns of a file without a header. A table number may come before it."""
    filled = sheet.filled
    if filled.sum() < 3 or "column 2" in sheet.context.remembered.get("sensors", ()):
        return None
    first = list(sheet.columns[:8])
    for start in range(min(2, len(first) - 3)):
        years = _whole(first[start])[filled]
        if ((years >= 1980) & (years <= 2100)).mean() < 0.9 or (start and len(set(first[0].sample)) > 1):
            continue
        year, second, *rest = first[start:]
        # Each layout: the columns to join, whether the second is the day of the year, and how many it takes up.
        layouts = [([year, *rest[:count]], False, count + 2) for count in (3, 4, 5)]
        layouts += [([year, second, *rest[:count]], False, count + 2) for count in (1, 2, 3, 4)]
        layouts += [([year, second, *rest[:count]], True, count + 2) for count in (1, 2)]
        days = join_calendar([year, second], has_day_of_year=True)
        for columns, has_day_of_year, width in layouts:
            if start + width >= len(sheet.columns) or any((_numbers(c) % 1 > 0).any() for c in columns):
                continue
            times = join_calendar(columns, has_day_of_year)
            if _rise(times[filled]) and (second in columns or (times // DAY == days // DAY).mean() > 0.9):
                hours = _numbers(sheet.columns[start + width])  # some files repeat the time as decimal hours
                width += int((np.abs(hours - times % DAY / HOUR) < 0.01)[filled].all() and (hours > 0).any())
                return list(sheet.columns[: start + width]), times
    return None


def _rise(times: Ints) -> bool:
    return bool(
        (times != NO_TIME).mean() > 0.95 and (times[1:] > times[:-1]).sum() >= 0.95 * (len(times) - 1)
    )


def _key(column: Column) -> str:
    """The name without a unit in brackets or Campbell's suffix, as in `Day_RTM`."""
    return vocabulary.normalise(re.split(r"[(\[]|_RTM", column.name)[0])


def _is_named_hhmm(column: Column) -> bool:
    values = _whole(column)
    is_named = bool(_HHMM_NAME.fullmatch(_key(column))) or "hhmm" in column.key
    return is_named and ((values >= 0) & (values == _numbers(column)) & (values % 100 < 60)).mean() > 0.9


def _numbers(column: Column) -> Floats:
    values = as_numbers(column)
    return np.where(np.abs(values) < 250_000, values, np.nan)


def _whole(column: Column) -> Ints:
    return np.nan_to_num(_numbers(column), nan=-1).astype(np.int64)
