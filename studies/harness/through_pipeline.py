"""A data set through the pipeline's own stages and gate, in a project that is then thrown away."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.gate import decide
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.evaluation.metrics import ranking_metrics, row_metrics
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.results import Results
from plantwatch.project.init.scaffold import make_project
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.studies.harness.metrics import trivial_scores
from plantwatch.studies.harness.study import Row
from plantwatch.tasks.run_in_process import run_stages

SERVING = "**what the gate serves**"
COLUMNS = {
    "F1": ("f1", ".2f"),
    "Recall": ("recall", ".2f"),
    "Realised rate": ("fpr", ".1%"),
    "AUC": ("auc", ".2f"),
}


@contextmanager
def evaluated(
    data: Sequence[Path], incidents: Path | None, choices: dict[str, Any], starts: dict[str, str]
) -> Iterator[tuple[Project, Results]]:
    """As `init` and `dvc repro` would leave it before registering. A user's MLflow server is kept out of it."""
    from plantwatch.tasks.console import speaking_to  # imports Prefect, which must wait for its server

    local = {"MLFLOW_TRACKING_URI": "", "MLFLOW_REGISTRY_URI": ""}
    with TemporaryDirectory() as folder, patch.dict(os.environ, local), speaking_to(io.StringIO()):
        project = Project(Path(folder).resolve() / "plant")
        settings = make_project(project.root, data, incidents, choices, starts).settings
        list(run_stages(project, until="evaluate"))
        results = Results.read(project, settings.detectors)
        for name, failure in results.failures.items():
            raise RuntimeError(f"{name}: {failure}")
        yield project, results


def outcomes(project: Project, results: Results) -> Iterator[tuple[Row, Flags]]:
    """Each detector's figures and its alarms on the test span; then those of no skill."""
    validation, test, settings = (
        results.scored_span(VALIDATION),
        results.scored_span(TEST),
        load_settings(project),
    )
    outcome = decide(validation, test, settings.alarm.fpr, GateSettings(), seed=settings.seed)
    truth = test.untouched.truth

    def measures(scores: Floats, alarm: Flags) -> Row:
        found = row_metrics(alarm, truth)
        return {
            "f1": found.f1,
            "recall": found.recall,
            "fpr": found.fpr,
            "auc": ranking_metrics(scores, truth).auc,
        }

    for name, entry in test.untouched.entries.items():
        verdict = {"validation_f1": outcome.validation_f1[name], "passed": int(outcome.verdicts[name].passed)}
        serves = int(name == (outcome.winner or outcome.baseline))
        yield (
            {"detector": name, **measures(entry.scores, entry.alarm), **verdict, "serves": serves},
            entry.alarm,
        )
    for name, scores in trivial_scores(len(truth.labels), settings.seed).items():
        alarm = scores > 1 - settings.alarm.fpr
        yield {"detector": name, **measures(scores, alarm)}, alarm


def with_serving(results: pd.DataFrame) -> pd.DataFrame:
    """First the champion, or the baseline where nothing was promoted."""
    return pd.concat([results[results["serves"] == 1].assign(detector=SERVING), results])


def served_by(results: pd.DataFrame) -> str:
    counts = results.loc[results["serves"] == 1, "detector"].value_counts()
    each = ", ".join(f"`{name}` in {count}" for name, count in counts.items())
    return f"Of {counts.sum()} runs, the gate serves {each}.\n"
