"""Sets up one run of `plantwatch watch`.

An alarm's id is made from the plant's name and the alarm's start, so it is the same on a replay and from any source.
The events of a trial, which `--model` makes, go only to the destinations of `--notify`.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.monitor import Monitor
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.collecting.collector import Collector
from plantwatch.serving.collecting.connection import PIPE, Connection, resolve_any
from plantwatch.serving.monitor_choice import choose_monitor
from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.serving.reading import RowSource, known_rows
from plantwatch.serving.watching.alarm_records import AlarmRecords
from plantwatch.serving.watching.cursor import Cursor
from plantwatch.serving.watching.live_rows import LiveRows
from plantwatch.serving.watching.loop import follow, running, scratch
from plantwatch.serving.watching.opening import connected_collector, end_of_history, file_collector
from plantwatch.serving.watching.outages import default_silence
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.serving.watching.scoring import Scoring
from plantwatch.serving.watching.streams import LiveStream
from plantwatch.serving.watching.updates import Updates
from plantwatch.serving.watching.watcher import Watcher
from plantwatch.store.cursors import read_cursor, watcher_key
from plantwatch.store.events import Event
from plantwatch.store.watchers import Heartbeat


@dataclass(frozen=True)
class Watch:
    """Most fields are the flags of `plantwatch watch`."""

    project: Project | None
    source: str
    model: str | None = None
    flags: dict[str, Any] = field(default_factory=dict)
    on_event: Callable[[Event], None] = lambda event: None
    """Gets the event of each alarm that opens or closes."""
    on_start: Callable[[], None] = lambda: None
    """Is called once the monitor is loaded and the source is open."""
    turn: Callable[[], AbstractContextManager[None]] = nullcontext
    """Is entered while rows are parsed or scored, so that the watches of one process can take turns."""
    notifier: Notifier | None = None
    """One that is running already. By default the run has its own."""
    notify: Sequence[str] = ()
    interval: float = 1.0
    silence: timedelta | None = None
    once: bool = False
    cold: bool = False
    from_start: bool = False
    table: str | None = None
    query: str | None = None
    since: str | None = None

    @property
    def _trial(self) -> str | None:
        """`--model`, if it names another monitor than the project's own."""
        return None if self.model in ("champion", "@champion") else self.model

    def run(self, stop: threading.Event) -> None:
        """Watch until the source ends or `stop` is set. Any thread may call this."""
        place, reader = self.project or Project(Path.cwd()), ProjectReader.of(self.project, self.flags)
        connection = resolve_any(place, str(self.source), self.table, self.query)
        if connection.is_export and (self.table or self.query or self.since):
            raise PlantwatchError(
                f"--table, --query and --since are for a connected source, but {self.source} is a path. For a "
                "database file, write sqlite:///PATH."
            )
        key, has_cursor = watcher_key(connection.key, self.model), connection.kind != PIPE
        with ExitStack() as stack:
            home = self.project if self.project and has_cursor else scratch(stack)
            store = (
                store_of(self.project)
                if self.project
                else store_of(home, Path(self.model or "plant").resolve().name)
            )
            if has_cursor:
                stack.enter_context(running(store, key, connection.name))
            notifier = self.notifier
            if notifier is None:
                destinations = destinations_of(self.project, self.notify, bool(self.project and self._trial))
                outbox = store_of(scratch(stack), store.plant) if self.project and self._trial else store
                notifier = stack.enter_context(Notifier(outbox, destinations, None, stop))
            updates = Updates(self.project, self.model, choose_monitor(self.project, self.model))
            chosen = stack.enter_context(closing(updates)).current()
            if chosen.monitor.scorer.beat:
                raise PlantwatchError("`watch` does not take ECG. Use `plantwatch detect` on whole records.")

            cursor = Cursor.from_json(read_cursor(store, key) if has_cursor and not self.from_start else None)
            if connection.is_export:
                interval = None if self.once else self.interval
                collector = file_collector(
                    home,
                    key,
                    connection,
                    reader,
                    lambda: watcher.chosen.monitor,
                    cursor.headers,
                    interval,
                    self.turn,
                )
                if self.from_start:
                    collector.readings.clear()
            else:
                collector = connected_collector(place, home, connection, reader, self.model)
            if not stack.enter_context(closing(collector)).take_over():
                log.info(
                    f"Another process reads {connection.name}. This one scores what that stores, until it ends."
                )
            rows = LiveRows(
                collector, reader, cursor, is_learnt=home == self.project and not connection.is_export
            )
            reporter = Reporter(store, self._heartbeat(key, connection, chosen.monitor), notifier.send)
            stream, alarms = (
                LiveStream(rows, partial(self._known, collector)),
                AlarmRecords(store, key, self._trial),
            )
            watcher: Watcher = Watcher(chosen, stream, cursor, reporter, alarms, self.on_event)
            scoring = Scoring(self.project, rows, watcher, updates, self.turn)

            self._open(place, reader, scoring)
            after = "" if cursor.last is None else f", after {cursor.last}"
            log.info(f"Watching {connection.name} with {chosen.title}{after}. {chosen.notice or ''}".strip())
            if not self.once:
                updates.start(self.interval)
            last_run = reporter.start()
            scoring.start(last_run.seen if last_run and not self.from_start else 0)
            self.on_start()
            follow(collector, reporter, scoring, self.once, stop)

    def _open(self, place: Project, reader: ProjectReader, scoring: Scoring) -> None:
        """A first run on a connected source begins after the project's readings, unless earlier ones are wanted."""
        rows, cursor, monitor = scoring.rows, scoring.watcher.cursor, scoring.watcher.chosen.monitor
        collector, clock, connection = rows.collector, rows.collector.readings.time, rows.collector.connection
        if connection.is_export:
            clock.is_zoned = getattr(cursor.row, "tz", None) is not None
            rows.restart(monitor, is_asked=True)
            collector.open(None, lambda: None)
            return
        if clock.is_zoned is not None:
            scoring.use_zone(clock.is_zoned)
        since = clock.parse(self.since) if self.since else None
        is_asked, start = cursor.last is None and bool(since or self.from_start), cursor.row or since
        if (
            start is None
            and not is_asked
            and (start := end_of_history(place, reader))
            and connection.has_history
        ):
            log.info(
                f"The project's readings end at {start}. To score earlier rows of {connection.name}, give --since."
            )
        if cursor.last is None and start is not None:
            rows.first = clock.own(start) - is_asked
        is_asked &= connection.has_history and not collector.is_follower
        rows.restart(monitor, is_asked)
        again = start and clock.of(start) - pd.Timedelta(microseconds=rows.grid.context)
        collector.open((again or pd.Timestamp(0, tz="UTC")) if is_asked else None, lambda: again)

    def _heartbeat(self, key: str, connection: Connection, monitor: Monitor) -> Heartbeat:
        silence = (self.silence or default_silence(monitor.scorer.time_step)).total_seconds()
        is_once, is_trial = self.once or connection.kind == PIPE, bool(self.project and self._trial)
        return Heartbeat(key, connection.name, "", None, 0, silence, 0, is_once=is_once, is_trial=is_trial)

    def _known(self, collector: Collector, monitor: Monitor) -> list[RowSource]:
        try:
            own = [file.path for file in collector.readings.files]
            return [] if self.cold else known_rows(monitor, self.project, but=own)
        except (PlantwatchError, OSError) as error:  # a retraining may be writing these files
            warn(f"The project's earlier rows cannot warm the monitor up: {error}")
            return []
