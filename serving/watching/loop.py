"""One run of `plantwatch watch`: polls a feed, scores its rows, and reports, until it is stopped.

- If the champion changes, `watch` switches to the new one, warmed up on the recent rows; an open alarm stays open.
- If the registry cannot be read, `watch` goes on with its copy of the champion, and tells the start and the end of
  that.
- After a restart, `watch` goes on from its saved position and state.
- If the disk is full, `watch` goes on scoring and notifying, and writes the alarm log when there is room.
- If a sensor stops reporting, `watch` estimates it from the others, and tells the start and the end of that.
- If a sensor has a lasting level shift, `watch` warns once, and closes its alarm.
- If the threshold follows a drift and keeps rows from alarm, `watch` warns, at most once in that window.

An alarm's id is made from the plant's name and the alarm's start, so it is the same on a replay and from any
source. The position is saved after the events are logged and printed. A kill between the two repeats an event, with
the same id, and loses none.
"""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.monitor import Monitor
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.monitor_choice import LoadedMonitor, choose_monitor
from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.serving.reading import known_rows
from plantwatch.serving.warm_up import RowSource
from plantwatch.serving.watching.connected_feed import FeedOptions
from plantwatch.serving.watching.feed import Feed
from plantwatch.serving.watching.feeds import feed_for
from plantwatch.serving.watching.file_feed import FileFeed
from plantwatch.serving.watching.monitor_updates import MonitorUpdates
from plantwatch.serving.watching.outages import Outages, default_silence
from plantwatch.serving.watching.position import Position
from plantwatch.serving.watching.recorder import Recorder
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.serving.watching.streams import LiveStream
from plantwatch.serving.watching.verdict_updates import VerdictUpdates
from plantwatch.serving.watching.watcher import Piece, Watcher
from plantwatch.store.database import Store
from plantwatch.store.events import Event
from plantwatch.store.watchers import Heartbeat

MAX_WAIT_SECONDS = 0.5  # so that a stop is noticed


