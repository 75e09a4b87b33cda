"""What follows from scored rows: alarms, outages and notices, and all that is saved with the cursor."""

import time
from collections import deque
from collections.abc import Callable
from datetime import timedelta

import numpy as np

from plantwatch.models.alarms.events import AlarmEvent
from plantwatch.models.scoring.steps.cleaning import Cleaning
from plantwatch.project.log import log
from plantwatch.serving.watching.alarm_records import AlarmRecords
from plantwatch.serving.watching.outages import Outages
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.serving.watching.silent_sensors import SilentSensors
from plantwatch.serving.watching.watcher import Piece, Watcher
from plantwatch.store.alarms import save_alarm
from plantwatch.store.cursors import save_cursor, save_stream
from plantwatch.store.database import Store
from plantwatch.store.events import Event
from plantwatch.store.rows import ScoredRows, save_rows
from plantwatch.store.watchers import forget_watcher

NOTICE_SECONDS = 3600  # a faulty instrument may give a wild reading every few rows
MAX_WAITING_PIECES = 1000


class WatchResults:
    def __init__(
        self,
        watcher: Watcher,
        reporter: Reporter,
        alarms: AlarmRecords,
        on_alarm: Callable[[Event], None],
        is_once: bool,
        has_cursor: bool,
    ) -> None:
        """`on_alarm` gets each alarm's events. Without `has_cursor`, the next run starts anew."""
        self._watcher, self._reporter, self.alarms, self._on_alarm = watcher, reporter, alarms, on_alarm
        cursor, heartbeat = watcher.cursor, reporter.heartbeat
        silence = timedelta(seconds=heartbeat.silence)
        self.outages = Outages(cursor.outage, reporter.store.plant, heartbeat.key, silence, is_once)
        self._silent_sensors = SilentSensors(cursor.missing, is_resumed=cursor.last is not None)
        self._rows: deque[tuple[ScoredRows, int]] = deque(maxlen=MAX_WAITING_PIECES)
        self._has_cursor, self._instruments_told = has_cursor, -np.inf
        self._snapshot: bytes | None = None
        self.replaced: list[str] = []
        """The keys of the watchers whose place this one has taken. They are forgotten once their alarms have moved."""
        self.is_unsaved = True

    def add_piece(self, piece: Piece) -> None:
        rows, reporter = piece.rows, self._reporter
        self.add_alarms(piece.events)
        self._tell_alarms(self.alarms.close_left_open(int(rows.numbers[-1])))
        self._rows.append((rows, piece.step))
        reporter.tell(self.outages.after_rows(rows, piece.step, is_timed=isinstance(rows.times[0], str)))
        for message in self._silent_sensors.after_rows(rows, self._max_gap):
            reporter.notice(message)
        for key, message in piece.warnings:
            if key != Cleaning.key:
                reporter.notice(message)
            elif time.monotonic() - self._instruments_told > NOTICE_SECONDS:
                self._instruments_told = time.monotonic()
                reporter.notice(message)
            else:
                log.warning(message)
        score = None if np.isnan(rows.score[-1]) else float(rows.score[-1])
        reporter.beat(score=score, row_state=rows.states[-1], rows=reporter.heartbeat.rows + len(rows.times))

    def add_alarms(self, events: list[AlarmEvent], is_logged: bool = False) -> None:
        """Add alarms that opened or closed. If the event `is_logged` already, it is only handed out."""
        chosen, lasting = self._watcher.chosen, self._watcher.cursor.alarms.open
        self._tell_alarms([self.alarms.add(each.alarm, chosen, each.kind) for each in events], is_logged)
        if lasting:
            self.alarms.add(lasting, chosen)
        self.is_unsaved = True

    def save(self, store: Store, is_last: bool) -> None:
        chosen, cursor, key = self._watcher.chosen, self._watcher.cursor, self._reporter.heartbeat.key
        self._reporter.beat(
            monitor=chosen.title,
            version=chosen.version,
            threshold=chosen.monitor.threshold,
            last_row=cursor.last,
            outage=cursor.outage.event,
            silent=self._silent_sensors.names(chosen.monitor.sensors, self._max_gap),
        )
        with store.writing() as database:
            for alarm in self.alarms.unsaved.values():
                save_alarm(database, alarm)
            for rows, step in self._rows:
                save_rows(database, key, rows, step, store.machine)
            if self._has_cursor:
                save_cursor(database, store.machine, key, cursor.as_json())
                if snapshot := self._watcher.stream.snapshot(always=is_last) or self._snapshot:
                    self._snapshot = snapshot
                    save_stream(database, store.machine, key, snapshot)
        for other in () if self.alarms.left_open else self.replaced:
            forget_watcher(store, other)

    def after_saving(self, is_saved: bool) -> None:
        """Hand out the alarms' events. A kill before the next save repeats them, with the same ids, and loses none."""
        cursor = self._watcher.cursor
        if is_saved:
            self.alarms.unsaved, self._snapshot = {}, None
            self.replaced = self.replaced if self.alarms.left_open else []
            self._rows.clear()
        events, cursor.unprinted = cursor.unprinted, []
        self.is_unsaved = bool(events) or not is_saved
        for event in events:
            self._on_alarm(event)

    @property
    def _max_gap(self) -> int:
        return self._watcher.chosen.monitor.scorer.preprocessing.max_gap

    def _tell_alarms(self, events: list[Event], is_logged: bool = False) -> None:
        self._watcher.cursor.unprinted += events
        self._reporter.tell([] if is_logged else events)
