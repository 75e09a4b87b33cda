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

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.history import History
from plantwatch.project.connections import read_connections
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.collector import Collector, Received
from plantwatch.serving.verdicts.record import update_verdicts
from plantwatch.serving.watching.cursor import Cursor, number_of
from plantwatch.serving.watching.live_rows import LiveRows
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.serving.watching.results import NOTICE_SECONDS, WatchResults
from plantwatch.serving.watching.updates import Updates
from plantwatch.serving.watching.watcher import Watcher
from plantwatch.store.alarms import open_alarms, select_alarms
from plantwatch.store.cursors import read_cursor, read_stream
from plantwatch.store.rows import copy_rows
from plantwatch.store.watchers import heartbeats, is_alive

NAMING_SECONDS = 10  # after the first reading, for all sensors to show themselves


class Scoring:
    def __init__(
        self,
        project: Project | None,
        collector: Collector,
        rows: LiveRows,
        watcher: Watcher,
        updates: Updates,
        reporter: Reporter,
        results: WatchResults,
        turn: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._project, self._collector, self.rows, self._watcher = project, collector, rows, watcher
        self._updates, self._reporter, self.results, self._turn = updates, reporter, results, turn
        self._away_since = self._next_notice = 0.0
        self._backlog_until: int | None = None
        self._name_check_due: float | None = None
        self._open: str | None = None
        self._dated = watcher.cursor.outage.last_usable

    def start(self, away_since: float) -> None:
        """Take over from the last run, which had looked at the source until `away_since`."""
        self._away_since, store, key = away_since, self._reporter.store, self._reporter.heartbeat.key
        self.results.alarms.left_open = [alarm for alarm in open_alarms(store) if alarm.watcher == key]
        self._watcher.stream.restore(read_stream(store, key), self._watcher.cursor.row)
        self._end_alarm_by_verdict()
        self._extend_verdict()

    def replay(self) -> Iterator[None]:
        """Take up any new monitor, and score the stored rows that are due. It pauses whenever there is news."""
        self._take_updates()
        while self.rows.is_replaying:
            with self._turn():
                history = self.rows.replayed()
            self._backlog_until = self.rows.newest
            yield from self._score(history)
            yield

    def take(self, received: Received, asked_at: float, is_last: bool) -> Iterator[None]:
        """Score the rows that are due after a poll."""
        collector, monitor = self._collector, self._watcher.chosen.monitor
        is_rezoned = collector.connection.is_export and any(
            self.use_zone(batch.form.is_zoned) for batch in received.delivered
        )
        if received.is_revised or is_rezoned:
            self.rows.restart(monitor)
        if not received.is_revised:
            history = self.rows.after(received, asked_at, is_last)
            if received.is_backlog:
                self._backlog_until = self.rows.newest
            self._take_updates(verdicts_only=True)
            yield from self._score(history)
        if collector.has_ended:
            self.results.add_alarms(list(self._watcher.cursor.alarms.close()))
        self._check(is_last)

    def use_zone(self, is_zoned: bool) -> bool:
        """Have times with a zone, or without. Returns whether that changed the cursor."""
        clock, cursor = self._collector.readings.time, self._watcher.cursor
        clock.is_zoned = is_zoned
        if not isinstance(cursor.last, str) or (cursor.row.tz is not None) == is_zoned:
            return False
        self.results.add_alarms(list(cursor.alarms.close()))
        cursor.convert(partial(clock.converted, is_zoned=not is_zoned), is_zoned)
        self._watcher.switch(self._watcher.chosen)
        return True

    def _score(self, history: History | None) -> Iterator[None]:
        if history is None or not (is_new := self.rows.are_new(history.readings.index)).any():
            return
        if self._watcher.cursor.last is None:
            self._replace_stopped_sources(history, int(is_new.argmax()))
        self._reporter.beat(unwatched=self.rows.points.unwatched(self.rows.newest or 0))
        pieces = self._watcher.score(history, is_new)
        while True:
            with self._turn():
                if (piece := next(pieces, None)) is None:
                    break
                self.results.add_piece(piece)
            self._note_age(has_times=history.step is not None)
            yield
            self._extend_verdict()
        self.rows.forget_old()

    def _note_age(self, has_times: bool) -> None:
        """A row that was there before the run is as old as its time says, but newer than the last run."""
        state = self._watcher.cursor.outage
        if state.arrived is None or state.last_number is None or state.last_usable == self._dated:
            return
        self._dated, arrived, row = state.last_usable, state.arrived, state.last_number // 1000
        if has_times and self._backlog_until is not None and row <= self._backlog_until:
            age = (self._collector.readings.time.now() - row) / 1e6
            arrived = max(self._away_since, time.time() - max(age, 0))
        self._reporter.beat(last_arrival=arrived)

    def _check(self, is_last: bool) -> None:
        collector, reporter, name = self._collector, self._reporter, self._collector.connection.name
        if self.rows.late and (is_last or time.monotonic() >= self._next_notice):
            reporter.notice(
                f"{name}: {counted(self.rows.late, 'reading')} came too late to be scored, but are stored. To wait "
                "longer, set the source's `wait` in connections.yaml.",
                time.time(),
            )
            self.rows.late, self._next_notice = 0, time.monotonic() + NOTICE_SECONDS
        reporter.tell(self.results.outages.check(name, collector.problem, self._watcher.cursor.last))
        if self._name_check_due is None and self.rows.points.names:
            self._name_check_due = time.monotonic() + NAMING_SECONDS
        if self._name_check_due and (is_last or time.monotonic() > self._name_check_due):
            self._name_check_due = 0
            self._check_names(is_last)

    def _check_names(self, is_last: bool) -> None:
        """Say once which of the monitor's sensors a connected source lacks. For a file, its reader says so."""
        if (connection := self._collector.connection).is_export:
            return
        try:
            for message in sensor_changes(self._watcher.chosen.monitor.sensors, self.rows.points.names):
                log.warning(message)
        except PlantwatchError as error:
            if is_last:
                raise PlantwatchError(f"{connection.name}: {error}") from None
            self._reporter.notice(f"{connection.name}: {error}")

    def _take_updates(self, verdicts_only: bool = False) -> None:
        watcher, problem = self._watcher, self._updates.problem
        message = (
            problem and f"Staying with {watcher.chosen.title}, since the registry cannot be read: {problem}"
        )
        self._reporter.fault("registry", message, "The registry can be read again.")
        if not self._updates.has_news(verdicts_only):
            return
        before, chosen = watcher.chosen, self._updates.current(verdicts_only)
        with suppress(OSError):  # the reporter tells of a store that fails
            self._end_alarm_by_verdict()
        is_other = chosen.title != before.title
        if is_other or chosen.monitor.fingerprint != before.monitor.fingerprint:
            watcher.switch(chosen)
            log.info(
                f"Now watching with {chosen.title}."
                if is_other
                else f"{chosen.title} now follows the latest verdicts."
            )
            self.results.is_unsaved = True
        if is_other:
            self.rows.restart(chosen.monitor)

    def _end_alarm_by_verdict(self) -> None:
        """Even if a new normal was undone since, the store has its alarm as ended."""
        alarms, ended = self._watcher.cursor.alarms, "WHERE id = ? AND closed IS NOT NULL AND last_row <= ?"
        if alarms.open and select_alarms(
            self._reporter.store, ended, (self.results.alarms.id_of(alarms.open), number_of(alarms.open.end))
        ):
            self.results.add_alarms(list(alarms.close()), is_logged=True)

    def _extend_verdict(self) -> None:
        """When an alarm ends, a verdict that was given while it lasted comes to cover all its rows."""
        alarm = self._watcher.cursor.alarms.open
        ended, self._open = self._open, self.results.alarms.id_of(alarm) if alarm else None
        if self._project and ended and ended != self._open:
            update_verdicts(self._project)

    def _replace_stopped_sources(self, history: History, row: int) -> None:
        store, own, cursor = self._reporter.store, self._reporter.heartbeat, self._watcher.cursor
        named = read_connections(self._project).sources
        for other in [] if own.is_trial else heartbeats(store):
            is_lasting = other.source in named or (own.is_once and not other.is_once)
            if (
                other.key == own.key
                or other.is_trial
                or other.is_collector
                or is_lasting
                or is_alive(store, other)
            ):
                continue
            self.results.replaced.append(other.key)
            self.results.alarms.left_open += [
                alarm for alarm in open_alarms(store) if alarm.watcher == other.key
            ]
            theirs = Cursor.from_json(saved) if (saved := read_cursor(store, other.key)) else Cursor()
            if (
                history.step
                and isinstance(theirs.last, str)
                and not cursor.alarms.open
                and self._watcher.continues(history, row, theirs.row)
            ):
                cursor.last, cursor.alarms = theirs.last, theirs.alarms
                self._watcher.stream.restore(read_stream(store, other.key), theirs.row)
                if theirs.alarms.open:
                    with suppress(OSError), store.writing() as database:  # they are only for the alarm's page
                        copy_rows(
                            database, store.machine, other.key, own.key, number_of(theirs.alarms.open.start)
                        )
