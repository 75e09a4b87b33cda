"""The Prefect deployment that retrains one plant. Its name holds the plant's identity."""

from pathlib import Path

from prefect import get_client, runtime
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterName, FlowFilter, FlowFilterName
from prefect.client.schemas.schedules import CronSchedule

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.registry.identity import deployment_name, identity_of
from plantwatch.serving.status.records import is_served, note_work_pool


def claim_deployment(project: Project, plant: str, is_own_server: bool) -> str:
    """Return the deployment's name, and delete this project's deployments of other names. Prefect cannot rename one.

    An earlier release named it after the plant alone. On a shared server, that one is ours if it runs in our folder.
    """
    identity = identity_of(project.home)
    name, retraining = deployment_name(project.home, plant), FlowFilter(name=FlowFilterName(any_=["retrain"]))
    with get_client(sync_client=True) as client:
        found = [
            deployment
            for names in (DeploymentFilterName(any_=[plant]), DeploymentFilterName(like_=f"-{identity}"))
            for deployment in client.read_deployments(
                flow_filter=retraining, deployment_filter=DeploymentFilter(name=names)
            )
            if not deployment.work_pool_name and "folder" in deployment.parameters
        ]
        for deployment in found:
            other = Project(Path(deployment.parameters["folder"]))
            is_copy = deployment.name != plant and other.root != project.root
            if is_copy and not is_own_server and is_served(other):
                raise PlantwatchError(
                    f"{other.root} has the same identity, and is scheduled on this Prefect server. Stop it, or "
                    "make this copy a plant of its own with `plantwatch registry identity --new`."
                )
        for deployment in found:
            is_here = is_own_server or deployment.parameters["folder"] == str(project.root)
            if (deployment.name != plant or is_here) and deployment.name != name:
                client.delete_deployment(deployment.id)
                log.info(f"The deployment {name} takes the place of {deployment.name}.")
    return name


def note_pool_schedule(project: Project) -> None:
    """If a work pool has started this run, record its schedule, so that `status` knows when the next is due."""
    if not runtime.deployment.id:
        return
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment(runtime.deployment.id)
    active = (entry.schedule for entry in deployment.schedules if entry.active)
    cron = next((schedule for schedule in active if isinstance(schedule, CronSchedule)), None)
    if deployment.work_pool_name and cron:
        note_work_pool(project, cron.cron, cron.timezone)
