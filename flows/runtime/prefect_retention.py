"""Keeps the project's own Prefect database small, by deleting its oldest flow runs."""

import os
from datetime import UTC, datetime

import httpx
from prefect import get_client
from prefect.client.schemas.filters import (
    ArtifactFilter,
    ArtifactFilterFlowRunId,
    FlowRunFilter,
    FlowRunFilterExpectedStartTime,
    FlowRunFilterStartTime,
)
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import PrefectException

from plantwatch.flows.runtime.prefect_server import home_of
from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import write_text
from plantwatch.project.paths import Project

KEPT_RUNS = 500
AT_ONCE = 10


def delete_old_runs(project: Project) -> None:
    """Delete a few runs beyond the newest KEPT_RUNS, with their logs. A team's server is left to its own policy.

    Runs from before the first call stay, since an earlier release may have stored them.
    """
    if os.environ.get("PREFECT_HOME") != str(home_of(project)):
        return
    mark, now = home_of(project) / "retention-since", datetime.now(UTC)
    try:
        if not mark.exists():
            write_text(mark, now.isoformat())
        since = datetime.fromisoformat(mark.read_text(encoding="utf-8"))
        ours = FlowRunFilter(
            expected_start_time=FlowRunFilterExpectedStartTime(after_=since, before_=now),
            start_time=FlowRunFilterStartTime(is_null_=False),
        )
        with get_client(sync_client=True) as client:
            newest_first = FlowRunSort.EXPECTED_START_TIME_DESC
            for run in client.read_flow_runs(
                flow_run_filter=ours, sort=newest_first, offset=KEPT_RUNS, limit=AT_ONCE
            ):
                its_own = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[run.id]))
                for artifact in client.read_artifacts(artifact_filter=its_own):
                    client.delete_artifact(artifact.id)
                client.delete_flow_run(run.id)
    except (OSError, ValueError, httpx.HTTPError, PrefectException) as error:
        warn(f"Old runs stay in Prefect's database. {error}")
