"""Train one detector, and log its curves to MLflow. An ensemble takes the weights of its members."""

import hashlib
import shutil
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetensors.numpy import load_file

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import PlantwatchError, listed, warn
from plantwatch.models.core.files import hash_files, replacing, write_json, write_text
from plantwatch.models.core.serialization import digest, load_state, save_state
from plantwatch.models.detectors.base import Detector
from plantwatch.models.detectors.ensemble.detector import Ensemble
from plantwatch.models.detectors.factory import detector_state
from plantwatch.models.timeseries.windows import WindowPlan
from plantwatch.project.artifacts.training_data import read_prepared, read_recordings, untrained_detector
from plantwatch.project.fingerprints import path_of
from plantwatch.project.log import log
from plantwatch.project.machine_faults import machine_fault
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import DETECTOR_ERRORS, detector_stage

if TYPE_CHECKING:
    from plantwatch.registry.tracking import Run


KEY = "inputs.txt"
"""Holds a hash of all that the weights depend on."""


@detector_stage
def train(project: Project, settings: ProjectSettings, name: str, folder: Path) -> str:
    detector = untrained_detector(project.learning, settings, name)
    if isinstance(detector, Ensemble):
        return _combine(project, settings, name, detector, folder)
    early = _early_folder(project, name)
    if _is_current(early, _key(project, settings, name, detector)):
        shutil.copytree(early, folder, dirs_exist_ok=True)
        shutil.rmtree(early)
        return f"Took the weights of {name} that were trained for an ensemble."
    plan = WindowPlan(**load_file(project.output("windows", name) / "plan.safetensors"))
    return _fit(project, settings, name, detector, plan, folder)


def _combine(project: Project, settings: ProjectSettings, name: str, ensemble: Ensemble, folder: Path) -> str:
    """Save the members' weights as one detector. A member that fails is left out."""
    trained = {}
    for member in settings.members(name):
        try:
            weights = _trained_folder(project, settings, member) / "weights"
            _, trained[member] = load_state(weights)["detector"]
        except DETECTOR_ERRORS as error:
            if machine_fault(project, error):
                raise
            warn(f"{member} is left out of {name}. It failed in train: {error}")
    if not trained:
        raise PlantwatchError("None of its members could be trained.")
    save_state(folder / "weights", detector_state(settings.kind(name), ensemble.with_trained(trained)))
    write_json(folder / "curves.json", [])
    return f"Combined {listed(list(trained), 20)} as {name}."


def _trained_folder(project: Project, settings: ProjectSettings, name: str) -> Path:
    """The folder with a member's current weights.

    dvc.yaml gives all detectors the same stage, so DVC may come to an ensemble before a member. The member is then
    trained now, and its own stage takes those weights.
    """
    detector, early = untrained_detector(project.learning, settings, name), _early_folder(project, name)
    key, on_dask = _key(project, settings, name, detector), replace(project, ahead=("train",))
    for folder in (project.output("train", name), on_dask.output("train", name), early):
        if _is_current(folder, key):
            return folder
    plan = detector.plan(read_recordings(project.learning), settings.seed)
    with replacing(early) as draft:
        log.info(_fit(project, settings, name, detector, plan, draft))
    return early


def _early_folder(project: Project, name: str) -> Path:
    return project.state / "trained-early" / name


def _is_current(folder: Path, key: str) -> bool:
    return (folder / KEY).is_file() and (folder / KEY).read_text(encoding="utf-8") == key


def _fit(
    project: Project,
    settings: ProjectSettings,
    name: str,
    detector: Detector[Any],
    plan: WindowPlan,
    folder: Path,
) -> str:
    params, key, curves = _params(settings, detector), _key(project, settings, name, detector), []
    device = params["device"]

    with _mlflow_run(project, settings, name, params) as run, progress_bar(f"Training {name}") as show:

        def progress(done: int, total: int, losses: dict[str, float]) -> None:
            show(done, total, losses)
            if run:
                run.log_metrics(losses, done)
            curves.append({"step": done, **losses})

        started = time.monotonic()
        prepared = read_prepared(project.learning)
        training = prepared.training(plan, settings.seed, device, progress, settings.alarm.calibrate_on)
        checkpoint = _checkpoint(project, name, key)
        if checkpoint.exists():
            log.info(f"Resuming {name} from its checkpoint.")
        detector.fit(replace(training, checkpoint=checkpoint))
        checkpoint.unlink(missing_ok=True)
        seconds = time.monotonic() - started
        saved = detector_state(settings.kind(name), detector)
        if run:
            run.log_metrics({"training_seconds": seconds})
            run.tag("weights_hash", digest(saved))

    save_state(folder / "weights", saved)
    write_json(folder / "curves.json", curves)
    write_text(folder / KEY, key)
    steps = f": {curves[-1]['step']:,} steps on {device}" if curves else ""
    return f"Trained {name} in {seconds:.1f} s{steps}."


def _mlflow_run(
    project: Project, settings: ProjectSettings, name: str, params: dict[str, Any]
) -> "AbstractContextManager[Run | None]":
    if not project.is_tracked:
        return nullcontext()
    from plantwatch.registry.connection import Registry  # MLflow is slow to import
    from plantwatch.registry.tracking import tracked

    registry = Registry(project.home, settings.registry.name)
    return tracked(registry, f"train {name}", params, {"detector": name})


def _params(settings: ProjectSettings, detector: Detector[Any]) -> dict[str, Any]:
    general = {"preset": settings.preset, "seed": settings.seed, "device": choose_device(settings.device)}
    return detector.settings.model_dump() | general


def _key(project: Project, settings: ProjectSettings, name: str, detector: Detector[Any]) -> str:
    """A hash of a training's code, settings and data."""
    inputs = [path_of(project, f"train@{name}"), *sorted(project.learning.glob("*.parquet"))]
    inputs += sorted(project.learning.glob("steps/*"))
    return hashlib.sha256(f"{_params(settings, detector)} {hash_files(inputs)}".encode()).hexdigest()[:16]


def _checkpoint(project: Project, name: str, key: str) -> Path:
    """The path of the checkpoint for this key. Other checkpoints of `name` are removed."""
    file = project.state / "checkpoints" / name / f"{key}.pt"
    for other in set(file.parent.glob("*")) - {file}:
        other.unlink()
    return file
