"""Sets up one run of `plantwatch collect`."""

import threading
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.collecting.collector import Collector
from plantwatch.serving.collecting.connection import Connection
from plantwatch.serving.watching.loop import follow, running
from plantwatch.serving.watching.opening import connected_collector, end_of_history
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.store.cursors import watcher_key
from plantwatch.store.watchers import Heartbeat

AWAY_SECONDS = 3600  # a longer stop is told at the next start


def collect(
    project: Project | None, connection: Connection, since: str | None, once: bool, stop: threading.Event
) -> Collector:
    """Keep the source's readings in data/raw until `stop` is set, or with `once`, until all are read."""
    place, reader = project or Project(Path.cwd()), ProjectReader.of(project)
    with ExitStack() as stack:
        collector = stack.enter_context(closing(connected_collector(place, place, connection, reader)))
        clock = collector.readings.time
        start = clock.parse(since) if since else None
        if start and not connection.has_history:
            warn("--since has no effect, since a broker keeps no history.")
        if not collector.take_over():
            raise PlantwatchError(
                f"Another `plantwatch collect` or `plantwatch watch` keeps the readings of {connection.name} already."
            )
        store = (
            store_of(project)
            if project
            else store_of(Project(Path(stack.enter_context(TemporaryDirectory()))), "")
        )
        key = watcher_key(f"collect {connection.key}", None)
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
