"""What a table's columns mean. The reader of exports decides that once, from a sample of the rows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.formats.open_file import to_basic_type
from plantwatch.sources.exports.reader import sensor_columns
from plantwatch.sources.exports.shapes.tall import TallColumns, coalesced, find_tall
from plantwatch.sources.exports.shapes.wide import is_ignored, read_wide
from plantwatch.sources.exports.sheet import Column, Sheet, clean_name
from plantwatch.sources.exports.times.time_columns import read_times
from plantwatch.sources.exports.times.time_zones import repeating, zone_offsets
from plantwatch.sources.exports.times.timestamps import HOUR, MINUTE, NO_TIME, SECOND
from plantwatch.sources.exports.values.quality_flags import flagged_sensors, good_rows
from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.sql.database import Rows
from plantwatch.sources.settings import AUTO, IngestSettings, setting

CONTEXT_ROWS = 100
"""So many rows of the sample are read along with each page, so that a page of one row is read as the sample was."""

READING_KEYS = (
    "shape", "time_column", "time_format", "date_order", "time_zone", "tag_column", "value_column",
    "quality_column", "good_quality", "ignore_columns", "keep_columns",
)  # fmt: skip
"""The `ingest` settings that a SQL source may have too, with the same meaning."""
_FOR_ANY_TABLE = {
    "time_zone", "date_order", "good_quality", "keep_columns", "label_column", "on_words", "off_words",
}  # fmt: skip
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d|$)")
_EPOCH = datetime(1970, 1, 1)


class RowTimes(NamedTuple):
    times: Ints
    """NO_TIME where a time cannot be read."""
    written: Ints
    """The same on the table's own clock."""
    repeats: Flags
    """Whether a time has no offset, and is in the hour that repeats in autumn."""


