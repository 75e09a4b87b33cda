"""Runs a data set through `init`, the pipeline's own stages and the gate, without DVC or the registry."""

import hashlib
import io
import json
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.files import hash_files, replacing
from plantwatch.models.detectors import NO_MODEL
from plantwatch.models.evaluation.gate import decide
from plantwatch.models.evaluation.metrics import Labels, ranking_metrics, row_metrics
from plantwatch.models.evaluation.scored_spans import ThresholdedScores
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.failures import failure_in
from plantwatch.project.artifacts.results import Results
from plantwatch.project.configure import configure, prepare_inputs
from plantwatch.project.control import control_of
from plantwatch.project.init.scaffold import make_project
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.project.stages import DETECTOR_STAGES, STAGES, stages_in_order
from plantwatch.studies.harness.metrics import trivial_scores
from plantwatch.studies.harness.study import Row
from plantwatch.studies.harness.tables import ALARM_COLUMNS

Seconds = dict[str, float]
"""Processor time by stage, such as `train@pca`."""
Tested = tuple[str, Row, ThresholdedScores, int]
"""A monitor's name, the gate's decision on it (empty for the control), its scores and its `merge_rows`."""

SERVING = "**what the gate serves**"
COLUMNS = {"F1": ("f1", ".2f"), "Recall": ("recall", ".2f")} | ALARM_COLUMNS


@contextmanager
def new_project(
    data: Sequence[Path], incidents: Path | None, choices: dict[str, Any], starts: dict[str, str]
) -> Iterator[Project]:
    """Run `init` in a temporary folder. Inside, the stages are silent, and a user's MLflow server is not used."""
    from plantwatch.tasks.console import speaking_to  # imports Prefect, which must wait for its server

    before = dict(os.environ)
    os.environ.update(MLFLOW_TRACKING_URI="", MLFLOW_REGISTRY_URI="")
    try:
        with TemporaryDirectory() as scratch, speaking_to(io.StringIO()):
            project = Project(Path(scratch).resolve() / "plant")
            make_project(project.root, data, incidents, choices, starts)
            yield project
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def trained_project(
    data: Sequence[Path],
    incidents: Path | None,
    choices: dict[str, Any],
    starts: dict[str, str],
    keep: Path | None = None,
    seconds: Seconds | None = None,
) -> Iterator[tuple[Project, Results]]:
    """Run `init`, and the stages that make the monitors.

    The project is temporary. `keep` names a folder for a copy of it, and for a cache of its stages' outputs.
    `init` runs every time, so that the project always has the current defaults. `seconds` is filled in.
    """
    with new_project(data, incidents, choices, starts) as project:
        settings = load_settings(project)
        taken = _make_monitors(project, settings.detectors, keep and keep.resolve() / "cache")
        if seconds is not None:
            seconds |= taken
        if keep:  # a copy, since MLflow cannot open a new database at a path that this process has used
            with replacing(keep / "plant") as draft:
                shutil.copytree(project.root, draft, symlinks=True)
        yield project, Results.read(project, settings.detectors)


def _make_monitors(project: Project, detectors: list[str], cache: Path | None) -> Seconds:
    configure(project)
    prepare_inputs(project)
    seconds = {}
    for name in stages_in_order(detectors, last=DETECTOR_STAGES[-1]):
        stage, *detector = name.split("@")
        if stage == "validate":  # it changes no result
            continue
        run, started = partial(STAGES[stage].task().fn, project, *detector), time.process_time()
        with chdir(project.root):
            if cache and detector:
                _reuse_or_run(cache, project, stage, detector[0], run)
            else:
                run()
        seconds[name] = time.process_time() - started
    return seconds