class AlreadyWatched(PlantwatchError):
    """Another process follows this source with the same monitor."""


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
    notify: Sequence[str] = ()
    console_url: str | None = None
    interval: float = 1.0
    silence: timedelta | None = None
    once: bool = False
    cold: bool = False
    from_start: bool = False
    table: str | None = None
    query: str | None = None
    since: str | None = None

    def run(self, stop: threading.Event) -> None:
        """Watch until the source ends or `stop` is set. Any thread may call this."""
        destinations = destinations_of(self.project, self.notify)
        chosen = choose_monitor(self.project, self.model)
        if chosen.monitor.scorer.beat:
            raise PlantwatchError("`watch` does not take ECG. Use `plantwatch detect` on whole records.")
        options = FeedOptions(self.table, self.query, self.since, self.from_start, self.model)
        feed = feed_for(self.project, str(self.source), self.flags, self.interval, self.once, options)
        key = hashlib.sha256(f"{feed.key} {self.model}".encode()).hexdigest()[:16]
        with ExitStack() as stack:
            saved = stack.enter_context(self._locked_position(feed, key))
            store = stack.enter_context(self._alarm_log())
            notifier = stack.enter_context(Notifier(store, destinations, self.console_url, stop))
            verdicts = VerdictUpdates(self.project, chosen)
            watcher = self._watcher(verdicts.applied_to(chosen), saved)
            if isinstance(feed, FileFeed):
                feed.repairs.headers, feed.turn = watcher.position.headers, self.turn
            reporter = self._reporter(watcher, feed, store, key, notifier.send)
            stack.enter_context(closing(feed)).start(chosen.monitor, watcher.position.row)
            after = "" if watcher.position.last is None else f", after {watcher.position.last}"
            log.info(f"Watching {feed.name} with {chosen.title}{after}. {chosen.notice or ''}".strip())
            updates = MonitorUpdates(self.project, self.model, chosen, self.interval)
            if not self.once:
                stack.enter_context(updates)
            reporter.start()
            self.on_start()
            self._follow(feed, watcher, reporter, updates, verdicts, saved, stop)

    def _follow(
        self,
        feed: Feed,
        watcher: Watcher,
        reporter: Reporter,
        updates: MonitorUpdates,
        verdicts: VerdictUpdates,
        saved: Path | None,
        stop: threading.Event,
    ) -> None:
        def save(is_last: bool = False) -> None:
            watcher.position.write(saved)
            watcher.stream.save(always=is_last)

        while not (feed.has_ended or stop.is_set()):
            _take_update(watcher, reporter, updates, verdicts)
            arrival = feed.poll(min(self.interval, MAX_WAIT_SECONDS), watcher.chosen.monitor)
            verdicts.take(watcher, reporter)
            if arrival:
                pieces = watcher.feed(arrival.history, arrival.complete_until)
                while self._score_next(pieces, reporter):
                    reporter.flush(save)
                    if stop.is_set():
                        break
            reporter.check_feed()
            reporter.flush(save)
            verdicts.complete(reporter)
        if self.source == "-" and feed.has_ended:
            reporter.alarms(watcher.close())
        reporter.flush(lambda: save(is_last=True), is_last=True)

    def _score_next(self, pieces: Iterator[Piece], reporter: Reporter) -> bool:
        """Whether there was another piece."""
        with self.turn():
            if piece := next(pieces, None):
                reporter.piece(piece)
        return piece is not None

    def _watcher(self, chosen: LoadedMonitor, saved: Path | None) -> Watcher:
        position = Position.read(None if self.from_start else saved)
        stream = LiveStream(chosen.monitor, self._known, saved and saved.with_suffix(".stream"))
        stream.restore(position.row)
        return Watcher(chosen, stream, position)

    def _reporter(
        self,
        watcher: Watcher,
        feed: Feed,
        store: Store,
        key: str,
        send: Callable[[list[Event], bool], None],
    ) -> Reporter:
        chosen, trial = watcher.chosen, None if self.model in ("champion", "@champion") else self.model
        silence = self.silence or default_silence(chosen.monitor.scorer.time_step)
        heartbeat = Heartbeat(
            key=key,
            source=feed.name,
            monitor=chosen.title,
            version=chosen.version,
            threshold=chosen.monitor.threshold,
            silence=silence.total_seconds(),
            seen=0,
            is_once=self.once or self.source == "-",
            is_trial=trial is not None,
        )
        outages = Outages(watcher.position.outage, store.plant, key, silence, self.once)
        recorder = Recorder(store, key, trial)
        return Reporter(watcher, feed, recorder, outages, heartbeat, self.on_event, send)

    @contextmanager
    def _locked_position(self, feed: Feed, key: str) -> Iterator[Path | None]:
        """The file of the saved position, which no other process may use meanwhile. A pipe has none."""
        if self.project is None or self.source == "-":
            yield None
            return
        file = self.project.state / "watch" / f"{key}.json"
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(file.with_suffix(".lock"), blocking=False))
            except Timeout:
                raise AlreadyWatched(f"Another `plantwatch watch` follows {feed.name} already.") from None
            yield file

    @contextmanager
    def _alarm_log(self) -> Iterator[Store]:
        """The project's log. Without a project, one that lasts for this run, as the outbox of notifications."""
        if self.project:
            yield store_of(self.project)
            return
        with TemporaryDirectory(prefix="plantwatch-") as folder:
            yield Store(Path(folder) / "alarms.db", Path(self.model or "plant").resolve().name)

    def _known(self, monitor: Monitor) -> list[RowSource]:
        try:
            return [] if self.cold else known_rows(monitor, self.project)
        except (PlantwatchError, OSError) as error:  # a retraining may be writing these files
            warn(f"The project's earlier rows cannot warm the monitor up: {error}")
            return []


def _take_update(
    watcher: Watcher, reporter: Reporter, updates: MonitorUpdates, verdicts: VerdictUpdates
) -> None:
    latest, problem = updates.latest, updates.problem
    message = problem and f"Staying with {watcher.chosen.title}, since the registry cannot be read: {problem}"
    reporter.fault("registry", message, "The registry can be read again.")
    if latest.monitor is not verdicts.registered.monitor:
        watcher.switch(verdicts.applied_to(latest))
        log.info(f"Now watching with {latest.title}.")
