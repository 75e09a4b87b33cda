"""Scores live rows, tells what follows from them, and saves all of that with the cursor."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any

import numpy as np

from plantwatch.models.alarms.events import AlarmEvent
from plantwatch.models.scoring.steps.cleaning import Cleaning
from plantwatch.models.timeseries.history import History
from plantwatch.project.log import log
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.watching.alarm_records import AlarmRecords
from plantwatch.serving.watching.cursor import Cursor
from plantwatch.serving.watching.outages import Outages, SilentSensors
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.serving.watching.streams import LiveStream
from plantwatch.sources.csv_output import format_times
from plantwatch.store.alarms import save_alarm
from plantwatch.store.cursors import save_cursor, save_stream
from plantwatch.store.database import Store
from plantwatch.store.events import Event
from plantwatch.store.rows import ScoredRows, save_rows

NOTICE_SECONDS = (
    3600  # between two notices of one kind: a faulty instrument may give a wild reading every few rows
)
MAX_WAITING_PIECES = 1000


class Watcher:
    def __init__(
        self,
        chosen: LoadedMonitor,
        stream: LiveStream,
        cursor: Cursor,
        reporter: Reporter,
        alarms: AlarmRecords,
        on_alarm: Callable[[Event], None],
    ) -> None:
        """`on_alarm` gets each alarm's events."""
        self.stream, self.cursor, self.reporter, self.alarms = stream, cursor, reporter, alarms
        self._on_alarm, heartbeat = on_alarm, reporter.heartbeat
        silence = timedelta(seconds=heartbeat.silence)
        self.outages = Outages(cursor.outage, reporter.store.plant, heartbeat.key, silence, heartbeat.is_once)
        self._silent_sensors = SilentSensors(cursor.missing, is_resumed=cursor.last is not None)
        self._rows: deque[tuple[ScoredRows, int]] = deque(maxlen=MAX_WAITING_PIECES)
        self._snapshot: bytes | None = None
        self._instruments_told = -np.inf
        self.recording: int | None = None
        """That of the row before the next, for rows without times."""
        self.switch(chosen)

    def switch(self, chosen: LoadedMonitor) -> None:
        """Score the next rows with this monitor, warmed up on the earlier rows. An open alarm stays open."""
        self.chosen, self._max_gap = chosen, chosen.monitor.scorer.preprocessing.max_gap
        self.stream.switch(chosen.monitor)
        self.reporter.beat(monitor=chosen.title, version=chosen.version, threshold=chosen.monitor.threshold)
        self.is_unsaved = True

    def continues(self, history: History, row: int, last: Any) -> bool:
        """Whether this row of `history` follows the row `last` in one recording."""
        start = history.readings.index[row]
        if last is None or hasattr(last, "tz") != bool(history.step):
            return False
        if history.step is None:
            return bool(last < start and history.recording[row] == self.recording)
        is_alike = (last.tz is None) == (start.tz is None)
        return is_alike and bool(last < start <= last + (self._max_gap + 1) * history.step)

    def score(self, history: History, piece: slice) -> None:
        """Score consecutive rows of one recording."""
        monitor, cursor, new = self.chosen.monitor, self.cursor, history.readings.iloc[piece]
        self.recording = history.recording[piece.start - 1] if piece.start else self.recording
        if not (continues := self.continues(history, piece.start, cursor.row)):
            self.close_alarm()
        scored, alarm = self.stream.before(new.index[0], continues).examine(new, self._warn)
        self.stream.scored(new)

        numbers = new.index.as_unit("ns").asi8 if history.step else new.index.to_numpy()
        times = format_times(new.index) if history.step else new.index.tolist()
        merge_rows, values = monitor.alarms.merge_rows, new.to_numpy()
        self._add_alarms(cursor.alarms.push(times, scored.contributions, alarm, monitor.sensors, merge_rows))
        self._tell_alarms(self.alarms.close_left_open(int(numbers[-1])))
        cursor.advance(times[-1], None if continues else int(numbers[0]))

        threshold, states = np.full(len(new), monitor.threshold), scored.states(values)
        rows = ScoredRows(
            numbers, times, scored.score, threshold, alarm, states, monitor.sensors, values, scored.expected
        )
        self._rows.append((rows, step := history.step.value if history.step else 1))
        self.reporter.tell(self.outages.after_rows(rows, step, is_timed=history.step is not None))
        for message in self._silent_sensors.after_rows(rows, self._max_gap):
            self.reporter.notice(message)
        score = None if np.isnan(rows.score[-1]) else float(rows.score[-1])
        self.reporter.beat(score=score, row_state=states[-1], rows=self.reporter.heartbeat.rows + len(new))

    def close_alarm(self, is_logged: bool = False) -> None:
        """Close the open alarm, if there is one. If its end `is_logged` already, the event is only handed out."""
        self._add_alarms(self.cursor.alarms.close(), is_logged)

    def save(self, store: Store, is_last: bool) -> None:
        """Write within the transaction of `store`."""
        cursor, key = self.cursor, self.reporter.heartbeat.key
        silent = self._silent_sensors.names(self.chosen.monitor.sensors, self._max_gap)
        self.reporter.beat(last_row=cursor.last, outage=cursor.outage.event, silent=silent)
        with store.writing() as database:
            for alarm in self.alarms.unsaved.values():
                save_alarm(database, alarm)
            for rows, step in self._rows:
                save_rows(database, key, rows, step, store.machine)
            save_cursor(database, store.machine, key, cursor.as_json())
            if snapshot := self.stream.snapshot(always=is_last) or self._snapshot:
                self._snapshot = snapshot
                save_stream(database, store.machine, key, snapshot)

    def after_saving(self, is_saved: bool) -> None:
        """Hand out the alarms' events. A kill before the next save repeats them, with the same ids, and loses none."""
        if is_saved:
            self.alarms.unsaved, self._snapshot = {}, None
            self._rows.clear()
        events, self.cursor.unprinted = self.cursor.unprinted, []
        self.is_unsaved = bool(events) or not is_saved
        for event in events:
            self._on_alarm(event)

    def _warn(self, step: str, message: str) -> None:
        if step == Cleaning.key and time.monotonic() - self._instruments_told < NOTICE_SECONDS:
            log.warning(message)
            return
        self._instruments_told = time.monotonic() if step == Cleaning.key else self._instruments_told
        self.reporter.notice(message)

    def _add_alarms(self, events: Iterable[AlarmEvent], is_logged: bool = False) -> None:
        self._tell_alarms([self.alarms.add(each.alarm, self.chosen, each.kind) for each in events], is_logged)
        if lasting := self.cursor.alarms.open:
            self.alarms.add(lasting, self.chosen)
        self.is_unsaved = True

    def _tell_alarms(self, events: list[Event], is_logged: bool = False) -> None:
        self.cursor.unprinted += events
        self.reporter.tell([] if is_logged else events)
