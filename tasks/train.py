"""Train one detector, and log its curves to MLflow."""

import hashlib
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetensors.numpy import load_file

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.files import hash_files, write_json
from plantwatch.models.core.serialization import digest, save_state
from plantwatch.models.detectors.serialization import detector_state
from plantwatch.models.timeseries.windows import WindowPlan
from plantwatch.project.artifacts.training_data import read_prepared, untrained_detector
from plantwatch.project.fingerprints import path_of
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import detector_stage

if TYPE_CHECKING:
    from plantwatch.registry.tracking import Run


@detector_stage
def train(project: Project, settings: ProjectSettings, name: str, folder: Path) -> str:
    detector = untrained_detector(project.learning, settings, name)
    plan = WindowPlan(**load_file(project.output("windows", name) / "plan.safetensors"))
    device, curves = choose_device(settings.device), []
    params = detector.settings.model_dump() | {
        "preset": settings.preset,
        "seed": settings.seed,
        "device": device,
    }

    with _mlflow_run(project, settings, name, params) as run, progress_bar(f"Training {name}") as show:

        def progress(done: int, total: int, losses: dict[str, float]) -> None:
            show(done, total, losses)
            if run:
                run.log_metrics(losses, done)
            curves.append({"step": done, **losses})

        started = time.monotonic()
        training = read_prepared(project.learning).training(
            plan, settings.seed, device, progress, settings.alarm.calibrate_on
        )
        checkpoint = _checkpoint(project, name, params)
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
    steps = f": {curves[-1]['step']:,} steps on {device}" if curves else ""
    return f"Trained {name} in {seconds:.1f} s{steps}."


def _mlflow_run(
    project: Project, settings: ProjectSettings, name: str, params: dict[str, Any]
) -> "AbstractContextManager[Run | None]":
    if not project.is_tracked:
        return nullcontext()
    from plantwatch.registry.store import Store  # MLflow is slow to import
    from plantwatch.registry.tracking import tracked

    return tracked(Store(project.home, settings.registry.name), f"train {name}", params, {"detector": name})


def _checkpoint(project: Project, name: str, params: dict[str, Any]) -> Path:
    """The checkpoint's path, named by a hash of all inputs. Other checkpoints of `name` are removed."""
    inputs = [path_of(project, f"train@{name}"), *sorted(project.learning.glob("*.parquet"))]
    inputs += sorted(project.learning.glob("steps/*"))
    key = hashlib.sha256(f"{params} {hash_files(inputs)}".encode()).hexdigest()[:16]
    file = project.state / "checkpoints" / name / f"{key}.pt"
    for other in set(file.parent.glob("*")) - {file}:
        other.unlink()
    return file
