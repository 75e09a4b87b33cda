"""A panel of plants, each through `init`, the pipeline and the gate with default settings.

The results have a row for each plant, seed and detector, with the columns `serves`, `promoted`, `proof`,
`incidents`, `f1`, `found`, `false_alarms_per_week` and `fpr`. A row with an `error` is a candidate that failed,
or a whole plant if it names no detector. In a backtest, `in_turn` lists the detectors that served.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.detectors import BASELINES, NO_MODEL
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, row_metrics
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project
from plantwatch.reporting.backtest.results import BASELINE, Replay
from plantwatch.reporting.markdown import escaped, markdown_table
from plantwatch.studies.harness.panel import DEVELOPMENT, HELD_ASIDE, PanelPlant
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.through_pipeline import new_project, on_test_span, trained_project

RATE_LIMIT = 0.03
SERVING = "**what serves**"
_COLUMNS = ("detector", "serves", "promoted", "proof", "in_turn", "incidents", "error")
_METRICS = {
    "F1": ("f1", ".2f"),
    "Found": ("found", ".0%"),
    "False alarms a week": ("false_alarms_per_week", ",.1f"),
    "Rate": ("fpr", ".1%"),
}


def run(panel: Path, keep: Path | None, seed: int, plant: str, **_: str) -> list[Row]:
    """Run one plant. With `keep`, its project stays in that folder, and unchanged stages are reused."""
    files, folder = PanelPlant.read(panel / plant), keep and keep / plant / f"seed-{seed}"
    with trained_project(files.readings, files.incidents, {"seed": seed}, files.starts, folder) as trained:
        return detector_rows(*trained)


def run_backtest(
    panel: Path, _keep: Path | None, seed: int, plant: str, verdicts: bool = False, **_: str
) -> list[Row]:
    """Replay one plant's test span in five retrainings. `promoted` counts the promotions."""
    from plantwatch.tasks.backtest.replay import backtest, replay_detector  # Prefect must wait for its server

    files = PanelPlant.read(panel / plant)
    with new_project(files.readings, files.incidents, {"seed": seed}, files.starts) as project:
        replayed = backtest(project, verdicts=verdicts)
    # `no_model` gets a project of its own, so that it cannot change what serves.
    choices = {"seed": seed, "detectors": [*BASELINES, NO_MODEL]}
    with new_project(files.readings, files.incidents, choices, files.starts) as project:
        control = replay_detector(project, NO_MODEL, verdicts)

    def row(name: str, replay: Replay, **decision: object) -> Row:
        return {"detector": name, **decision, **alarm_row(replay.alarm, replay.truth, replay.merge_rows)}

    in_turn = " ".join(name for name, _ in groupby(retraining.serving for retraining in replayed.retrainings))
    served = row(SERVING, replayed.served, in_turn=in_turn, serves=1, promoted=replayed.promotions)
    return [
        served | (replayed.feedback or {}),
        row(BASELINE, replayed.baseline, serves=0, promoted=0),
        row(NO_MODEL, control, serves=0, promoted=0),
    ]


def detector_rows(project: Project, results: Results) -> list[Row]:
    """Return a row for each detector and the control: the gate's decision, and the test metrics as recorded."""
    truth, monitors = on_test_span(project, results)
    rows = [
        {"detector": name, "serves": 0, "promoted": 0} | decision | alarm_row(entry.alarm, truth, merge_rows)
        for name, decision, entry, merge_rows in monitors
    ]
    incidents = len(truth.incidents)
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


def panel_table(results: pd.DataFrame, baselines: Sequence[str]) -> str:
    """A summary over the plants, then a row for each plant, with the detectors `baselines` beside what serves."""
    metrics = [column for column, _ in _METRICS.values()]
    results = results.reindex(columns=["plant", "group", "seed", *_COLUMNS, *metrics]).reset_index(drop=True)
    ran = results[results["detector"].notna()]
    groups = {
        "All plants": ran,
        "Development": ran[ran["group"] == DEVELOPMENT],
        "Held aside": ran[ran["group"] == HELD_ASIDE],
    }
    sections = [_failures(results), *(_summary(title, rows) for title, rows in groups.items() if len(rows))]
    return "\n".join(filter(None, [*sections, _by_plant(results, baselines)]))


def _failures(results: pd.DataFrame) -> str:
    lines = []
    for row in results[results["error"].notna()].to_dict("records"):
        plant = escaped(row["plant"])
        what = (
            f"**{plant} failed, and is in no summary.**"
            if pd.isna(row["detector"])
            else f"**`{row['detector']}` failed on {plant}, and counts there as finding nothing.**"
        )
        lines.append(f"- {what} {escaped(row['error'])}\n")
    return "".join(lines)


def _summary(title: str, rows: pd.DataFrame) -> str:
    serving = rows[rows["serves"] == 1]
    head = [
        title,
        f"Promoted, of {(serving['incidents'] > 0).sum()}",
        "F1",
        "Found",
        "False alarms a week (median)",
        f"Rate within {RATE_LIMIT:.0%}, of {len(serving)}",
        "Worst rate",
    ]
    named = rows[rows["detector"] != SERVING].groupby("detector", sort=False)
    monitors = {SERVING: serving} | {f"`{name}`": own for name, own in named}
    return markdown_table(head, [[name, *_summary_cells(own)] for name, own in monitors.items()])


def _summary_cells(rows: pd.DataFrame) -> list[str]:
    """Promotions, F1 and incidents found are over the plants whose test span has an incident."""
    labelled = rows[rows["incidents"] > 0]
    return [
        str((labelled["promoted"] > 0).sum()),
        _formatted(labelled["f1"].fillna(0).mean(), ".2f"),
        _formatted(labelled["found"].fillna(0).mean(), ".0%"),
        _formatted(rows["false_alarms_per_week"].median(), ",.1f"),
        str((rows["fpr"] <= RATE_LIMIT).sum()),
        _formatted(rows["fpr"].max(), ".1%"),
    ]


def _by_plant(results: pd.DataFrame, baselines: Sequence[str]) -> str:
    others = [f"`{name}`: F1, found, a week, rate" for name in baselines]
    head = ["Plant", "Serves", "Proof", *_METRICS, *others]
    lines, seeds = [], results["seed"].nunique()
    for _, rows in results.groupby(["plant", "seed"]):
        first, serving = rows.iloc[0], rows[rows["serves"] == 1]
        name = escaped(first["plant"]) + (f", seed {first['seed']}" if seeds > 1 else "")
        name += " (held aside)" if first["group"] == HELD_ASIDE else ""
        if serving.empty:
            lines.append([name, "**failed**", *[""] * (len(head) - 2)])
            continue
        detector, proof, in_turn = serving.iloc[0][["detector", "proof", "in_turn"]].fillna("")
        serves = ", then ".join(f"`{each}`" for each in in_turn.split() or [detector])
        beside = [", ".join(_metric_cells(rows[rows["detector"] == other])) for other in baselines]
        lines.append([name, serves, proof, *_metric_cells(serving), *beside])
    return markdown_table(head, lines)


def _metric_cells(rows: pd.DataFrame) -> list[str]:
    return [_formatted(rows[column].mean(), form) for column, form in _METRICS.values()]


def _formatted(value: float, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form)


PANEL = Study((), (), run, partial(panel_table, baselines=("arima", "cusum")))
BACKTEST = Study((), (), run_backtest, partial(panel_table, baselines=(BASELINE,)))
FEEDBACK = replace(BACKTEST, work=partial(run_backtest, verdicts=True))
