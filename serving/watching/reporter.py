"""Tells what `watch` finds: to its log, to the alarm log, and to whoever is notified."""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

import numpy as np

from plantwatch.models.alarms.events import AlarmEvent
from plantwatch.models.scoring.steps.cleaning import Cleaning
from plantwatch.project.log import log
from plantwatch.serving.watching.feed import Feed
from plantwatch.serving.watching.outages import Outages
from plantwatch.serving.watching.recorder import Recorder
from plantwatch.serving.watching.silent_sensors import SilentSensors
from plantwatch.serving.watching.watcher import Piece, Watcher
from plantwatch.store.events import SEEING, Event
from plantwatch.store.watchers import HEARTBEAT_SECONDS, Heartbeat, heartbeats

NOTICE_SECONDS = 3600  # a faulty instrument may give a wild reading every few rows


class Reporter:
    """Gathers events until `flush` writes and sends them."""

    def __init__(
        self,
        watcher: Watcher,
        feed: Feed,
        recorder: Recorder,
        outages: Outages,
        heartbeat: Heartbeat,
        on_alarm: Callable[[Event], None],
        send: Callable[[list[Event], bool], None],
    ) -> None:
        """`on_alarm` gets each alarm's events. `send` gets all events, and whether the alarm log holds them."""
        self._watcher, self._feed, self._recorder, self._outages = watcher, feed, recorder, outages
        self._heartbeat, self._on_alarm, self._send = heartbeat, on_alarm, send
        self._alarm_events: list[Event] = []
        self._other_events: list[Event] = []
        self._faults: dict[str, str] = {}
        self._silent_sensors, self._instruments_told = SilentSensors(), -np.inf

    def start(self) -> None:
        """Take over from the last run, and tell how long the plant was not watched if that was not intended."""
        try:
            self._recorder.find_left_open()
            last = next(
                (each for each in heartbeats(self._recorder.store) if each.key == self._heartbeat.key), None
            )
        except OSError:  # the first `flush` tells of it
            return
        if last is None:
            return
        self._heartbeat = replace(self._heartbeat, score=last.score, row_state=last.row_state)
        if not last.is_once and (last.is_running or time.time() - last.seen > last.silence):
            ended = "ended without warning" if last.is_running else "was stopped"
            self.notice(
                f"`plantwatch watch` {ended} at {_clock(last.seen)}, and runs again since {_clock(time.time())}. "
                f"It goes on after the row {self._watcher.position.last}."
            )

    def piece(self, piece: Piece) -> None:
        rows, monitor = piece.rows, self._watcher.chosen.monitor
        self.alarms(piece.events)
        self._alarm_events += self._recorder.close_left_open(int(rows.numbers[-1]))
        self._recorder.add_rows(rows, piece.step)
        self._tell(self._outages.after_rows(rows, piece.step, is_timed=isinstance(rows.times[0], str)))
        for message in self._silent_sensors.after_rows(rows, monitor.scorer.preprocessing.max_gap):
            self.notice(message)
        for key, message in piece.warnings:
            if key != Cleaning.key:
                self.notice(message)
            elif time.monotonic() - self._instruments_told > NOTICE_SECONDS:
                self._instruments_told = time.monotonic()
                self.notice(message)
            else:
                log.warning(message)
        self._heartbeat = replace(
            self._heartbeat,
            score=None if np.isnan(rows.score[-1]) else float(rows.score[-1]),
            row_state=rows.states[-1],
            rows=self._heartbeat.rows + len(rows.times),
        )

    def alarms(self, events: list[AlarmEvent]) -> None:
        watcher = self._watcher
        self._alarm_events += self._recorder.add_alarms(events, watcher.position.alarms.open, watcher.chosen)

    @property
    def open_alarm_id(self) -> str | None:
        alarm = self._watcher.position.alarms.open
        return self._recorder.id_of(alarm) if alarm else None

    def alarm_ended_by_verdict(self) -> None:
        """Close the open alarm. The verdict has logged its end already, so the event is only handed out."""
        for event in self._watcher.close():
            self._on_alarm(self._recorder.close_event(event.alarm, self._watcher.chosen))

    def check_feed(self) -> None:
        for message in self._feed.take_notices():
            self.notice(message)
        self._tell(self._outages.check(self._feed.name, self._feed.problem, self._watcher.position.last))

    def notice(self, message: str, *cause: object) -> None:
        self._tell([self._recorder.notice(message, *cause)])

    def fault(self, kind: str, message: str | None, mended: str) -> None:
        """Tell once of a lasting fault that does not stop the scoring. With no `message`, tell that it has ended."""
        if message and kind not in self._faults:
            self._faults[kind] = message
            self.notice(message, time.time())
        elif not message and kind in self._faults:
            del self._faults[kind]
            self._tell([self._recorder.notice(mended, time.time())], is_good_news=True)

    def flush(self, save_position: Callable[[], None], is_last: bool = False) -> None:
        """Write the alarm log, then hand out the events, then save the position, so that a kill loses none."""
        is_due = time.time() - self._heartbeat.seen > HEARTBEAT_SECONDS
        if not (self._recorder.is_waiting or is_due or is_last):
            return
        has_news = self._recorder.is_waiting
        failure = _attempt(lambda: self._recorder.write(self._beat(is_running=not is_last)))
        if failure:
            self._disk_fault(failure)
        alarms, others = self._alarm_events, self._other_events
        self._alarm_events, self._other_events = [], []
        self._send([*alarms, *others], failure is None)
        for event in alarms:
            self._on_alarm(event)
        if failure is None and (has_news or is_last or "disk" in self._faults):
            self._disk_fault(_attempt(save_position))

    def _disk_fault(self, error: OSError | None) -> None:
        message = (
            None
            if error is None
            else (
                f"{error.filename or 'A file'} cannot be written: {error.strerror}. Check that its disk has room. "
                "Scoring goes on, and alarms are kept in memory until then."
            )
        )
        self.fault("disk", message, "The alarm log can be written again, and is up to date.")

    def _tell(self, events: list[Event], is_good_news: bool = False) -> None:
        for event in events:
            (log.info if is_good_news or event["event"] == SEEING else log.warning)(event["message"])
        self._recorder.add_events(events)
        self._other_events += events

    def _beat(self, is_running: bool) -> Heartbeat:
        chosen, outage = self._watcher.chosen, self._outages.state
        self._heartbeat = replace(
            self._heartbeat,
            monitor=chosen.title,
            version=chosen.version,
            threshold=chosen.monitor.threshold,
            seen=time.time(),
            is_running=is_running,
            last_row=self._watcher.position.last,
            last_arrival=outage.arrived,
            outage=outage.event,
            warnings=tuple(self._faults.values()),
            skipped=self._feed.skipped,
        )
        return self._heartbeat


def _attempt(write: Callable[[], None]) -> OSError | None:
    try:
        write()
    except OSError as error:
        return error
    return None


def _clock(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="seconds")
