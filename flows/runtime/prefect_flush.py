"""Waits until Prefect has recorded a run, before the process and its server end."""

import time
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from plantwatch.flows.runtime.prefect_server import PrefectServer

TIMEOUT_SECONDS, PAGE = 20, 200


def flush(server: PrefectServer, flow_run: UUID | None, tasks: int = 0) -> None:
    """Send all pending logs and events, and wait until the server has stored `tasks` finished task runs.

    A server records task runs in the background, and would lose the last ones if it were stopped at once.
    Call this after Ctrl-C too, or Prefect waits at exit for a server that has gone.
    """
    APILogWorker.drain_all(timeout=TIMEOUT_SECONDS)
    EventsWorker.drain_all(timeout=TIMEOUT_SECONDS)
    if not server.is_ours or flow_run is None:
        return
    deadline, ours = time.monotonic() + TIMEOUT_SECONDS, FlowRunFilter(id=FlowRunFilterId(any_=[flow_run]))
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            pages = (
                client.read_task_runs(flow_run_filter=ours, limit=PAGE, offset=at)
                for at in range(0, tasks + 1, PAGE)
            )
            ended = [bool(run.state and run.state.is_final()) for runs in pages for run in runs]
            if all(ended) and len(ended) >= tasks:
                return
            time.sleep(0.1)
