"""One run of `plantwatch collect`."""

import threading
from contextlib import closing

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.collector import RETRY_SECONDS, Collector
from plantwatch.serving.collecting.connection import Connection

WAIT_SECONDS = 0.5  # so that a stop is noticed


def collect(
    project: Project,
    connection: Connection,
    reader: ProjectReader,
    since: str | None,
    once: bool,
    stop: threading.Event,
) -> Collector:
    """Keep the source's readings in data/raw until `stop` is set, or with `once`, until all are read."""
    with closing(Collector(project, connection, reader)) as collector:
        start = collector.time.parse(since) if since else None
        if start and not connection.has_history:
            warn("--since has no effect, since a broker keeps no history.")
        if not collector.take_store():
            raise PlantwatchError(
                f"Another `plantwatch collect` or `plantwatch watch` keeps the readings of {connection.name} already."
            )
        collector.open(start)
        begins = f", from {collector.since}" if collector.since and connection.has_history else ""
        log.info(f"Collecting {connection.name}{begins}.")
        _follow(collector, once, stop)
    if collector.disk_error:
        raise collector.disk_error
    return collector


def _follow(collector: Collector, once: bool, stop: threading.Event) -> None:
    name, problem = collector.connection.name, None
    while not (stop.is_set() or (once and (collector.has_caught_up or collector.disk_error))):
        if collector.disk_error:  # meanwhile the readings are safer in the source than in memory
            stop.wait(RETRY_SECONDS)
            collector.keep()
        else:
            collector.poll(WAIT_SECONDS)
        while collector.notices and not (once and collector.disk_error):
            log.warning(collector.notices.pop(0))
        if collector.problem and once:
            raise PlantwatchError(f"Nothing can be read from {name}: {collector.problem.rstrip('.')}.")
        if collector.problem and not problem:
            log.warning(f"Nothing can be read from {name}: {collector.problem.rstrip('.')}. Trying again.")
        elif problem and not collector.problem:
            log.info(f"{name} can be read again.")
        problem = collector.problem
