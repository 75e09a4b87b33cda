"""Polls a table for new rows. Rows that are committed late are found by counting the recent rows again.

Local times repeat for an hour in autumn. Both passes are delivered, in the order in which their rows were inserted.
All the rows of one time are then in one delivery.
"""

import time
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from datetime import timedelta
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import PlantwatchError, suggest, warn
from plantwatch.sources.exports.diagnostics import quoted
from plantwatch.sources.exports.times.timestamps import HOUR, NO_TIME
from plantwatch.sources.live.base import Delivery
from plantwatch.sources.live.newest import newest_trusted
from plantwatch.sources.live.sql.database import (
    ColumnsChangedError,
    Database,
    Rows,
    SqlSettings,
    UnreachableError,
)
from plantwatch.sources.live.sql.layout import READING_KEYS, RowTimes, TableLayout, fitting_settings
from plantwatch.sources.settings import IngestSettings

SAMPLE_ROWS, PAGE_CELLS = 1000, 200_000
HOUR_CELLS = 1_000_000  # an hour that repeats is read at once, unless it is larger
RECOUNTED_ROWS = 50_000  # so many are cheap to count, however far back they reach
RECOUNT_SHARE = 0.05  # of the time that may go into counting


@dataclass(frozen=True)
class _Window:
    """Rows that have been read: those from one value of the time column to just before another."""

    start: Any
    stop: Any
    rows: int
    until: int
    """The time of `stop`."""


