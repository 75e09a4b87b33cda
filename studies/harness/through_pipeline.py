"""Runs a data set through `init`, the pipeline's own stages and the gate, without DVC or the registry."""

import io
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.files import replacing
from plantwatch.models.detectors import NO_MODEL
from plantwatch.models.evaluation.gate import Outcome, decide
from plantwatch.models.evaluation.metrics import ranking_metrics, row_metrics
from plantwatch.models.evaluation.scored_spans import EvaluationSet, ThresholdedScores
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.results import Results
from plantwatch.project.configure import configure, prepare_inputs
from plantwatch.project.control import control_of
from plantwatch.project.init.scaffold import make_project
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.project.stages import DETECTOR_STAGES, STAGES, stages_in_order
from plantwatch.studies.harness.metrics import trivial_scores
from plantwatch.studies.harness.stage_cache import reuse_or_run
from plantwatch.studies.harness.study import Row

Seconds = dict[str, float]
"""Processor time by stage, such as `train@pca`."""

SERVING = "**what the gate serves**"
COLUMNS = {
    "F1": ("f1", ".2f"),
    "Recall": ("recall", ".2f"),
    "Realised rate": ("fpr", ".1%"),
    "AUC": ("auc", ".2f"),
}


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
                reuse_or_run(cache, project, stage, detector[0], run)
            else:
                run()
        seconds[name] = time.process_time() - started
    return seconds


@contextmanager
def evaluated(
    data: Sequence[Path], incidents: Path | None, choices: dict[str, Any], starts: dict[str, str]
) -> Iterator[tuple[Project, Results]]:
    """Give a temporary project with its monitors. A candidate that fails is an error."""
    with trained_project(data, incidents, choices, starts) as (project, results):
        for name, failure in results.failures.items():
            raise RuntimeError(f"{name}: {failure}")
        yield project, results


def apply_gate(project: Project, results: Results) -> tuple[Outcome, EvaluationSet]:
    """Return the gate's decision under the project's settings with no champion, and the test span as recorded."""
    validation, test = results.scored_span(VALIDATION), results.scored_span(TEST)
    settings = load_settings(project)
    kinds = {name: settings.kind(name) for name in settings.detectors}
    outcome = decide(validation, test, settings.alarm.fpr, settings.gate, seed=settings.seed, kinds=kinds)
    return outcome, test.untouched


def control_scores(project: Project, results: Results) -> dict[str, tuple[ThresholdedScores, int]]:
    """Return the scores of `no_model` on the test span as recorded, and its `merge_rows`. Empty for ECG."""
    if NO_MODEL in results.alarms:  # the project trains it itself
        return {}
    control = control_of(project, load_settings(project), results.data)
    entries = control.scored_span(TEST).untouched.entries
    return {name: (entry, control.alarms[name].merge_rows) for name, entry in entries.items()}


def outcomes(project: Project, results: Results) -> Iterator[tuple[Row, Flags]]:
    """Yield the metrics and alarms on the test span of each detector, of the control, and of two without skill."""
    outcome, test = apply_gate(project, results)
    truth, settings = test.truth, load_settings(project)

    def metrics(scores: Floats, alarm: Flags) -> Row:
        found = row_metrics(alarm, truth)
        return {
            "f1": found.f1,
            "recall": found.recall,
            "fpr": found.fpr,
            "auc": ranking_metrics(scores, truth).auc,
        }

    for name, entry in test.entries.items():
        decision = {
            "validation_f1": outcome.validation_f1[name],
            "passed": int(outcome.verdicts[name].passed),
        }
        serves = int(name == (outcome.winner or outcome.baseline))
        yield (
            {"detector": name, **metrics(entry.scores, entry.alarm), **decision, "serves": serves},
            entry.alarm,
        )
    for name, (entry, _) in control_scores(project, results).items():
        yield {"detector": name, **metrics(entry.scores, entry.alarm)}, entry.alarm
    for name, scores in trivial_scores(len(truth.labels), settings.seed).items():
        alarm = scores > 1 - settings.alarm.fpr
        yield {"detector": name, **metrics(scores, alarm)}, alarm


def with_serving(results: pd.DataFrame) -> pd.DataFrame:
    """Prepend a row for what serves: the champion, or the baseline if nothing was promoted."""
    return pd.concat([results[results["serves"] == 1].assign(detector=SERVING), results])


def served_by(results: pd.DataFrame) -> str:
    counts = results.loc[results["serves"] == 1, "detector"].value_counts()
    each = ", ".join(f"`{name}` in {count}" for name, count in counts.items())
    return f"Of {counts.sum()} runs, the gate serves {each}.\n"