class TableLayout:
    """Turns rows into readings. Times are in microseconds, and in UTC if `is_zoned`."""

    def __init__(self, name: str, names: list[str], sample: Rows, settings: IngestSettings) -> None:
        self._name, self._names, self._settings = name, names, settings
        spread = np.unique(np.linspace(0, len(sample) - 1, CONTEXT_ROWS).astype(int))
        self._sample = [sample[row] for row in spread]
        sheet = self._sheet(range(len(names)), sample)
        context, place = sheet.context, sheet.columns.index
        clock, times, offsets = read_times(sheet)
        if times is None:
            raise context.error(f"no column holds times. Name it in {setting('time_column')}.")
        self._clock = list(map(place, clock))
        self.is_zoned = offsets is not None or settings.time_zone != AUTO
        self.time_place = self._clock[0]
        self.time_column = names[self.time_place]
        first = int((times != NO_TIME).argmax())
        self._example = sample[first], int(times[first])

        columns, _, labels = sensor_columns(sheet, clock, times)
        tall = find_tall(columns, times, sheet)
        self.is_wide = tall is None
        self._tags, self._labels = [place(c) for c in tall.tags] if tall else [], [place(c) for c in labels]
        if tall:
            flags = {tall.quality: tall.values} if tall.quality else {}
            self._values = [place(column) for column in tall.values]
        else:
            flags, sensors = flagged_sensors(columns, sheet), read_wide(columns, sheet)
            self._values = [place(column) for column in columns if column.name in sensors]
        if not self._values:
            raise context.error(f"no column holds readings. For a tall table, set {setting('value_column')}.")
        self._flags = {place(flag): set(map(place, owners)) for flag, owners in flags.items()}
        self._keys = [column.key for column in sheet.columns]
        for flag in flags:
            good_rows(flag, self._keys, context)
        self._remembered = {
            key: value for key, value in context.decisions.items() if key in ("date_order", "quality")
        }
        self.warnings = list(dict.fromkeys(context.warnings))

    @property
    def is_ordered(self) -> bool:
        """Whether the database sorts the time column in order of time. It does not for text such as 31.01.2025."""
        cell = self._example[0][self.time_place]
        return not isinstance(cell, str) or bool(_ISO_DATE.match(cell)) or cell.isdecimal()

    def start_of(self, since: pd.Timestamp) -> int:
        """The first time to read. Without a zone, a second pass of the autumn hour may begin an hour before `since`."""
        if self.is_zoned:
            return int(since.value // 1000)
        time = int(since.tz_localize(None).value // 1000)
        return time - time % HOUR if repeating(np.array([time]), AUTO)[0] else time

    def cell_before(self, time: int) -> Any:
        """A value of the time column that no row from `time` on is below, or None if none is known."""
        row, written = self._example
        cell = row[self.time_place]
        if isinstance(cell, datetime) and cell.tzinfo:
            # A value without a zone would be read in the database's.
            return (_EPOCH + timedelta(microseconds=time)).replace(tzinfo=UTC)
        if self.is_zoned:  # the example may be in summer time
            time += written - int(self.times([row]).times[0]) - HOUR
        return self.cell_at(time)

    def cell_at(self, written: int) -> Any:
        """A time on the table's own clock as a value of the time column, rounded down. None if none is known."""
        row, its_time = self._example
        cell, moment = row[self.time_place], _EPOCH + timedelta(microseconds=written)
        if isinstance(cell, int | float | Decimal):
            units = [unit for unit in (SECOND, 1000, 1, 0.001) if abs(float(cell) * unit - its_time) < SECOND]
            return int((written - SECOND) // units[0]) if units else None
        if isinstance(cell, date):
            return moment if isinstance(cell, datetime) and len(self._clock) == 1 else moment.date()
        if form := _ISO_DATE.match(str(cell)):
            has_time = form[1] and len(self._clock) == 1
            return moment.isoformat(form[1], "minutes") if has_time else moment.date().isoformat()
        return None

    def times(self, rows: Rows) -> RowTimes:
        """In the hour that repeats in autumn, the order of `rows` tells the passes apart."""
        sheet = self._sheet(self._clock, [*self._sample, *rows], self._remembered)
        _, times, given = read_times(sheet)
        if times is None:
            return RowTimes(unknown := np.full(len(rows), NO_TIME), unknown, np.zeros(len(rows), dtype=bool))
        times, zone = times[len(self._sample) :], self._settings.time_zone
        offsets: Floats = np.full(len(rows), np.nan) if given is None else given[len(self._sample) :].copy()
        bare = ~np.isfinite(offsets) & (times != NO_TIME)
        repeats = bare & repeating(times, zone) if bare.any() else bare
        if not self.is_zoned:
            return RowTimes(times, times, repeats)
        if bare.any() and zone != AUTO:
            tags = self._tags_of(rows)[1][bare] if self._tags else None
            offsets[bare] = zone_offsets(_passes_apart(times, repeats)[bare], zone, tags)
        known = np.isfinite(offsets) & (times != NO_TIME)
        utc = np.where(known, times - (np.where(known, offsets, 0) * MINUTE).astype(np.int64), NO_TIME)
        return RowTimes(utc, times, repeats)

    def readings(self, rows: Rows, times: Ints) -> list[Reading]:
        """The readings of `rows`, whose `times` are known."""
        good: dict[int, Flags] = {}
        flags = self._sheet(self._flags, [*self._sample, *rows], self._remembered)
        for owners, flag in zip(self._flags.values(), flags.columns, strict=True):
            flagged = good_rows(flag, self._keys, flags.context)[len(self._sample) :]
            good |= {owner: flagged & good.get(owner, True) for owner in owners}
        nanoseconds = (times * 1000).tolist()
        found = self._by_column(rows, nanoseconds, self._labels, {})
        if self.is_wide:
            return self._by_column(rows, nanoseconds, self._values, good) + found
        is_good = good.get(self._values[0], np.ones(len(rows), dtype=bool))
        return self._by_tag(rows, nanoseconds, is_good) + found

    def _by_column(
        self, rows: Rows, times: list[int], places: list[int], good: dict[int, Flags]
    ) -> list[Reading]:
        columns = [(place, self._names[place], good.get(place)) for place in places]
        return [
            Reading(time, name, _value(row[place]) if is_good is None or is_good[number] else None)
            for number, (time, row) in enumerate(zip(times, rows, strict=True))
            for place, name, is_good in columns
            if row[place] is not None and row[place] != ""
        ]

    def _by_tag(self, rows: Rows, times: list[int], good: Flags) -> list[Reading]:
        tags, places = self._tags_of(rows)
        context = ReadContext(self._name, self._settings, {})
        wanted = [bool(tag) and not is_ignored(tag, context) for tag in tags]
        columns = coalesced(list(self._sheet(self._values, rows).columns))
        return [
            Reading(
                time, tags[tag] + (f".{column.name}" if len(columns) > 1 else ""), cell if is_good else None
            )
            for column in columns
            for time, tag, cell, is_good in zip(
                times, places.tolist(), column.cells.to_pylist(), good, strict=True
            )
            if wanted[tag]
        ]

    def _tags_of(self, rows: Rows) -> tuple[list[str], Ints]:
        """The tags, and each row's place among them."""
        return TallColumns(list(self._sheet(self._tags, rows).columns), [], None).sensors()

    def _sheet(self, places: Any, rows: Rows, remembered: dict[str, Any] | None = None) -> Sheet:
        lines = np.zeros(len(rows), dtype=np.int64)  # a table has no line numbers for messages to give
        columns = [
            Column(clean_name(self._names[place]), _cells([row[place] for row in rows]), lines)
            for place in places
        ]
        return Sheet(columns, ReadContext(self._name, self._settings, remembered or {}))


def fitting_settings(project: IngestSettings, names: Sequence[str]) -> dict[str, Any]:
    """Those of the project's `ingest` settings that suit a table with these columns. The rest are for its exports."""
    kept = project.model_dump(include=_FOR_ANY_TABLE)
    known = {name.casefold() for name in names}
    for key in ("time_column", "tag_column", "value_column", "quality_column"):
        given = getattr(project, key)
        if given and known.issuperset(map(str.casefold, [given] if isinstance(given, str) else given)):
            kept[key] = given
    return kept


def _passes_apart(times: Ints, repeats: Flags) -> Ints:
    """If the rows show the clock going back once, move each pass to an hour whose offset is the same, and is sure.

    That also places a tag that is logged in the second pass alone. Otherwise each tag's own order decides.
    """
    rows = np.flatnonzero(repeats)
    falls = rows[1:][np.diff(times[rows]) < -HOUR // 2]
    if len(falls) != 1:
        return times
    shift = np.where(np.arange(len(times)) < falls[0], -2 * HOUR, 2 * HOUR)
    return np.where(repeats & (np.abs(times - times[falls[0]]) < HOUR), times + shift, times)


def _value(cell: Any) -> float | str:
    return float(cell) if isinstance(cell, int | float | Decimal) else str(cell)


def _cells(values: list[Any]) -> Any:
    """A column's values as an Arrow array. A column of SQLite may mix types, and then becomes text."""
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        if (cells := to_basic_type(pa.array(values))) is not None:
            return cells
    return pa.array([None if value is None else str(value) for value in values], pa.large_string())
