"""The feed of a connected source. It keeps what it reads, so that one connection serves `watch` and retraining."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.history import UNKNOWN, History
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.batch import Batch
from plantwatch.serving.collecting.collector import Collector, Received
from plantwatch.serving.collecting.connection import SQL, Connection
from plantwatch.serving.collecting.points import PointReader, grid_of
from plantwatch.serving.collecting.rows import NEVER, NO_POINTS, GridRows, Points, RowBuilder
from plantwatch.serving.watching.feed import Arrival
from plantwatch.sources.exports.times.timestamps import DAY, SECOND
from plantwatch.sources.live.newest import MAX_STRAYS
from plantwatch.sources.merge import index_of

PENDING_SECONDS = 0.1  # between two looks at a row that waits
NOTICE_SECONDS = 3600
NAMING_SECONDS = 10  # after the first reading, for all sensors to show themselves
MAX_EARLIER = 100_000


@dataclass(frozen=True)
class FeedOptions:
    """The flags of `watch` that matter to a connected source."""

    table: str | None = None
    query: str | None = None
    since: str | None = None
    from_start: bool = False
    model: str | None = None


class ConnectedFeed:
    """After a restart it first gives the rows that were stored but not scored."""

    def __init__(
        self,
        project: Project | None,
        connection: Connection,
        reader: ProjectReader,
        once: bool,
        options: FeedOptions,
    ) -> None:
        self.name, self.key, self.has_ended = connection.name, connection.key, False
        self._collector = Collector(
            project or Project(Path.cwd()), connection, reader, keeps=project is not None
        )
        self._reader, self._once, self._options = reader, once, options
        self._since = self._collector.time.parse(options.since) if options.since else None
        self._stored: Iterator[Batch] = iter(())
        self._earlier = NO_POINTS
        """Readings from before the first row, since the last that came in time."""
        self._resumed = -NEVER
        """After a restart, the time from which the source is read again. What is new since then may be late."""
        self.problem: str | None = None
        self._late, self._next_notice = 0, 0.0
        self._heard_at: float | None = None
        self._has_checked_names = False

    @property
    def skipped(self) -> int:
        return self._collector.skipped

    def start(self, monitor: Monitor, after: Any) -> None:
        collector, has_history = self._collector, self._collector.connection.has_history
        if not collector.take_store():
            log.info(f"Another process keeps the readings of {self.name}, so this one only scores them.")
        self._use(monitor)
        # With --since or --from-start, the source is asked again for rows that may be stored.
        is_asked = after is None and bool(self._since or self._options.from_start)
        if after is not None:
            start, self._scored_until = collector.time.of(after), after.value // 1000
        else:
            start = self._since or (None if is_asked else collector.end_of_history())
            self._scored_until = NEVER if start is None else self._points.time_of(start) - is_asked
        grid = self._points.grid
        # Rows before the first new one are built again, since their readings may still stand in it.
        reach = grid.step * (grid.max_gap + 2 + max((steps or 0 for steps in grid.held.values()), default=0))
        again = None if start is None else start - pd.Timedelta(microseconds=reach)
        self._first = self._scored_until - (grid.max_gap + 2) * grid.step if start else NEVER
        self._builder = RowBuilder(grid, time.monotonic(), self._first)
        is_read_again = has_history and (is_asked or not (collector.keeps and collector.store.files))
        if not (is_asked and has_history):
            self._stored = collector.store.since(again, grid.lasting)
        earliest = pd.Timestamp(0, tz="UTC") if is_asked else None
        role = "" if collector.keeps else f"watch {self._options.model}"
        collector.open((again or earliest) if is_read_again else None, role)
        if after is not None and has_history and collector.since and not is_read_again:
            self._resumed = self._points.time_of(collector.since)
        if after is None and start and has_history and not is_asked:
            log.info(
                f"The project's readings end at {start}. To score earlier rows of {self.name}, give --since."
            )

    def poll(self, wait: float, monitor: Monitor) -> Arrival | None:
        if monitor is not self._monitor:
            self._switch(monitor)
        collector, asked_at = self._collector, time.monotonic()
        if (stored := next(self._stored, None)) is not None:
            received = Received(stored, stored.take(slice(0)), has_more=True)
        else:
            received = collector.poll(
                min(wait, PENDING_SECONDS) if len(self._builder.pending.times) else wait
            )
            self.problem = collector.problem
            if self._once and self.problem:
                raise PlantwatchError(f"Nothing can be read from {self.name}: {self.problem.rstrip('.')}.")
        now = time.monotonic()
        self._take(received, now)
        if self._once and stored is None and collector.has_caught_up:
            self.has_ended = True
            limit = max(int(time.time() * SECOND) + DAY, (self._builder.progress.newest or 0) + DAY)
            rows = self._builder.finish(limit)
        else:
            alive_until = received.alive_until and self._points.time_of(
                pd.Timestamp(received.alive_until * 1000, tz="UTC")
            )
            # More may have arrived while a slow disk stored these readings.
            rows = self._builder.due(asked_at, alive_until, is_timed=not (received.has_more or self.problem))
        self._check_names(now, received)
        return self._arrival(rows) if rows else None

    def take_notices(self) -> list[str]:
        notices, self._collector.notices = self._collector.notices, []
        if self._late and (self.has_ended or time.monotonic() >= self._next_notice):
            kept = " They are stored for retraining." if self._collector.keeps else ""
            notices.append(
                f"{self.name}: {counted(self._late, 'reading')} came too late to be scored.{kept} To wait longer, "
                "set the source's `wait` in connections.yaml."
            )
            self._late, self._next_notice = 0, time.monotonic() + NOTICE_SECONDS
        return notices

    def close(self) -> None:
        self._collector.close()

    def _use(self, monitor: Monitor) -> None:
        collector, self._monitor = self._collector, monitor
        grid = grid_of(monitor, self._reader, collector.connection.wait)
        self._points = PointReader(grid, self._reader, collector.sensors, collector.time)

    def _switch(self, monitor: Monitor) -> None:
        """Go on with another monitor, whose sensors and grid may differ."""
        old, points, now = self._builder, self._points, time.monotonic()
        self._use(monitor)
        if self._points.grid == old.grid:
            self._points = points
            return
        grid, self._earlier = self._points.grid, NO_POINTS
        last_tick = old.given_until - (old.given_until - grid.phase) % grid.step
        self._builder = RowBuilder(grid, now, last_tick)
        places = {name: place for place, name in enumerate(grid.sensors)}
        kept = old.standing.plus(old.pending)
        kept = kept._replace(
            columns=np.array([places.get(name, -1) for name in old.grid.sensors])[kept.columns]
        )
        self._builder.add(kept.take(kept.columns >= 0), points.is_on_change, now)
        if old.given_until > NEVER:  # for the sensors that are new to the monitor
            moment = self._collector.time.moment(last_tick, self._points.is_zoned)
            for standing in self._collector.store.standing_before(moment, grid.lasting):
                self._builder.add(self._points.read(standing), standing.form.shape == "changes", now)

    def _take(self, received: Received, now: float) -> None:
        builder, points = self._builder, self._points.read(received.batch)
        on_change = received.batch.form.shape == "changes"
        done_until = max(builder.given_until, self._scored_until)
        if (points.times <= done_until).any():
            new = self._points.read(received.new)
            expected_after = min(self._resumed, max(self._first, self._scored_until))
            is_late = (new.times > expected_after) & (new.times <= done_until)
            self._late += int(is_late.sum()) if self._collector.keeps else 0
            self._note_earlier(new.take(new.times <= self._first))
        if self._has_gone_back(points):
            log.warning(
                f"The times of {self.name} have gone back, so its rows are scored as a new recording."
            )
            points = self._earlier.plus(points.take(points.times > self._first))
            self._earlier, self._scored_until, self._first = NO_POINTS, NEVER, int(points.times.min()) - 1
            self._builder = RowBuilder(builder.grid, now)
        self._builder.add(points, on_change, now)
        if self._first == NEVER and len(points.times):
            self._first = int(points.times.min()) - 1

    def _note_earlier(self, points: Points) -> None:
        collector = self._collector
        if collector.connection.has_history and collector.since and not collector.has_caught_up:
            points = points.take(points.times < self._points.time_of(collector.since))
        if collector.connection.kind != SQL and len(self._earlier.times) < MAX_EARLIER:
            self._earlier = self._earlier.plus(points)

    def _has_gone_back(self, points: Points) -> bool:
        """Whether the source now sends only times before its first row, as a replay or a reset clock does."""
        earlier = self._earlier
        if not len(earlier.times):
            return False
        if points.times.max(initial=NEVER) > self._first and points.times[-1] > self._first:
            self._earlier = NO_POINTS
            return False
        steps = np.unique(np.column_stack([earlier.columns, self._points.grid.ticks(earlier.times)]), axis=0)
        return bool(np.bincount(steps[:, 0]).max() > MAX_STRAYS)

    def _check_names(self, now: float, received: Received) -> None:
        """Say once which of the monitor's sensors the source lacks."""
        if self._has_checked_names:
            return
        if self._heard_at is None and len(received.batch):
            self._heard_at = now
        if self._heard_at is None or not (now > self._heard_at + NAMING_SECONDS or self.has_ended):
            return
        self._has_checked_names = True
        try:
            for message in sensor_changes(self._monitor.sensors, self._points.names):
                log.warning(message)
        except PlantwatchError as error:
            if self._once:
                raise PlantwatchError(f"{self.name}: {error}") from None
            self._collector.notices.append(f"{self.name}: {error}")

    def _arrival(self, rows: GridRows) -> Arrival | None:
        is_new = rows.ticks > self._scored_until
        if not is_new.any():
            return None
        grid, index = self._points.grid, index_of(rows.ticks[is_new], self._points.is_zoned)
        readings = pd.DataFrame(rows.values[is_new], index, self._points.columns, copy=False)
        marks = pd.DataFrame({"recording": rows.recording[is_new], "label": UNKNOWN}, index)
        return Arrival(History(readings, marks, pd.Timedelta(microseconds=grid.step)))
