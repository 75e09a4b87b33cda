"""A panel of plants, each through `init`, the pipeline and the gate with default settings."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from plantwatch.models.core.arrays import Flags
from plantwatch.models.detectors import BASELINES, NO_MODEL
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, row_metrics
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project
from plantwatch.reporting.backtest.results import REFERENCE
from plantwatch.studies.harness.panel import PanelPlant
from plantwatch.studies.harness.panel_tables import SERVING, panel_table
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.through_pipeline import (
    apply_gate,
    control_scores,
    new_project,
    trained_project,
)


def run(panel: Path, keep: Path | None, seed: int, plant: str, **_: str) -> list[Row]:
    """Run one plant. With `keep`, its project stays in that folder, and unchanged stages are reused."""
    files, folder = PanelPlant.read(panel / plant), keep and keep / plant / f"seed-{seed}"
    with trained_project(files.readings, files.incidents, {"seed": seed}, files.starts, folder) as trained:
        return detector_rows(*trained)


def run_backtest(
    panel: Path, _keep: Path | None, seed: int, plant: str, verdicts: bool = False, **_: str
) -> list[Row]:
    """Replay one plant's test span in five retrainings. `promoted` counts the promotions."""
    from plantwatch.tasks.backtest.replay import backtest  # imports Prefect, which must wait for its server

    files = PanelPlant.read(panel / plant)
    with new_project(files.readings, files.incidents, {"seed": seed}, files.starts) as project:
        replayed = backtest(project, verdicts=verdicts)
    served, baseline = (
        alarm_row(each.alarm, each.truth, each.merge_rows) for each in (replayed.served, replayed.reference)
    )
    in_turn = [name for name, _ in groupby(retraining.serving for retraining in replayed.retrainings)]
    return [
        {
            "detector": SERVING,
            "in_turn": " ".join(in_turn),
            "serves": 1,
            "promoted": replayed.promotions,
            **served,
            **(replayed.feedback or {}),
        },
        {"detector": REFERENCE, "serves": 0, "promoted": 0, **baseline},
        replayed_control(files, seed, verdicts),
    ]


def replayed_control(files: PanelPlant, seed: int, verdicts: bool) -> Row:
    """Replay `no_model` in a project of its own, so that it cannot change what serves."""
    from plantwatch.tasks.backtest.replay import replay_detector

    choices = {"seed": seed, "detectors": [*BASELINES, NO_MODEL]}
    with new_project(files.readings, files.incidents, choices, files.starts) as project:
        control = replay_detector(project, NO_MODEL, verdicts)
    metrics = alarm_row(control.alarm, control.truth, control.merge_rows)
    return {"detector": NO_MODEL, "serves": 0, "promoted": 0, **metrics}


def detector_rows(project: Project, results: Results) -> list[Row]:
    """Return a row for each detector and the control: the gate's decision, and the test metrics as recorded."""
    outcome, test = apply_gate(project, results)
    rows: list[Row] = [
        {
            "detector": name,
            "serves": int(name == (outcome.winner or outcome.baseline)),
            "promoted": int(name == outcome.winner),
            "passed": int(outcome.verdicts[name].passed),
            "proof": outcome.verdicts[name].proof,
            "validation_f1": outcome.validation_f1[name],
            **alarm_row(entry.alarm, test.truth, results.alarms[name].merge_rows),
        }
        for name, entry in test.entries.items()
    ]
    rows += [
        {"detector": name, "serves": 0, "promoted": 0, **alarm_row(entry.alarm, test.truth, merge_rows)}
        for name, (entry, merge_rows) in control_scores(project, results).items()
    ]
    incidents = len(test.truth.incidents)
    return rows + [
        {"detector": name, "incidents": incidents, "error": why} for name, why in results.failures.items()
    ]


def alarm_row(alarm: Flags, labels: Labels, merge_rows: int) -> Row:
    """Return the panel's metrics of one monitor's alarms. F1 and `found` are None where there is no incident."""
    rows, events = row_metrics(alarm, labels), incident_metrics(alarm, labels, merge_rows)
    return {
        "incidents": events.incidents,
        "f1": rows.f1 if events.incidents else None,
        "found": events.incidents_found / events.incidents if events.incidents else None,
        "false_alarms_per_week": events.false_alarms_per_week,
        "fpr": rows.fpr,
    }


PANEL = Study((), (), run, partial(panel_table, baselines=("arima", "cusum")))
BACKTEST = Study((), (), run_backtest, partial(panel_table, baselines=(REFERENCE,)))
FEEDBACK = replace(BACKTEST, work=partial(run_backtest, verdicts=True))
