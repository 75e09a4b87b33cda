"""The part of a run that `collect` lacks: it has the rows that are due scored, by the monitor that should.

- If the champion or a verdict changes, it switches to the new monitor, warmed up on the stored rows. An open alarm
  stays open.
- If the registry cannot be read, it goes on with its copy of the champion, and tells the start and the end of that.
- A source that is watched for the first time takes the place of those that have stopped, unless connections.yaml still
  names them. If its rows go on from theirs, so do their alarms.
- If the project's times gain or lose a time zone, so does the cursor. An open alarm then ends.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import partial

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.history import History
from plantwatch.project.connections import read_connections
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.collector import Received
from plantwatch.serving.verdicts.record import update_verdicts
from plantwatch.serving.watching.cursor import Cursor, number_of
from plantwatch.serving.watching.live_rows import LiveRows
from plantwatch.serving.watching.loop import retire
from plantwatch.serving.watching.updates import Updates
from plantwatch.serving.watching.watcher import NOTICE_SECONDS, Watcher
from plantwatch.store.alarms import open_alarms, select_alarms
from plantwatch.store.cursors import read_cursor, read_stream
from plantwatch.store.rows import copy_rows
from plantwatch.store.watchers import heartbeats, is_alive

PIECE_ROWS = 4096
NAMING_SECONDS = 10  # after the first reading, for all sensors to show themselves


class Scoring:
    def __init__(
        self,
        project: Project | None,
        rows: LiveRows,
        watcher: Watcher,
        updates: Updates,
        turn: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._project, self.rows, self.watcher, self._updates, self._turn = (
            project,
            rows,
            watcher,
            updates,
            turn,
        )
        self._collector, self._reporter, self._cursor = rows.collector, watcher.reporter, watcher.cursor
        self._away_since = self._next_notice = 0.0
        self._backlog_until: int | None = None
        self._dated = watcher.cursor.outage.last_usable
        self._heard_at: float | None = None
        self._open: str | None = None
        self._replaced: list[str] = []

    def start(self, away_since: float) -> None:
        """Take over from the last run, which had looked at the source until `away_since`."""
        self._away_since, store, key = away_since, self._reporter.store, self._reporter.heartbeat.key
        self.watcher.alarms.left_open = [alarm for alarm in open_alarms(store) if alarm.watcher == key]
        self.watcher.stream.restore(read_stream(store, key), self._cursor.row)
        self._end_alarm_by_verdict()
        self._extend_verdict()

    def replay(self) -> Iterator[None]:
        """Take up any new monitor, and score the stored rows that are due. It pauses whenever there is news."""
        self._take_updates(verdicts_only=False)
        while self.rows.is_replaying:
            with self._turn():
                history = self.rows.replayed()
            self._backlog_until = self.rows.newest
            yield from self._score(history)
            yield

    def take(self, received: Received, asked_at: float, is_last: bool) -> Iterator[None]:
        """Score the rows that are due after a poll."""
        if received.is_revised:
            self.rows.restart(self.watcher.chosen.monitor)
            return
        if received.clock and received.delivered:
            is_rezoned = self.use_zone(received.delivered[0].form.is_zoned)
            if is_rezoned or received.clock != self._cursor.file_clock:
                self._cursor.file_clock = received.clock
                self.rows.restart(self.watcher.chosen.monitor, is_asked=True, is_regridded=True)
                yield from self.replay()
        for history in self.rows.after(received, asked_at, is_last):
            if history is not None:
                self._take_updates(verdicts_only=True)
            self._backlog_until = self.rows.newest if received.is_backlog else self._backlog_until
            yield from self._score(history)
        if self._collector.has_ended:
            self.watcher.close_alarm()
        self._check(is_last)

    def use_zone(self, is_zoned: bool) -> bool:
        """Have times with a zone, or without. Returns whether that changed the cursor."""
        clock, cursor = self._collector.readings.time, self._cursor
        clock.is_zoned = is_zoned
        if not isinstance(cursor.last, str) or (cursor.row.tz is not None) == is_zoned:
            return False
        self.watcher.close_alarm()
        cursor.convert(partial(clock.converted, is_zoned=not is_zoned), is_zoned)
        self.watcher.switch(self.watcher.chosen)
        return True

    def _score(self, history: History | None) -> Iterator[None]:
        if history is None:
            return
        for rows in episodes(self.rows.are_new(history.readings.index), history.recording):
            if self._cursor.last is None:
                self._replace_stopped_sources(history, rows.start)
            self._reporter.beat(unwatched=self.rows.points.unwatched(self.rows.newest or 0))
            for start in range(rows.start, rows.stop, PIECE_ROWS):
                with self._turn():
                    self.watcher.score(history, slice(start, min(start + PIECE_ROWS, rows.stop)))
                self._note_age(has_times=history.step is not None)
                yield
                self._extend_verdict()
        self.watcher.recording = history.recording[-1]
        self.rows.forget_old()

    def _note_age(self, has_times: bool) -> None:
        """A row that was there before the run is as old as its time says, but newer than the last run."""
        state = self._cursor.outage
        if state.arrived is None or state.last_number is None or state.last_usable == self._dated:
            return
        self._dated, arrived, row = state.last_usable, state.arrived, state.last_number // 1000
        if has_times and self._backlog_until is not None and row <= self._backlog_until:
            age = (self._collector.readings.time.now() - row) / 1e6
            arrived = max(self._away_since, time.time() - max(age, 0))
        self._reporter.beat(last_arrival=arrived)

    def _check(self, is_last: bool) -> None:
        connection, reporter, watcher = self._collector.connection, self._reporter, self.watcher
        if self.rows.late and (is_last or time.monotonic() >= self._next_notice):
            reporter.notice(
                f"{connection.name}: {counted(self.rows.late, 'reading')} came too late to be scored, but are stored. "
                "To wait longer, set the source's `wait` in connections.yaml.",
                time.time(),
            )
            self.rows.late, self._next_notice = 0, time.monotonic() + NOTICE_SECONDS
        if is_last or not reporter.heartbeat.is_once or not connection.has_history:
            reporter.tell(watcher.outages.check(connection.name, self._collector.problem, self._cursor.last))
        if not (watcher.alarms.left_open or watcher.alarms.unsaved):  # their alarms have moved or ended
            with suppress(OSError):
                while self._replaced:
                    retire(reporter.store, self._replaced.pop())
        if self._heard_at is None and self.rows.points.names and not connection.is_export:
            self._heard_at = time.monotonic()
        if self._heard_at and (is_last or time.monotonic() > self._heard_at + NAMING_SECONDS):
            self._heard_at = 0
            self._check_names(connection.name, is_last)

    def _check_names(self, source: str, is_last: bool) -> None:
        """Say once which of the monitor's sensors a connected source lacks. For a file, its reader says so."""
        try:
            for message in sensor_changes(self.watcher.chosen.monitor.sensors, self.rows.points.names):
                log.warning(message)
        except PlantwatchError as error:
            if is_last:
                raise PlantwatchError(f"{source}: {error}") from None
            self._reporter.notice(f"{source}: {error}")

    def _take_updates(self, verdicts_only: bool) -> None:
        before, problem = self.watcher.chosen, self._updates.problem
        message = problem and f"Staying with {before.title}, since the registry cannot be read: {problem}"
        self._reporter.fault("registry", message, "The registry can be read again.")
        if (chosen := self._updates.news(verdicts_only)) is None:
            return
        with suppress(OSError):  # the reporter tells of a store that fails
            self._end_alarm_by_verdict()
        if chosen.title != before.title:
            self.watcher.switch(chosen)
            self.rows.restart(chosen.monitor)
            log.info(f"Now watching with {chosen.title}.")
        elif chosen.monitor.fingerprint != before.monitor.fingerprint:
            self.watcher.switch(chosen)
            log.info(f"{chosen.title} now follows the latest verdicts.")

    def _end_alarm_by_verdict(self) -> None:
        """Even if a new normal was undone since, the store has its alarm as ended."""
        alarm, ended = self._cursor.alarms.open, "WHERE id = ? AND closed IS NOT NULL AND last_row <= ?"
        if alarm and select_alarms(
            self._reporter.store, ended, (self.watcher.alarms.id_of(alarm), number_of(alarm.end))
        ):
            self.watcher.close_alarm(is_logged=True)

    def _extend_verdict(self) -> None:
        """When an alarm ends, a verdict that was given while it lasted comes to cover all its rows."""
        alarm = self._cursor.alarms.open
        ended, self._open = self._open, self.watcher.alarms.id_of(alarm) if alarm else None
        if self._project and ended and ended != self._open:
            update_verdicts(self._project)

    def _replace_stopped_sources(self, history: History, row: int) -> None:
        store, own, named = (
            self._reporter.store,
            self._reporter.heartbeat,
            read_connections(self._project).sources,
        )
        for other in [] if own.is_trial else heartbeats(store):
            stays = (
                other.source in named or other.is_trial or other.is_collector or other.is_once < own.is_once
            )
            if stays or other.key == own.key or is_alive(store, other):
                continue
            self._replaced.append(other.key)
            self.watcher.alarms.left_open += [
                each for each in open_alarms(store) if each.watcher == other.key
            ]
            theirs = Cursor.from_json(read_cursor(store, other.key))
            if (
                history.step
                and self._cursor.last is None
                and self.watcher.continues(history, row, theirs.row)
            ):
                self._cursor.last, self._cursor.alarms = theirs.last, theirs.alarms
                self.watcher.stream.restore(read_stream(store, other.key), theirs.row)
                if theirs.alarms.open:
                    with suppress(OSError), store.writing() as database:  # they are only for the alarm's page
                        copy_rows(
                            database, store.machine, other.key, own.key, number_of(theirs.alarms.open.start)
                        )
