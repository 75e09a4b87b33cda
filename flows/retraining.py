"""One unattended retraining: read the new files, run the pipeline, and publish the result.

Each run takes these steps:

- It waits for new files in `data/raw` to rest for `retrain.settle_seconds`, and takes a snapshot. A file that is
  still being copied waits for the next run. A text file that keeps growing is read up to its last whole line.
- With fewer new rows than `retrain.min_new_rows`, it ends.
- It scores the new rows with the champion, and writes the alarms to `suspects.csv`.
- It runs `dvc repro`, which moves the spans forward and applies the gate.
- It leaves the gate's decision as the Prefect artifact `verdict-PLANT`, and notifies.

Runs never overlap. Bad data or settings end one in the state `Refused`; other faults are retried. A lock that a
killed DVC left behind is cleared.
"""

import re
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from prefect import Task, flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import FlowRun, TaskRun
from prefect.client.schemas.objects import State
from prefect.events import emit_event
from prefect.states import Completed, Failed

from plantwatch.flows.deployment import note_pool_schedule
from plantwatch.flows.runtime import dvc_repro
from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.core.secrets import hide
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.timeseries.splits import is_start
from plantwatch.project.backup.create import taking_turns
from plantwatch.project.log import log, relay
from plantwatch.project.machine_faults import full_disk, machine_fault
from plantwatch.project.migrations import migrate
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings, RetrainSettings, load_settings, plant_name
from plantwatch.project.telemetry import stay_offline
from plantwatch.registry.identity import identity_of
from plantwatch.reporting.markdown import escaped, run_summary
from plantwatch.serving.new_data import Arrivals, review_arrivals
from plantwatch.serving.notify.announcements import announce_failure, send_waiting
from plantwatch.serving.status.records import KILLED, LOCK_SECONDS, SkipCause, note_end, note_start, run_lock
from plantwatch.tasks.console import speaking_to


def _on_crash(flow: Any, flow_run: FlowRun, state: State) -> None:
    project = Project(Path(flow_run.parameters.get("folder", ".")).resolve())
    announce_failure(project, KILLED)


@flow(name="retrain", persist_result=False, on_crashed=[_on_crash])
def retrain(folder: str = ".") -> State:
    """Read the new files in data/raw, run the DVC pipeline and apply the gate."""
    stay_offline()
    with speaking_to(sys.stdout, sys.stderr, service=True), ExitStack() as held:
        return _retrain_or_fail(Project(Path(folder).resolve()), held)


def _retrain_or_fail(project: Project, held: ExitStack) -> State:
    """`held` keeps the lock until the run's end is recorded."""
    name = project.root.name
    try:
        migrate(project)
        with suppress(PlantwatchError):  # a mistake in params.yaml is reported below
            name = plant_name(project)
        try:
            held.enter_context(FileLock(run_lock(project), timeout=LOCK_SECONDS))
        except Timeout:
            return _skip(project, name, "busy", "Another retraining of this project is under way.")
        note_start(project)
        held.enter_context(taking_turns(project, "Waiting for the backup that is under way."))
        note_pool_schedule(project)
        settings = load_settings(project)
        send_waiting(project)
        return _retrain(project, settings)
    except Exception as error:
        is_plain = isinstance(error, PlantwatchError | OSError)
        fault = None if isinstance(error, ChildProcessError) else machine_fault(project, error)
        message = hide(fault or (str(error) if is_plain else full_disk(project) or repr(error)))
        log.error(message)
        note_end(project, "failed", message)
        announce_failure(project, message)
        _publish(name, f"**The run failed.** {escaped(message)}")
        _emit(project, name, "failed", message)
        # The state's name tells the caller whether the cause is the data (Refused) or the machine (Failed).
        is_refused = isinstance(error, PlantwatchError) and not fault
        return Failed(name="Refused" if is_refused else "Failed", message=message)


