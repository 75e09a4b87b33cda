"""The loop of `plantwatch watch`, and without a monitor of `plantwatch collect`: poll, store, score and report."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, counted, listed, warn
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.collecting.collector import Collector
from plantwatch.serving.collecting.connection import Connection
from plantwatch.serving.watching.opening import WATCHED, connected_collector, end_of_history
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.store.cursors import watcher_key
from plantwatch.store.database import Store
from plantwatch.store.watchers import Heartbeat, forget_watcher, heartbeats, is_alive, lock_of

if TYPE_CHECKING:
    from plantwatch.serving.watching.scoring import Scoring

MAX_WAIT_SECONDS = 1.0  # so that a stop is noticed
AWAY_SECONDS = 3600  # a longer stop of `collect` is told at its next start
PENDING_SECONDS = 0.1  # between two looks at a row that waits


class AlreadyWatched(PlantwatchError):
    """Another process follows this source with the same monitor."""


def follow(
    collector: Collector, reporter: Reporter, scoring: "Scoring | None", once: bool, stop: threading.Event
) -> None:
    """Go on until the source ends, `stop` is set, or with `once` until all is read that it had."""
    name, watcher = collector.connection.name, scoring.watcher if scoring else None

    def report(steps: Iterable[None] = (None,)) -> None:
        for _ in steps:
            while collector.notices:
                reporter.notice(collector.notices.pop(0), time.time())
            reporter.beat(skipped=collector.skipped)
            reporter.flush(watcher)
            if stop.is_set():
                return

    is_last = False
    with closing(collector):
        while not is_last:
            report(scoring.replay() if scoring else ())
            if stop.is_set():
                break
            asked_at = time.monotonic()
            received = collector.poll(
                PENDING_SECONDS if scoring and scoring.rows.is_waiting else MAX_WAIT_SECONDS
            )
            problem = collector.problem and f"Nothing can be read from {name}: {collector.problem}."
            if once and problem and not collector.connection.is_export:
                raise PlantwatchError(problem)
            is_last = collector.has_ended or (once and collector.has_caught_up and not received.is_revised)
            if scoring:
                report(scoring.take(received, asked_at, is_last))
            else:
                is_last |= once and collector.disk_error is not None
                reporter.fault("source", problem and f"{problem} Trying again.", f"{name} can be read again.")
            report()
    report()
    reporter.flush(watcher, is_last=True)
    if collector.disk_error and not collector.connection.is_export:
        count = sum(map(len, collector.unstored)) + collector.dropped
        raise OSError(
            f"Up to {counted(count, 'reading')} of {name} could not be stored: "
            f"{collector.disk_error.strerror}. None was acknowledged, so the next run gets those that the source "
            "has kept."
        )


def collect(
    project: Project | None, connection: Connection, since: str | None, once: bool, stop: threading.Event
) -> Collector:
    """Keep the source's readings in data/raw until `stop` is set, or with `once`, until all are read."""
    place, reader = project or Project(Path.cwd()), ProjectReader.of(project)
    with closing(connected_collector(place, place, connection, reader)) as collector, ExitStack() as stack:
        clock, key = collector.readings.time, watcher_key(f"collect {connection.key}", None)
        start = clock.parse(since) if since else None
        if start and not connection.has_history:
            warn("--since has no effect, since a broker keeps no history.")
        if not collector.take_over():
            raise PlantwatchError(
                f"Another `plantwatch collect` or `plantwatch watch` keeps the readings of {connection.name} already."
            )
        store = store_of(project) if project else store_of(scratch(stack), "")
        stack.enter_context(running(store, key, connection.name))
        collector.open(start, lambda: (end := end_of_history(place, reader)) and clock.of(end))
        begins = f", from {collector.since}" if collector.since and connection.has_history else ""
        log.info(f"Collecting {connection.name}{begins}.")
        heartbeat = Heartbeat(
            key, connection.name, "", None, 0, AWAY_SECONDS, 0, is_once=once, is_collector=True
        )
        reporter = Reporter(store, heartbeat, lambda events, is_logged: None)
        reporter.start()
        follow(collector, reporter, None, once, stop)
    return collector


def scratch(stack: ExitStack) -> Project:
    """A folder in place of a project, which lasts for the run."""
    return Project(Path(stack.enter_context(TemporaryDirectory(prefix="plantwatch-"))))


@contextmanager
def running(store: Store, key: str, name: str) -> Iterator[None]:
    """Hold the lock that shows this run to be alive, and keeps a second one out."""
    with suppress(OSError), store.writing():  # this makes it, if need be
        pass
    try:
        lock = FileLock(lock_of(store, key)).acquire(timeout=1)  # whoever tests it holds it for an instant
    except Timeout:
        raise AlreadyWatched(f"Another `plantwatch watch` follows {name} already.") from None
    # SQLite needs room to open a database that nobody has open, so a full disk would make it unreadable.
    with lock, store.reading():
        yield


def forget(store: Store, source: str, is_collector: bool) -> None:
    """Stop expecting the runs whose source has this name."""
    known = [each for each in heartbeats(store) if each.is_collector == is_collector]
    if not (found := [each for each in known if each.source == source]):
        names = listed(sorted({each.source for each in known}), 20) or "none"
        raise PlantwatchError(f"No source '{source}' is expected. Those that are: {names}.")
    if any(is_alive(store, each) for each in found):
        raise PlantwatchError(f"{source} is still being read. Stop that process first.")
    for each in found:
        retire(store, each.key)


def retire(store: Store, key: str) -> None:
    """Forget a watcher, and delete its copy of the watched files."""
    forget_watcher(store, key)
    for file in (store.file.parent / WATCHED).glob(f"**/collected-{key}-*"):
        file.unlink()
