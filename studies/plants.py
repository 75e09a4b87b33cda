"""A panel of plants, each through `init`, the pipeline and the gate with default settings."""

from functools import partial
from pathlib import Path

from plantwatch.models.core.arrays import Flags
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, row_metrics
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project
from plantwatch.studies.harness.panel import Plant
from plantwatch.studies.harness.panel_tables import panel_table
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.through_pipeline import apply_gate, trained_project


def run(panel: Path, keep: Path | None, seed: int, plant: str, **_: str) -> list[Row]:
    """Run one plant. With `keep`, its project stays in that folder, and unchanged stages are reused."""
    files, folder = Plant.read(panel / plant), keep and keep / plant / f"seed-{seed}"
    with trained_project(files.readings, files.incidents, {"seed": seed}, files.starts, folder) as trained:
        return detector_rows(*trained)


def detector_rows(project: Project, results: Results) -> list[Row]:
    """Return a row for each detector: the gate's decision, and its metrics on the test span as recorded."""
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
