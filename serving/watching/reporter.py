"""Tells what a run finds: to its log, to the store, and to whoever is notified.

Alarms, events, rows, the cursor and the heartbeat are written in one transaction. What cannot be written, as on a
full disk, waits in memory, and is sent all the same.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from plantwatch.project.log import log
from plantwatch.store.database import Store
from plantwatch.store.events import CLOSE, NOTICE, OPEN, SEEING, Event, insert_event, stable_id
from plantwatch.store.watchers import HEARTBEAT_SECONDS, Heartbeat, heartbeats, save_heartbeat

if TYPE_CHECKING:
    from plantwatch.serving.watching.watcher import Watcher


class Reporter:
    """Gathers events until `flush` writes and sends them."""

    def __init__(self, store: Store, heartbeat: Heartbeat, send: Callable[[list[Event], bool], None]) -> None:
        """`send` gets all events, and whether the store holds them. It holds none of a trial's."""
        self.store, self.heartbeat, self._send = store, heartbeat, send
        self._unsent: list[Event] = []
        self._unsaved: list[Event] = []
        self._faults: dict[str, str] = {}

    def start(self) -> Heartbeat | None:
        """Returns the last run's heartbeat. Tells how long nothing was read, if that was not intended."""
        last = next((each for each in heartbeats(self.store) if each.key == self.heartbeat.key), None)
        if last is None:
            return None
        self.beat(score=last.score, row_state=last.row_state, last_arrival=last.last_arrival)
        if not last.is_once and (last.is_running or time.time() - last.seen > last.silence):
            command = "collect" if last.is_collector else "watch"
            ended = "ended without warning" if last.is_running else "was stopped"
            row = "" if last.last_row is None else f" It goes on after the row {last.last_row}."
            self.notice(
                f"`plantwatch {command}` {ended} at {_clock(last.seen)}, and runs again since "
                f"{_clock(time.time())}.{row}"
            )
        return last

    def beat(self, **facts: Any) -> None:
        """Change what the next heartbeat says."""
        self.heartbeat = replace(self.heartbeat, **facts)

    def tell(self, events: list[Event], is_good_news: bool = False) -> None:
        for event in (event for event in events if event["event"] not in (OPEN, CLOSE)):
            (log.info if is_good_news or event["event"] == SEEING else log.warning)(event["message"])
        self._unsent += events
        self._unsaved += [] if self.heartbeat.is_trial else events

    def notice(self, message: str, *cause: object, is_good_news: bool = False) -> None:
        """`cause` tells it from an earlier one with the same words."""
        id = stable_id(self.store.plant, self.heartbeat.key, message, *cause)
        self.tell([{"event": NOTICE, "message": message, "id": id, "plant": self.store.plant}], is_good_news)

    def fault(self, kind: str, message: str | None, mended: str) -> None:
        """Tell once of a lasting fault that does not stop the run. With no `message`, tell that it has ended."""
        if message and kind not in self._faults:
            self._faults[kind] = message
            self.notice(message, time.time())
        elif not message and kind in self._faults:
            del self._faults[kind]
            self.notice(mended, time.time(), is_good_news=True)

    def flush(self, watcher: "Watcher | None", is_last: bool = False) -> None:
        is_due = is_last or time.time() - self.heartbeat.seen > HEARTBEAT_SECONDS
        if not (is_due or self._unsent or self._unsaved or (watcher and watcher.is_unsaved)):
            return
        self.beat(seen=time.time(), is_running=not is_last, warnings=tuple(self._faults.values()))
        failure = None
        try:
            self._save(watcher, is_last)
        except OSError as error:
            failure = (
                f"{error.filename or 'The store'} cannot be written: {error.strerror}. Check that its disk has room. "
                "Scoring goes on, and alarms are kept in memory until then."
            )
            self.fault("disk", failure, "")
        events, self._unsent = self._unsent, []
        self._send(events, not (failure or self.heartbeat.is_trial))
        if watcher:
            watcher.after_saving(not failure)
        self.fault("disk", failure, "The store can be written again, and is up to date.")

    def _save(self, watcher: "Watcher | None", is_last: bool) -> None:
        with self.store.transaction() as store, store.writing() as database:
            for event in self._unsaved:  # all that is printed is also sent
                insert_event(database, event, again=event["event"] != NOTICE, machine=store.machine)
            if watcher:
                watcher.save(store, is_last)
            save_heartbeat(database, self.heartbeat, store.machine)
        self._unsaved = []


def _clock(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="seconds")
