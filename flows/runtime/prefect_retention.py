"""Keeps the project's own Prefect database small, by deleting its oldest flow runs.

With `registry.keep` it keeps the newest 200. A shared Prefect server is left alone.
"""

import os

import httpx
from prefect import get_client
from prefect.client.schemas.filters import (
    ArtifactFilter,
    ArtifactFilterFlowRunId,
    FlowRunFilter,
    FlowRunFilterStartTime,
)
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import PrefectException

from plantwatch.flows.runtime.prefect_server import home_of
from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings

KEPT_RUNS = 200
AT_ONCE = 10


def delete_old_runs(project: Project) -> None:
    """With `registry.keep`, delete a few runs beyond the newest KEPT_RUNS. A team's server has its own policy."""
    if os.environ.get("PREFECT_HOME") != str(home_of(project)):
        return
    try:
        if not load_settings(project).registry.keep:
            return
        ours = FlowRunFilter(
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
    except PlantwatchError:
        return  # the run reports the mistake in params.yaml
    except (OSError, httpx.HTTPError, PrefectException) as error:
        warn(f"Old runs stay in Prefect's database. {error}")