class SqlSource:
    """A `Source` for a table or a query. It reads a page at a time, so no query holds a lock for long."""

    def __init__(
        self, name: str, url: str, options: dict[str, Any], folder: Path, project: IngestSettings
    ) -> None:
        """`project` holds the `ingest` settings, some of which may suit the table."""
        known = [*SqlSettings.model_fields, *READING_KEYS]
        for key in options.keys() - known:
            raise PlantwatchError(f"there is no setting '{key}'. {suggest(str(key), known)}")
        self.name, self._project = name, project
        self.problem: str | None = None
        self._reading = {key: value for key, value in options.items() if key in READING_KEYS}
        IngestSettings.parse(self._reading)
        self._settings = SqlSettings.parse({key: options[key] for key in options.keys() - READING_KEYS})
        self._every = positive_duration(self._settings.every, "every")
        self._overlap = positive_duration(self._settings.overlap, "overlap")
        self._database = Database(url, self._settings, folder)
        self._layout: TableLayout | None = None
        self._columns: list[str] = []
        self._since: pd.Timestamp | None = None
        self._cursor: Any = None
        """The value of the time column from which the next page starts."""
        self._windows: deque[_Window] = deque()
        self._repeats_until = NO_TIME
        """No window is forgotten up to this time, since a second pass may still add to any of them."""
        self._unreadable: set[Any] = set()
        self._next_query = self._next_count = 0.0

    def open(self, since: pd.Timestamp | None) -> None:
        self._since = since
        try:
            self._understand()
        except UnreachableError as error:
            self.problem = f"the database does not answer: {error}"

    def poll(self, wait: float) -> Delivery:
        pause = self._next_query - time.monotonic()
        time.sleep(max(0, min(wait, pause)))
        if pause > wait:
            return Delivery()
        delivery = Delivery()
        try:
            if layout := self._layout or self._understand():
                self._go_back_for_late_rows(layout)
                delivery = self._page(layout)
            self.problem = None
        except ColumnsChangedError:
            self._layout, delivery.has_more = None, True
        except UnreachableError as error:
            self.problem = f"the database does not answer: {error}"
        except PlantwatchError as error:
            self.problem = str(error).rstrip(".")
        self._next_query = 0 if delivery.has_more else time.monotonic() + self._every.total_seconds()
        return delivery

    def confirm(self) -> None:
        """Does nothing: the database keeps its rows."""

    def close(self) -> None:
        self._database.close()

    def _understand(self) -> TableLayout | None:
        """Decide what the columns mean. That must wait while the table is empty."""
        self._columns, sample = self._database.sample(SAMPLE_ROWS)
        if not sample:
            return None
        settings = IngestSettings.parse(fitting_settings(self._project, self._columns) | self._reading)
        layout = TableLayout(self.name, self._columns, sample, settings)
        if len(sample) == SAMPLE_ROWS:  # a table that was filled tag by tag has shown only one
            sample = self._database.ends(layout.time_column, SAMPLE_ROWS // 2)
            layout = TableLayout(self.name, self._columns, sample, settings)
        self._layout = layout
        for message in layout.warnings:
            warn(message)
        if not layout.is_ordered:
            warn(
                f"{self.name}: the database cannot sort the times in {quoted(layout.time_column)}, so much of the "
                "table is read again for each new row. Convert them to timestamps with --query."
            )
        elif self._since is not None and self._cursor is None:
            self._cursor = layout.cell_before(layout.start_of(self._since))
        return layout

    def _page(self, layout: TableLayout) -> Delivery:
        rows, is_full = self._whole_times(layout)
        delivery = Delivery(
            is_zoned=layout.is_zoned,
            on_change=self._settings.on_change,
            is_wide=layout.is_wide,
            has_more=is_full,
        )
        if not rows:
            return delivery
        timing, cells = layout.times(rows), [row[layout.time_place] for row in rows]
        times = timing.times
        unreadable = [cells[row] for row in np.flatnonzero(times == NO_TIME)]
        fresh = [cell for cell in unreadable if cell not in self._unreadable]
        delivery.skipped = [f"{quoted(cell)} is not a time that can be read" for cell in fresh]
        self._unreadable = set(unreadable) or self._unreadable
        first = NO_TIME + 1 if self._since is None else layout.start_of(self._since)
        if timing.repeats.any():
            rows, times = self._as_inserted(cells, timing, is_full, layout)
        if len(wanted := np.flatnonzero(times >= first).tolist()):
            delivery.readings = layout.readings([rows[row] for row in wanted], times[wanted])
        self._advance(cells, timing, is_full, layout)
        return delivery

    def _as_inserted(
        self, cells: list[Any], timing: RowTimes, is_full: bool, layout: TableLayout
    ) -> tuple[Rows, Ints]:
        """Read a page again that holds some of the hour that repeats. Returns the rows and their times.

        The rest of that hour comes with it, so that the first pass is whole before the second begins. Its earlier rows
        are not delivered, but help to tell the passes apart.
        """
        looks_back = layout.is_ordered and layout.is_zoned and timing.repeats[0]
        looks_ahead = layout.is_ordered and is_full and timing.repeats[-1]
        start = self._hour_around(int(timing.written[0]), layout)[0] if looks_back else None
        stop = self._hour_around(int(timing.written[-1]), layout)[1] if looks_ahead else None
        rows = self._database.as_inserted(layout.time_column, start or cells[0], cells[-1], stop)
        times, written, _ = layout.times(rows)
        return rows, np.where(written < timing.written[0], NO_TIME, times) if start else times

    def _hour_around(self, written: int, layout: TableLayout) -> tuple[Any, Any]:
        """The full hours before and after a time, as values of the time column. None if too many rows lie between."""
        start, stop = (layout.cell_at(written - written % HOUR + shift) for shift in (0, HOUR))
        if start and self._database.count(layout.time_column, start, stop) * len(self._columns) <= HOUR_CELLS:
            return start, stop
        return None, None

    def _whole_times(self, layout: TableLayout) -> tuple[Rows, bool]:
        """The next rows, and whether more follow. A full page holds more than one time, so the cursor can move."""
        limit = max(2, PAGE_CELLS // len(self._columns))
        while True:
            rows = self._database.rows(layout.time_column, self._cursor, limit)
            if len(rows) < limit or rows[0][layout.time_place] != rows[-1][layout.time_place]:
                return rows, len(rows) == limit
            limit *= 4

    def _advance(self, cells: list[Any], timing: RowTimes, is_full: bool, layout: TableLayout) -> None:
        """Move the cursor to the newest time, whose rows are read again since more of them may come."""
        times, row = timing.times, len(cells) - 1
        valid = times[times != NO_TIME]
        if layout.is_ordered and len(valid):
            recent = [window.until for window in list(self._windows)[-50:]]
            newest = newest_trusted([*recent, *valid.tolist()])
            trusted = np.flatnonzero((times != NO_TIME) & (times <= newest))
            row = int(trusted[-1]) if len(trusted) else 0
        elif layout.is_ordered:
            row = 0
        if is_full and cells[row] == cells[0]:
            row = len(cells) - 1
        if not (passed := cells.index(cells[row])):
            return
        self._windows.append(_Window(self._cursor, cells[row], passed, int(times[row])))
        self._cursor, spare = cells[row], sum(window.rows for window in self._windows) - RECOUNTED_ROWS
        oldest = int(times[row]) - self._overlap // timedelta(microseconds=1)
        if timing.repeats[row]:
            self._repeats_until = int(times[row]) + HOUR
        may_forget = layout.is_ordered and oldest > self._repeats_until
        while may_forget and self._windows[0].until < oldest and spare >= self._windows[0].rows:
            spare -= self._windows.popleft().rows

    def _go_back_for_late_rows(self, layout: TableLayout) -> None:
        """Move the cursor back to the first window whose number of rows has changed."""
        started, windows = time.monotonic(), list(self._windows)
        if not windows or not self._next_query or started < self._next_count:
            return
        totals = list(accumulate(window.rows for window in windows))

        def has_changed(last: int) -> bool:
            count = self._database.count(layout.time_column, windows[0].start, windows[last].stop)
            return count != totals[last]

        if has_changed(len(windows) - 1):
            first = bisect_left(range(len(windows) - 1), True, key=has_changed)
            self._cursor, self._windows = windows[first].start, deque(windows[:first])
        self._next_count = started + (time.monotonic() - started) / RECOUNT_SHARE
