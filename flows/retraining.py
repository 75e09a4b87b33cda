"""One unattended retraining: read the new files, run the pipeline, and publish the result."""

import json
import os
import re
import subprocess
import sys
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

from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.core.files import read_json
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.timeseries.splits import is_start
from plantwatch.project.artifacts.failures import stop_file
from plantwatch.project.inputs.raw_files import new_files, read_facts
from plantwatch.project.log import IN_SERVICE, log, relay
from plantwatch.project.paths import UNSETTLED, Project
from plantwatch.project.settings import ProjectSettings, RetrainSettings, load_settings
from plantwatch.project.telemetry import stay_offline
from plantwatch.reporting.markdown import escaped, run_summary
from plantwatch.serving.new_data import Arrivals, growing_files, review_arrivals
from plantwatch.serving.notify.announcements import announce_failure, send_waiting
from plantwatch.tasks.console import speaking_to


def _on_crash(flow: Any, flow_run: FlowRun, state: State) -> None:
    project = Project(Path(flow_run.parameters.get("folder", ".")).resolve())
    announce_failure(project, "Its process was stopped or killed, perhaps because memory ran out.")


@flow(name="retrain", persist_result=False, on_crashed=[_on_crash])
def retrain(folder: str = ".") -> State:
    """Read the new files in data/raw, run the DVC pipeline and apply the gate."""
    stay_offline()
    with speaking_to(sys.stdout, sys.stderr, service=True):
        return _retrain_or_fail(Project(Path(folder).resolve()))


def _retrain_or_fail(project: Project) -> State:
    name = project.root.name
    try:
        settings = load_settings(project)
        name = settings.registry.name
        send_waiting(project)
        with FileLock(project.state / "retrain.lock", blocking=False):
            return _retrain(project, settings)
    except Timeout:
        return _end(name, "Skipped", "Another retraining of this project is under way.")
    except Exception as error:
        message = str(error) if isinstance(error, PlantwatchError | OSError) else repr(error)
        log.error(message)
        _publish(name, f"**The run failed.** {escaped(message)}")
        _emit(name, "failed", {"message": message})
        announce_failure(project, message)
        # The state's name tells the caller whether the cause is the data (Refused) or the machine (Failed).
        return Failed(name="Refused" if isinstance(error, PlantwatchError) else "Failed", message=message)


def _retrain(project: Project, settings: ProjectSettings) -> State:
    name = settings.registry.name
    growing = growing_files(project, settings.retrain.settle_seconds)
    if growing:
        waiting = f"Still growing, and left for a later run: {listed(growing)}."
        # Leaving out a file that was read before would also remove its old rows.
        if set(growing) & set((read_facts(project) or {}).get("sizes", growing)) or growing == new_files(
            project
        ):
            return _end(name, "Skipped", waiting)
        log.info(waiting)
    arrivals = _with_retries(review, settings.retrain)(project, settings, growing)
    if arrivals.files and arrivals.rows < settings.retrain.min_new_rows:
        return _end(
            name,
            "Skipped",
            f"Only {counted(arrivals.rows, 'new row')}, and retrain.min_new_rows is {settings.retrain.min_new_rows}.",
        )
    warnings = [*arrivals.warnings, *fixed_split_warning(settings)]
    relay(warnings=warnings)
    if arrivals.has_changed:
        _emit(name, "plant-changed", {"message": arrivals.warnings[-1], "alarm_rate": arrivals.alarm_rate})

    # With no new file this still runs, since DVC knows best whether anything is out of date or unfinished.
    report = project.reports / "report.html"
    written = report.stat().st_mtime_ns if report.exists() else None
    _with_retries(reproduce, settings.retrain)(project, growing)
    if report.stat().st_mtime_ns == written:
        return _end(name, "Skipped", "Nothing is new.")

    gate = GateRecord.read(project.reports / "gate.json")
    metrics = RunMetrics.read(project.reports / "figures.json")
    health = arrivals.sentences()
    relay(health)
    _publish(name, run_summary(gate, metrics, health, warnings))
    outcome = "promoted" if gate.promoted else "awaiting-approval" if gate.winner else "refused"
    _emit(
        name,
        outcome,
        {
            "message": gate.summary,
            "champion": gate.champion,
            "winner": gate.winner,
            "aliases": gate.aliases,
            "proof": gate.proof,
        },
    )
    if gate.warnings and gate.champion:
        _emit(name, "champion-failing", {"message": " ".join(gate.warnings)})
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
def review(project: Project, settings: ProjectSettings, growing: list[str]) -> Arrivals:
    return review_arrivals(project, settings, growing)


@task(name="dvc repro", cache_policy=NO_CACHE, persist_result=False)
def reproduce(project: Project, growing: list[str]) -> None:
    """Run `dvc repro` without the files that are still `growing`."""
    stop_file(project).unlink(missing_ok=True)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT__")}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment |= {UNSETTLED: json.dumps(growing), IN_SERVICE: "1"}
    command = [sys.executable, "-P", "-m", "dvc", "repro", "--quiet"]
    with subprocess.Popen(command, cwd=project.root, env=environment, stdin=subprocess.DEVNULL) as dvc:
        try:
            status = dvc.wait()
        finally:
            dvc.terminate()  # if this run is cancelled; the worker ends with DVC
    if status and stop_file(project).exists():
        stop = read_json(stop_file(project))
        raise (PlantwatchError if stop["status"] == 2 else ChildProcessError)(
            f"{stop['stage']}: {stop['message']}"
        )
    if status:
        raise ChildProcessError(
            f"`dvc repro` ended with status {status}. It was killed, or another is under way."
        )


def _with_retries(work: Task[Any, Any], settings: RetrainSettings) -> Task[Any, Any]:
    waits = settings.retry_seconds
    return work.with_options(
        retries=len(waits), retry_delay_seconds=waits or 0, retry_condition_fn=_is_transient
    )


def _is_transient(_: Task[Any, Any], __: TaskRun, state: State) -> bool:
    return not isinstance(state.data, PlantwatchError)


def _end(plant: str, name: str, message: str) -> State:
    log.info(message)
    _publish(plant, escaped(message))
    return Completed(name=name, message=message)


def _publish(plant: str, markdown: str) -> None:
    key = re.sub(r"[^a-z0-9]+", "-", f"verdict {plant}".lower()).strip("-")
    create_markdown_artifact(markdown, key=key, description="The result of this retraining.")


def _emit(plant: str, event: str, payload: dict[str, Any]) -> None:
    resource = {"prefect.resource.id": f"plantwatch.plant.{plant}", "prefect.resource.name": plant}
    emit_event(f"plantwatch.{event}", resource, payload=payload)
