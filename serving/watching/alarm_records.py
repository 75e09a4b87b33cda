"""A watcher's alarms, as the store and the events have them."""

import time
from dataclasses import replace
from heapq import nlargest

from plantwatch.models.alarms.events import Alarm
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.watching.cursor import number_of
from plantwatch.store.alarms import LoggedAlarm
from plantwatch.store.database import Store
from plantwatch.store.events import CLOSE, OPEN, Event, stable_id

MAX_SHARES = 10


class AlarmRecords:
    def __init__(self, store: Store, watcher: str, trial: str | None) -> None:
        """`trial` is `--model`, if it names another monitor than the one in service."""
        self._store, self._watcher, self._trial = store, watcher, trial
        self.unsaved: dict[str, LoggedAlarm] = {}
        self.left_open: list[LoggedAlarm] = []
        """The alarms of earlier runs that this one must take up or close."""

    def id_of(self, alarm: Alarm) -> str:
        """The same alarm has the same id from any source. Rows without times mean something only in their own."""
        return stable_id(
            self._store.plant, self._trial, alarm.start, isinstance(alarm.start, str) or self._watcher
        )

    def add(self, alarm: Alarm, chosen: LoadedMonitor, kind: str = OPEN) -> Event:
        """Note how far an alarm has got. Returns the event of its start or its end."""
        total, now, id = sum(alarm.contributions.values()) or 1, time.time(), self.id_of(alarm)
        largest = nlargest(MAX_SHARES, alarm.contributions.items(), key=lambda pair: pair[1])
        self.left_open = [other for other in self.left_open if other.id != id]
        self.unsaved[id] = LoggedAlarm(
            id=id,
            watcher=self._watcher,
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
            machine=self._store.machine,
        )
        return self._event(kind, self.unsaved[id])

    def close_left_open(self, newest_row: int) -> list[Event]:
        """Close the alarms of an earlier run that this one has passed without taking them up."""
        passed = [alarm for alarm in self.left_open if alarm.first_row <= newest_row]
        self.left_open = [alarm for alarm in self.left_open if alarm not in passed]
        self.unsaved |= {alarm.id: replace(alarm, closed=time.time()) for alarm in passed}
        return [self._event(CLOSE, alarm) for alarm in passed]

    def _event(self, kind: str, alarm: LoggedAlarm) -> Event:
        return {
            "event": kind,
            "start": alarm.start,
            "end": alarm.last if kind == CLOSE else None,
            "peak_score": alarm.peak_score,
            "sensors": alarm.sensors,
            "version": alarm.version,
            "id": alarm.id,
            "plant": self._store.plant,
        }