def _reuse_or_run(
    cache: Path, project: Project, stage: str, detector: str, run: Callable[[], object]
) -> None:
    """Copy a stage's output from `cache` if its inputs and code are unchanged. Otherwise `run` it, and keep it."""
    output = project.output(stage, detector)
    kept = cache / f"{stage}@{detector}" / _key(project, stage, detector)
    if kept.is_dir():
        shutil.copytree(kept, output)
        return
    run()
    if not failure_in(output):
        shutil.rmtree(kept.parent, ignore_errors=True)
        with replacing(kept) as draft:
            shutil.copytree(output, draft)


def _key(project: Project, stage: str, detector: str) -> str:
    """A hash of the files and settings that dvc.yaml lists for the stage. Its fingerprint is one of the files."""
    listed = YAML(typ="safe").load(project.root / "dvc.yaml")["stages"][stage]["do"]
    paths = [project.root / path.replace("${item}", detector) for path in listed["deps"]]
    files = [file for path in paths for file in (path, *sorted(path.rglob("*"))) if file.is_file()]
    params = read_params(project)
    settings = json.dumps([params[key] for key in listed.get("params", ())], sort_keys=True, default=str)
    return hashlib.sha256(f"{settings} {hash_files(files)}".encode()).hexdigest()[:16]


def on_test_span(project: Project, results: Results) -> tuple[Labels, list[Tested]]:
    """Return the test span as recorded: its labels, each detector's scores, and then those of the control.

    The gate decides under the project's settings, with no champion. ECG has no control.
    """
    validation, test = results.scored_span(VALIDATION), results.scored_span(TEST)
    settings, monitors = load_settings(project), []
    kinds = {name: settings.kind(name) for name in settings.detectors}
    outcome = decide(validation, test, settings.alarm.fpr, settings.gate, seed=settings.seed, kinds=kinds)
    for name, entry in test.untouched.entries.items():
        decision = {
            "serves": int(name == (outcome.winner or outcome.baseline)),
            "promoted": int(name == outcome.winner),
            "passed": int(outcome.decisions[name].passed),
            "proof": outcome.decisions[name].proof,
            "validation_f1": outcome.validation_f1[name],
        }
        monitors.append((name, decision, entry, results.alarms[name].merge_rows))
    if NO_MODEL not in results.alarms:  # or else the project trains it itself
        control = control_of(project, settings, results.data)
        for name, entry in control.scored_span(TEST).untouched.entries.items():
            monitors.append((name, {}, entry, control.alarms[name].merge_rows))
    return test.untouched.truth, monitors


def outcomes(project: Project, results: Results) -> Iterator[tuple[Row, Flags]]:
    """Yield the metrics and alarms on the test span of each detector, of the control, and of two without skill.

    A candidate that failed is an error.
    """
    for name, failure in results.failures.items():
        raise RuntimeError(f"{name}: {failure}")
    (truth, monitors), settings = on_test_span(project, results), load_settings(project)

    def row(name: str, scores: Floats, alarm: Flags) -> Row:
        found, auc = row_metrics(alarm, truth), ranking_metrics(scores, truth).auc
        return {"detector": name, "f1": found.f1, "recall": found.recall, "fpr": found.fpr, "auc": auc}

    for name, decision, entry, _ in monitors:
        shown = {key: decision[key] for key in ("validation_f1", "passed", "serves") if decision}
        yield row(name, entry.scores, entry.alarm) | shown, entry.alarm
    for name, scores in trivial_scores(len(truth.labels), settings.seed).items():
        alarm = scores > 1 - settings.alarm.fpr
        yield row(name, scores, alarm), alarm


def with_serving(results: pd.DataFrame) -> pd.DataFrame:
    """Prepend a row for what serves: the champion, or the baseline if nothing was promoted."""
    return pd.concat([results[results["serves"] == 1].assign(detector=SERVING), results])


def served_by(results: pd.DataFrame) -> str:
    counts = results.loc[results["serves"] == 1, "detector"].value_counts()
    each = ", ".join(f"`{name}` in {count}" for name, count in counts.items())
    return f"Of {counts.sum()} runs, the gate serves {each}.\n"