def _retrain(project: Project, settings: ProjectSettings) -> State:
    name = settings.registry.name
    arrivals = _with_retries(review, settings.retrain)(project, settings)
    if arrivals.left and not arrivals.files:
        return _skip(project, name, "growing", f"Nothing is new but {listed(arrivals.left)}, still growing.")
    if arrivals.files and arrivals.rows < (fewest := settings.retrain.min_new_rows):
        message = f"Only {counted(arrivals.rows, 'new row')}, and retrain.min_new_rows is {fewest}."
        return _skip(project, name, "too few rows", message)
    warnings = [*arrivals.warnings, *fixed_split_warning(settings)]
    relay(warnings=warnings)
    if arrivals.has_changed:
        _emit(project, name, "plant-changed", arrivals.warnings[-1], alarm_rate=arrivals.alarm_rate)

    # With no new file this still runs, since DVC knows best whether anything is out of date or unfinished.
    report = project.reports / "report.html"
    written = report.stat().st_mtime_ns if report.exists() else None
    _with_retries(reproduce, settings.retrain)(project)
    if report.stat().st_mtime_ns == written:
        return _skip(project, name, "nothing new", "Nothing is new.")

    gate = GateRecord.read(project.reports / "gate.json")
    metrics = RunMetrics.read(project.reports / "figures.json")
    health = arrivals.sentences()
    relay(health)
    _publish(name, run_summary(gate, metrics, health, warnings))
    outcome = "promoted" if gate.promoted else "awaiting-approval" if gate.winner else "refused"
    details = gate.model_dump(include={"champion", "winner", "aliases", "proof"})
    _emit(project, name, outcome, gate.summary, **details)
    if gate.warnings and gate.champion:
        _emit(project, name, "champion-failing", " ".join(gate.warnings))
    note_end(project, "completed", gate.summary)
    return Completed(message=gate.summary)


def fixed_split_warning(settings: ProjectSettings) -> list[str]:
    """A warning if `split` has fixed starts, which keep all new data out of training."""
    fixed = [f"split.{span}" for span, boundary in settings.split.model_dump().items() if is_start(boundary)]
    text = (
        f"With a fixed start in {' and '.join(fixed)}, no monitor will ever learn from new data. "
        "Write lengths, such as 30d."
    )
    return [text] if fixed else []


@task(cache_policy=NO_CACHE, persist_result=False)
def review(project: Project, settings: ProjectSettings) -> Arrivals:
    return review_arrivals(project, settings, settings.retrain.settle_seconds)


@task(name="dvc repro", cache_policy=NO_CACHE, persist_result=False)
def reproduce(project: Project) -> None:
    dvc_repro.reproduce(project)


def _with_retries(work: Task[Any, Any], settings: RetrainSettings) -> Task[Any, Any]:
    waits = settings.retry_seconds
    return work.with_options(
        retries=len(waits), retry_delay_seconds=waits or 0, retry_condition_fn=_is_transient
    )


def _is_transient(_: Task[Any, Any], __: TaskRun, state: State) -> bool:
    return not isinstance(state.data, PlantwatchError)


def _skip(project: Project, plant: str, cause: SkipCause, message: str) -> State:
    log.info(message)
    note_end(project, "skipped", message, cause)
    _publish(plant, escaped(message))
    return Completed(name="Skipped", message=message)


def _publish(plant: str, markdown: str) -> None:
    key = re.sub(r"[^a-z0-9]+", "-", f"verdict {plant}".lower()).strip("-")
    create_markdown_artifact(markdown, key=key, description="The result of this retraining.")


def _emit(project: Project, plant: str, event: str, message: str, **details: Any) -> None:
    resource = {"prefect.resource.id": f"plantwatch.plant.{plant}", "prefect.resource.name": plant}
    with suppress(PlantwatchError, OSError):  # a damaged identity may be just what is to be told
        resource["plantwatch.identity"] = identity_of(project.home)
    emit_event(f"plantwatch.{event}", resource, payload={"message": message, **details})
