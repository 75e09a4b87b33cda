"""Turns stored and arriving readings into the rows that are due. Times are the project's, in microseconds.

The grid is derived. After a restart or a change of monitor it is built again from the store, from the cursor on, so
the scores are those of one long run.

A reading that comes after its row was given out is stored and counted, but not scored. But if most sensors send more
than three earlier rows, the source has gone back: a file came late, old rows are replayed, or a clock was set back.
Those rows are then scored as a new recording.
"""

import time
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints, stretches
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import UNKNOWN, History
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.serving.collecting.collector import Collector, Received
from plantwatch.serving.watching.cursor import Cursor, number_of
from plantwatch.serving.watching.points import PointReader, grid_of
from plantwatch.serving.watching.progress import Progress
from plantwatch.serving.watching.rows import NEVER, NO_POINTS, GridRows, Points, RowBuilder
from plantwatch.sources.live.newest import MAX_STRAYS
from plantwatch.sources.merge import index_of
from plantwatch.store.readings.batch import Batch

MAX_BEHIND = 100_000
RECENT_ROWS = (
    25_000  # of a watched file, are kept for the next monitor, which may need more than the present one
)


class LiveRows:
    def __init__(self, collector: Collector, reader: ProjectReader, cursor: Cursor) -> None:
        self._collector, self._reader, self._cursor = collector, reader, cursor
        self.first = NEVER
        """Until a row has been scored, those up to this time are not wanted."""
        self._time, self._is_export = collector.readings.time, collector.connection.is_export
        self.late = 0
        """Readings that came too late to be scored. Whoever tells of them sets this back."""

    def restart(self, monitor: Monitor, is_asked: bool = False) -> None:
        """Go on from the cursor with `monitor`'s grid. If the source `is_asked` for stored rows, wait for those."""
        collector, cursor = self._collector, self._cursor
        self.grid = grid = grid_of(monitor, self._reader, collector.connection)
        self.points = PointReader(
            grid, self._reader, collector.readings.sensors, self._time, not self._is_export
        )
        self._scale = 1000 if grid.has_times else 1
        self._floor = self.first if cursor.last is None else number_of(cursor.last) // self._scale
        # Some rows before the first new one are built again, since it may repeat them.
        self._builder = self._new_builder(max(NEVER, self._floor - (grid.max_gap + 2) * grid.step))
        if cursor.last is not None:
            age = time.time() - (cursor.outage.arrived or time.time())
            self._builder.progress.resume(self._floor, age, time.monotonic())
        self._behind, self._is_asked, self._is_first_run = NO_POINTS, is_asked, cursor.last is None
        self._kept_rows = max(monitor.history_rows, RECENT_ROWS)
        self.forget_old()
        if cursor.last is not None and not self._is_export:  # the source may have gone back before this run
            recent = self.points.read(collector.readings.recent())
            self._behind = recent.take(_trailing(grid.ticks(recent.times) < self._floor))
        self._has_stored = bool(collector.readings.files)
        stored = () if is_asked else collector.since_time(self._floor - grid.context, grid.lasting)
        self._replay: Iterator[Batch] | None = iter(stored)

    @property
    def newest(self) -> int | None:
        """The tick that the source's time has reached."""
        newest = self._builder.progress.newest
        return None if newest is None else int(self.grid.ticks(np.array(newest)))

    @property
    def is_waiting(self) -> bool:
        return bool(len(self._builder.pending.times))

    @property
    def is_replaying(self) -> bool:
        return self._replay is not None

    def replayed(self) -> History | None:
        """The next of the stored rows."""
        if (batch := next(self._replay or iter(()), None)) is None:
            self._replay = None
            return self._history(self._builder.through(self._floor))  # these wait for nothing any more
        points = self.points.read(batch)
        if not self._is_export:  # what lies beyond the cursor was scored before the source went back
            points = points.take((points.times <= self._floor) | self._are_unscored(points.times))
        self._builder.add(points, batch.form.shape == "changes", now := time.monotonic())
        return self._history(self._builder.due(now, is_timed=False))

    def after(self, received: Received, asked_at: float, is_last: bool) -> History | None:
        """The rows that are due, now that all which had come by `asked_at` is `received`."""
        collector = self._collector
        for batch in received.new if not collector.disk_error and self._has_stored else ():
            self._count_late(batch)
        for batch in received.delivered if self._is_export or self._is_asked else received.new:
            points = self._after_going_back(
                self.points.read(batch), received.is_backlog and self._is_first_run
            )
            self._builder.add(points, batch.form.shape == "changes", time.monotonic())
        if collector.has_caught_up:
            self._is_asked, self._has_stored = False, True
        if collector.has_ended:
            return self._history(self._builder.through(-NEVER))
        if is_last:
            return self._history(self._builder.finish())
        is_timed = not (received.has_more or collector.problem)
        return self._history(self._builder.due(asked_at, received.alive_until, is_timed))

    def are_new(self, index: pd.Index) -> Flags:
        """Which of the rows that were given out are to be scored."""
        times = index.asi8 if self.grid.has_times else index.to_numpy()
        return self._are_unscored(times) if self._is_export else times > self._floor

    def stored_before(self, start: int, after: int | None, count: int) -> Iterator[History]:
        """The stored rows between the times `after` and `start`, a recording at a time. At most about `count`."""
        grid, readings = self.grid, self._collector.readings
        if (last := readings.last_before(start)) is None:
            return
        after = max(NEVER if after is None else after, last - (count + 1) * grid.step)
        builder, stop = self._new_builder(after), start - grid.step
        standing = readings.standing_before(after - grid.context, grid.lasting)
        for batch in chain(standing, readings.since(after - grid.context, stop + 1)):
            yield from self._recordings(builder.through(int(batch.times.min(initial=stop)) - 1))
            builder.add(self.points.read(batch), batch.form.shape == "changes", 0)
        yield from self._recordings(builder.through(stop))

    def forget_old(self) -> None:
        """Of a watched file, keep only the rows that a warm-up may need."""
        if self._is_export and self._cursor.last is not None:
            self._collector.kept_from = (
                number_of(self._cursor.last) // self._scale - self._kept_rows * self.grid.step
            )
            self._collector.readings.drop_before(self._collector.kept_from)

    def _new_builder(self, after: int) -> RowBuilder:
        return RowBuilder(self.grid, Progress(self.grid.step, self.grid.patience, self._time.now), after)

    def _are_unscored(self, times: Ints) -> Flags:
        return self._cursor.is_new(self.grid.ticks(times) * self._scale)

    def _count_late(self, batch: Batch) -> None:
        times = self._time.converted(batch.times, batch.form.is_zoned)
        is_late = (times <= max(self._builder.given_until, self._floor)) & batch.is_good
        if is_late.any():
            self.late += int((~self._are_unscored(times[is_late])).sum())

    def _after_going_back(self, points: Points, is_first_backlog: bool) -> Points:
        """If the source has gone back, start again from there. Returns the readings to go on with."""
        collector, old = self._collector, self._builder
        is_behind = points.times <= max(old.given_until, self._floor)
        if self._is_export:
            self._behind, is_behind = NO_POINTS, is_behind & self._are_unscored(points.times)
        elif (
            collector.disk_error
            or is_first_backlog
            or (collector.connection.has_history and collector.is_follower)
        ):
            return points  # these were asked for, or are sent again
        elif not is_behind.all() or len(self._behind.times) > MAX_BEHIND:
            # Only what has come since the last reading in time counts.
            self._behind, is_behind = NO_POINTS, _trailing(is_behind)
        if not is_behind.any():
            return points
        behind = self._behind = self._behind.plus(points.take(is_behind))
        if not self._has_gone_back(behind):
            return points
        if not self._is_export:
            collector.notices.append(
                f"The times of {collector.connection.name} have gone back, so its rows are scored as a new recording. "
                "Check its clock. If that follows summer time, set ingest.time_zone."
            )
        self._builder, self._floor, self._behind, self.late = self._new_builder(NEVER), NEVER, NO_POINTS, 0
        return behind.plus(points.take(~is_behind)).plus(old.pending) if self._is_export else behind

    def _has_gone_back(self, behind: Points) -> bool:
        ticks = self.grid.ticks(behind.times)
        rows = pd.Series(ticks).groupby(behind.columns).nunique()
        if (rows > MAX_STRAYS).sum() <= len(self.grid.sensors) / 2:
            return False
        if self._are_unscored(behind.times).mean() > 0.5:
            return True
        # Late readings fill rows that had none. A clock that was set back gives rows their second readings.
        stored = self._collector.readings.since(int(ticks.min()) - self.grid.step + 1, int(ticks.max()) + 1)
        return sum(len(self.points.read(batch).times) for batch in stored) > 1.5 * len(ticks)

    def _recordings(self, rows: GridRows | None) -> Iterator[History]:
        if (history := self._history(rows)) is not None:
            for part in stretches(history.recording):
                yield History(history.readings.iloc[part], history.marks.iloc[part], history.step)

    def _history(self, rows: GridRows | None) -> History | None:
        if rows is None:
            return None
        grid, (ticks, values, recording) = self.grid, rows
        if grid.has_times:
            index, step = index_of(ticks, bool(self._time.is_zoned)), pd.Timedelta(microseconds=grid.step)
        else:
            index, step, recording, values = pd.Index(ticks), None, values[:, -1].astype(int), values[:, :-1]
        readings = pd.DataFrame(values, index, self.points.columns, copy=False)
        return History(readings, pd.DataFrame({"recording": recording, "label": UNKNOWN}, index), step)


def _trailing(flags: Flags) -> Flags:
    """The true flags after the last false one."""
    return np.logical_and.accumulate(flags[::-1])[::-1]
