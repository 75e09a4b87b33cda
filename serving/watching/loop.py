"""The loop of `plantwatch watch`, and without a monitor of `plantwatch collect`: poll, store, score and report."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.serving.collecting.collector import Collector
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.store.database import Store
from plantwatch.store.watchers import forget_watcher, heartbeats, is_alive, lock_of

if TYPE_CHECKING:
    from plantwatch.serving.watching.scoring import Scoring

MAX_WAIT_SECONDS = 0.5  # so that a stop is noticed
PENDING_SECONDS = 0.1  # between two looks at a row that waits


class AlreadyWatched(PlantwatchError):
    """Another process follows this source with the same monitor."""


def follow(
    collector: Collector, reporter: Reporter, scoring: "Scoring | None", once: bool, stop: threading.Event
) -> None:
    """Go on until the source ends, `stop` is set, or with `once` until all is read that it had."""
    name, results = collector.connection.name, scoring.results if scoring else None

    def report(steps: Iterable[None] = (None,)) -> None:
        for _ in steps:
            while collector.notices:
                reporter.notice(collector.notices.pop(0), time.time())
            reporter.beat(skipped=collector.skipped)
            reporter.flush(results)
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
    reporter.flush(results, is_last=True)
    if collector.disk_error and not collector.connection.is_export:
        raise OSError(
            f"Up to {counted(collector.unstored, 'reading')} of {name} could not be stored: "
            f"{collector.disk_error.strerror}. None was acknowledged, so the next run gets those that the source "
            "has kept."
        )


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
        forget_watcher(store, each.key)
