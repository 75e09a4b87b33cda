"""Writes what `watch` finds to the alarm log. What cannot be written, as on a full disk, waits in memory."""

import sqlite3
import time
from collections import deque
from dataclasses import dataclass, replace
from heapq import nlargest

from plantwatch.models.alarms.events import Alarm, AlarmEvent
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.watching.position import number_of
from plantwatch.store.alarms import LoggedAlarm, open_alarms, save_alarm
from plantwatch.store.database import Store
from plantwatch.store.events import CLOSE, NOTICE, OPEN, Event, insert_event, stable_id
from plantwatch.store.rows import ScoredRows, save_rows
from plantwatch.store.watchers import Heartbeat, save_heartbeat

MAX_SHARES = 10
MAX_WAITING_PIECES = 1000


@dataclass
class Recorder:
    store: Store
    watcher: str
    """The key of this `watch`."""
    model: str | None
    """`--model`, if it names another monitor than the one in service."""

    def __post_init__(self) -> None:
        self._alarms: dict[str, LoggedAlarm] = {}
        self._events: list[Event] = []
        self._rows: deque[tuple[ScoredRows, int]] = deque(maxlen=MAX_WAITING_PIECES)
        self._left_open: list[LoggedAlarm] = []

    def find_left_open(self) -> None:
        """Look up the alarms that an earlier run left open."""
        self._left_open = [alarm for alarm in open_alarms(self.store) if alarm.watcher == self.watcher]

    def id_of(self, alarm: Alarm) -> str:
        """The same alarm has the same id from any source. Rows without times mean something only in their own."""
        return stable_id(
            self.store.plant, self.model, alarm.start, isinstance(alarm.start, str) or self.watcher
        )

    def add_alarms(
        self, events: list[AlarmEvent], lasting: Alarm | None, chosen: LoadedMonitor
    ) -> list[Event]:
        """Add alarms that opened or closed, and the one that is still open. Returns the events as JSON."""
        found = [
            self._as_event(event.kind, self._add_alarm(event.alarm, chosen, event.kind)) for event in events
        ]
        if lasting:
            self._add_alarm(lasting, chosen, OPEN)
        self._events += found
        return found

    def close_left_open(self, newest_row: int) -> list[Event]:
        """Close the alarms of an earlier run that this one has passed without taking them up."""
        passed = [alarm for alarm in self._left_open if alarm.first_row <= newest_row]
        self._left_open = [alarm for alarm in self._left_open if alarm not in passed]
        self._alarms |= {alarm.id: replace(alarm, closed=time.time()) for alarm in passed}
        found = [self._as_event(CLOSE, alarm) for alarm in passed]
        self._events += found
        return found

    def close_event(self, alarm: Alarm, chosen: LoadedMonitor) -> Event:
        """The event for an alarm whose end another process has logged."""
        return self._as_event(CLOSE, self._add_alarm(alarm, chosen, CLOSE))

    def add_rows(self, rows: ScoredRows, step: int) -> None:
        self._rows.append((rows, step))

    def add_events(self, events: list[Event]) -> None:
        self._events += events

    def notice(self, message: str, *cause: object) -> Event:
        """The event for a message. `cause` tells it from an earlier one with the same words."""
        id = stable_id(self.store.plant, self.watcher, message, *cause)
        return {"event": NOTICE, "message": message, "id": id, "plant": self.store.plant}

    @property
    def is_waiting(self) -> bool:
        """Whether something is not yet in the log."""
        return bool(self._alarms or self._events or self._rows)

    def write(self, heartbeat: Heartbeat) -> None:
        """Write all that waits, in one transaction. Raises `OSError` if that fails, and then it still waits."""
        with self.store.writing() as database:
            self._write_in(database)
            save_heartbeat(database, heartbeat)
        self._alarms, self._events = {}, []
        self._rows.clear()

    def _write_in(self, database: sqlite3.Connection) -> None:
        for alarm in self._alarms.values():
            save_alarm(database, alarm)
        for event in self._events:
            insert_event(database, event, again=event["event"] != NOTICE)  # all that is printed is also sent
        for rows, step in self._rows:
            save_rows(database, self.watcher, rows, step)

    def _add_alarm(self, alarm: Alarm, chosen: LoadedMonitor, kind: str) -> LoggedAlarm:
        total, now, id = sum(alarm.contributions.values()) or 1, time.time(), self.id_of(alarm)
        largest = nlargest(MAX_SHARES, alarm.contributions.items(), key=lambda pair: pair[1])
        self._left_open = [other for other in self._left_open if other.id != id]
        self._alarms[id] = LoggedAlarm(
            id=id,
            watcher=self.watcher,
            start=alarm.start,
            last=alarm.end,
            first_row=number_of(alarm.start),
            last_row=number_of(alarm.end),
            peak_score=float(f"{alarm.peak_score:.7g}"),
            threshold=chosen.monitor.threshold,
            sensors=alarm.sensors,
            shares={name: round(part / total, 4) for name, part in largest},
            version=chosen.version,
            detector=chosen.monitor.detector,
            opened=now,
            closed=now if kind == CLOSE else None,
        )
        return self._alarms[id]

    def _as_event(self, kind: str, alarm: LoggedAlarm) -> Event:
        return {
            "event": kind,
            "start": alarm.start,
            "end": alarm.last if kind == CLOSE else None,
            "peak_score": alarm.peak_score,
            "sensors": alarm.sensors,
            "version": alarm.version,
            "id": alarm.id,
            "plant": self.store.plant,
        }
