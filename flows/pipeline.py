"""One `dvc repro` as one Prefect flow run. DVC decides which stages run; each runs here as a task."""

import os
import traceback
from contextlib import closing, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import import_module
from uuid import UUID

from prefect import flow, runtime
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from plantwatch.flows.runtime.parallel_stages import ParallelStages
from plantwatch.flows.runtime.prefect_flush import flush
from plantwatch.flows.runtime.prefect_server import PrefectServer
from plantwatch.flows.runtime.stage_socket import Request, Requests
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import content_of
from plantwatch.project import fingerprints
from plantwatch.project.artifacts.failures import note_stop
from plantwatch.project.log import IN_SERVICE, log
from plantwatch.project.machine_faults import full_disk, machine_fault
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.stages import STAGES
from plantwatch.serving.notify.announcements import announce_gate
from plantwatch.tasks.console import speaking_to


@dataclass
class _Run:
    project: Project
    requests: Requests
    id: UUID | None = None
    tasks: list[str] = field(default_factory=list)


# Not a parameter of the flow: those are sent to Prefect's server and to Dask's workers, and this holds sockets.
_this_run: ContextVar[_Run] = ContextVar("this_run")


def run(project: Project, requests: Requests, server: PrefectServer) -> None:
    """Serve the stage requests of one `dvc repro` inside one flow run."""
    _this_run.set(this := _Run(project, requests))
    if server.is_ours:  # it needs seconds to start, in which MLflow can load for the later stages
        import_module("plantwatch.registry.tracking")
    server.wait()
    try:
        pipeline(return_state=True)
    finally:
        flush(server, this.id, len(this.tasks))


@flow(persist_result=False)
def pipeline() -> State:
    """The stages of one `dvc repro`."""
    return _serve_all()


def _serve_all() -> State:
    this = _this_run.get()
    this.id = UUID(runtime.flow_run.id)
    with closing(ParallelStages(this.project)) as dask:
        for request in this.requests:
            status = _serve(this.project, request, dask, this.tasks)
            this.requests.answer(request, status)
            if status:
                return Failed(message=f"Stage {request.name} failed.")
            if request.last or request.stage == "report":
                break
    return Completed()


def _serve(project: Project, request: Request, dask: ParallelStages, tasks: list[str]) -> int:
    """Run one stage, and return its exit status."""
    with speaking_to(request.out, request.err):
        try:
            before = _params_of_this_run(project, request.name)
            task = STAGES[request.stage].task()
            tasks.append(request.name)
            if request.detector:
                line = dask.collect(request.stage, request.detector) or task(project, request.detector)
            else:
                line = task(project)
            if read_params(project) != before:  # DVC would record the new values against these outputs
                raise PlantwatchError(f"params.yaml changed while {request.name} ran. Run `dvc repro` again.")
            log.info(line)
            if request.stage == "promote":
                announce_gate(project)
            if request.stage == "report":
                _advise_backup(project)
            return 0
        except Exception as error:
            status, message = _explain(project, error)
        log.error(message)
    note_stop(project, request.name, message, status)
    return status


def _params_of_this_run(project: Project, stage: str) -> dict[str, object]:
    """Read params.yaml. Fails if the stage's fingerprint has changed since `configure` wrote it."""
    params, file = read_params(project), fingerprints.path_of(project, stage)
    if content_of(file).decode() != fingerprints.fingerprint(project, stage, params):
        raise PlantwatchError(
            f"The settings or the code of {stage} changed after the stage `configure` ran. Run `dvc repro` again."
        )
    return params


def _explain(project: Project, error: Exception) -> tuple[int, str]:
    """The exit status and the message for an error. Status 2 means that a retry is useless."""
    fault = machine_fault(project, error)
    if isinstance(error, PlantwatchError) and not fault:
        return 2, str(error)
    with suppress(OSError):  # the log may be on the disk that is full
        traceback.print_exc()
    unknown = f"{type(error).__name__}: {error}\nThe traceback is in {project.state / 'worker.log'}."
    return 1, fault or full_disk(project) or unknown


def _advise_backup(project: Project) -> None:
    """DVC always ends with the advice to push, and cannot be told not to."""
    configs = (file.read_text(encoding="utf-8") for file in project.root.glob(".dvc/config*"))
    if not (IN_SERVICE in os.environ or is_experiment() or any("remote" in text for text in configs)):
        log.info(
            "This project has no DVC remote, so there is nothing to push. `plantwatch backup` saves it all."
        )
