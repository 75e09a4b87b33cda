"""Turns stored and arriving readings into the rows that are due. Times are the project's, in microseconds.

The grid is derived. After a restart or a change of monitor it is built again from the store, from the cursor on, so
the scores are those of one long run.

A reading that comes after its row was given out is stored and counted, but not scored. But if most sensors send more
than three earlier rows and nothing newer, the source has gone back: a file came late, old rows are replayed, or a
clock was set back. Those rows are then scored as a new recording. A gap that a historian fills at once is only late.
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
KEPT_ROWS = 25_000  # at least, where readings are kept only for a warm-up: the next monitor may need more than this one
CHECKED_ROWS = 1000  # so far behind the cursor, a file's rows are compared with the stored ones


class LiveRows:
    def __init__(self, collector: Collector, reader: ProjectReader, cursor: Cursor, is_learnt: bool) -> None:
        """Unless the stored readings are learnt from, they are kept only for as long as a warm-up may need them."""
        self.collector, self._reader, self._cursor, self._is_learnt = collector, reader, cursor, is_learnt
        self._time, self._is_export = collector.readings.time, collector.connection.is_export
        self.first = NEVER
        """Until a row has been scored, those up to this time are not wanted."""
        self.late = 0
        """Readings that came too late to be scored. Whoever tells of them sets this back."""

    def restart(self, monitor: Monitor, is_asked: bool = False, is_regridded: bool = False) -> None:
        """Go on from the cursor. If the source `is_asked` for the stored rows after it, wait for those.

        If a file `is_regridded`, all its rows seem new to the store, and are not counted as late.
        """
        collector, cursor = self.collector, self._cursor
        self.grid = grid = grid_of(monitor, self._reader, collector.connection, cursor.file_clock)
        self.points = PointReader(
            grid, self._reader, collector.readings.sensors, self._time, not self._is_export
        )
        self._scale, self._kept_rows = 1000 if grid.has_times else 1, max(monitor.history_rows, KEPT_ROWS)
        self._is_first_run = not self._has_cursor
        self._floor = self.first if self._is_first_run else number_of(cursor.last) // self._scale
        # Some rows before the first new one are built again, since it may repeat them.
        self._builder = self._new_builder(max(NEVER, self._floor - (grid.max_gap + 2) * grid.step))
        self._behind, self._times_behind, self._is_asked = NO_POINTS, 0, is_asked
        self._counts_late = not (self._is_first_run or is_regridded)
        if not self._is_first_run:
            self._builder.progress.resume(self._floor, time.time() - (cursor.outage.arrived or time.time()))
        if not (self._is_first_run or self._is_export):  # the source may have gone back before this run
            recent = self.points.read(collector.readings.recent())
            self._behind = recent.take(_trailing(grid.ticks(recent.times) < self._floor))
            self._times_behind = len(np.unique(grid.ticks(self._behind.times)))
        self._replay: Iterator[Batch] | None = chain(
            self._stored(self._floor, self._floor + 1 if is_asked else -NEVER), list(collector.unstored)
        )
        self.forget_old()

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
        # What is scored beyond the cursor came before the source went back.
        self._add(points.take((points.times <= self._floor) | self._are_unscored(points.times)), batch)
        return self._history(self._builder.due(time.monotonic(), is_timed=False))

    def after(self, received: Received, asked_at: float, is_last: bool) -> Iterator[History | None]:
        """The rows that are due, now that all which had come by `asked_at` is `received`."""
        collector, done = self.collector, max(self._builder.given_until, self._floor)
        for batch in received.new if self._counts_late and not collector.disk_error else ():
            self.late += int(
                (batch.is_good & (self._time.converted(batch.times, batch.form.is_zoned) <= done)).sum()
            )
        for batch in received.delivered if self._is_export or self._is_asked else received.new:
            points = self.points.read(batch)
            is_behind = self._note_behind(points, received.is_backlog and self._is_first_run)
            if is_behind.any() and self._has_gone_back():
                if not self._is_export:  # a file's later rows come after the earlier ones, as in `detect`
                    self._add(points.take(~is_behind), batch)
                    yield self._history(self._builder.finish())
                points = self._go_back(points.take(~is_behind))
            self._add(points, batch)
        if collector.has_caught_up:
            self._is_asked, self._counts_late = False, True
        if is_last and (collector.has_ended or self._is_first_run):  # nothing speaks against rows of the past
            self._builder.progress.believe(self._builder.pending.times, any_time=collector.has_ended)
        is_timed = not (received.has_more or collector.problem)
        due = (
            self._builder.finish() if is_last else self._builder.due(asked_at, received.alive_until, is_timed)
        )
        yield self._history(due)

    def are_new(self, index: pd.Index) -> Flags:
        """Which of the rows that were given out are to be scored."""
        times = index.asi8 if self.grid.has_times else index.to_numpy()
        return self._are_unscored(times) if self._is_export else times > self._floor

    def stored_before(self, start: int, after: int | None, count: int) -> Iterator[History]:
        """The stored rows between the times `after` and `start`, in pieces that have no gap. At most about `count`."""
        if (last := self.collector.readings.last_before(start)) is None:
            return
        after = max(NEVER if after is None else after, last - (count + 1) * self.grid.step)
        builder, stop = self._new_builder(after), start - self.grid.step
        for batch in chain(self._stored(after, stop + 1), [None]):
            until = stop if batch is None else int(batch.times.min(initial=stop)) - 1
            if (history := self._history(builder.through(until))) is not None:
                for rows in stretches(history.recording):
                    yield History(history.readings.iloc[rows], history.marks.iloc[rows], history.step)
            if batch is not None:
                builder.add(self.points.read(batch), batch.form.shape == "changes", 0)

    def forget_old(self) -> None:
        if not self._is_learnt and self._has_cursor:
            last, readings = number_of(self._cursor.last) // self._scale, self.collector.readings
            readings.drop_before(last - self._kept_rows * self.grid.step)
            if self._is_export:
                self.collector.kept_from = (
                    last - (CHECKED_ROWS if readings.files else self._kept_rows) * self.grid.step
                )

    @property
    def _has_cursor(self) -> bool:
        """Whether a row has been scored, and has a time or a number as the grid's do."""
        return self._cursor.last is not None and isinstance(self._cursor.last, str) == self.grid.has_times

    def _stored(self, after: int, stop: int) -> Iterator[Batch]:
        """The readings that matter to the rows after one time and before another."""
        readings, start = self.collector.readings, after - self.grid.context
        return chain(readings.standing_before(start, self.grid.lasting), readings.since(start, stop))

    def _new_builder(self, after: int) -> RowBuilder:
        progress = Progress(self.grid.step, self.grid.patience, self._time.now, self._is_export)
        return RowBuilder(self.grid, progress, after)

    def _add(self, points: Points, batch: Batch) -> None:
        self._builder.add(points, batch.form.shape == "changes", time.monotonic())

    def _are_unscored(self, times: Ints) -> Flags:
        return self._cursor.is_new(self.grid.ticks(times) * self._scale)

    def _note_behind(self, points: Points, is_asked_for: bool) -> Flags:
        """Gather the earlier readings that have come since the last one in time. Returns which of `points` they are."""
        is_behind = points.times <= max(self._builder.given_until, self._floor)
        if not is_behind.all() or len(self._behind.times) > MAX_BEHIND:
            self._behind, self._times_behind = NO_POINTS, 0
        if self._is_export:
            is_behind &= self._are_unscored(points.times)
        else:  # on a full disk, a repeat cannot be told from a new reading
            is_behind = _trailing(is_behind) & (not is_asked_for and not self.collector.disk_error)
        if is_behind.any():
            self._behind, self._times_behind = (
                self._behind.plus(points.take(is_behind)),
                self._times_behind + 1,
            )
        return is_behind

    def _has_gone_back(self) -> bool:
        behind, ticks = self._behind, self.grid.ticks(self._behind.times)
        if (pd.Series(ticks).groupby(behind.columns).nunique() > MAX_STRAYS).sum() <= len(
            self.grid.sensors
        ) / 2:
            return False
        if self._are_unscored(behind.times).mean() > 0.5:
            if self._is_export or not self.collector.connection.has_history:
                return True
            is_in_gap = bool(self._cursor.scored) and ticks.min() * self._scale > self._cursor.scored[0][0]
            return is_in_gap and self._times_behind > MAX_STRAYS
        # Late readings fill rows that had none. A clock that was set back gives rows their second readings.
        stored = self.collector.readings.since(int(ticks.min()) - self.grid.step + 1, int(ticks.max()) + 1)
        return sum(len(self.points.read(batch).times) for batch in stored) > 1.5 * len(ticks)

    def _go_back(self, later: Points) -> Points:
        """Start again from the readings that are behind. Returns all to go on with."""
        old, behind = self._builder, self._behind
        self._builder, self._floor, self._behind, self.late = self._new_builder(NEVER), NEVER, NO_POINTS, 0
        if self._is_export:
            self._builder.progress.lead = old.progress.lead and old.progress.lead + self.grid.step
            return behind.plus(later).plus(old.pending)
        self.collector.notices.append(
            f"The times of {self.collector.connection.name} have gone back, so its rows are scored as a new "
            "recording. Check its clock. If that follows summer time, set ingest.time_zone."
        )
        return behind

    def _history(self, rows: GridRows | None) -> History | None:
        if rows is None:
            return None
        ticks, values, recording = rows
        if self.grid.has_times:
            index, step = (
                index_of(ticks, bool(self._time.is_zoned)),
                pd.Timedelta(microseconds=self.grid.step),
            )
        else:
            index, step, recording, values = pd.Index(ticks), None, values[:, -1].astype(int), values[:, :-1]
        readings = pd.DataFrame(values, index, self.points.columns, copy=False)
        return History(readings, pd.DataFrame({"recording": recording, "label": UNKNOWN}, index), step)


def _trailing(flags: Flags) -> Flags:
    """The true flags after the last false one."""
    return np.logical_and.accumulate(flags[::-1])[::-1]
