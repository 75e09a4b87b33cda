"""report.html: one file that needs no network. It is the same page for a run and for new data.

A timeline has at most 20,000 points: the highest and the lowest of each stretch, so no peak is lost, but zooming
adds no detail. An alarm's own figure is drawn from its own rows. The 100 largest alarms and missed incidents get
one (30 for ECG), and `detect` lists them all. With plotly.js built in, the file is about 6 MB, and under 15 MB with
a million rows.

Printing unfolds the sections, and includes the alarms that you have opened. Colours are those of Okabe and Ito,
which colour-blind readers can tell apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.drift import SensorDrift
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.evaluation.sensitivity import STEP_ROWS
from plantwatch.reporting import headline
from plantwatch.reporting.charts import comparison
from plantwatch.reporting.charts.alarm_details import select_cases
from plantwatch.reporting.charts.detector_internals import CaptionedFigure
from plantwatch.reporting.charts.plotly_base import Figure
from plantwatch.reporting.charts.timeline import POINTS, timeline
from plantwatch.reporting.monitor_run import MonitorRun
from plantwatch.reporting.templating import render_template


@dataclass(frozen=True)
class DetectorDetails:
    """One detector's lineage, settings, training losses and internal views."""

    lineage: dict[str, Any]
    """Its version, and the hashes of what it was made from."""
    settings: dict[str, Any]
    losses: list[dict[str, float]]
    figures: list[CaptionedFigure]


@dataclass(frozen=True)
class Evaluation:
    """The comparison of detectors, which only the report of a pipeline run has."""

    gate: GateRecord
    metrics: RunMetrics
    test: Flags
    """Which of the report's scored rows are in the test span."""
    curves: dict[str, pd.DataFrame]
    timelines: dict[str, Figure]
    """The timelines of the monitors that are not in service, by title."""

    @property
    def order(self) -> list[str]:
        """The candidates by their F1 on the test span, then the baselines."""
        return sorted(
            self.metrics.detectors, key=lambda name: (name in BASELINES, -self.metrics.on_test(name).f1)
        )

    @property
    def rates(self) -> list[str]:
        """The keys of the false-alarm rates that have metrics, highest first."""
        return sorted(self.metrics.test_copy(BASELINES[0]).rates, key=float, reverse=True)


@dataclass(frozen=True)
class Report:
    """The contents of a report. `run` is the monitor that it is about."""

    plant: str
    run: MonitorRun
    notes: Sequence[str]
    """How the files were read."""
    warnings: Sequence[str]
    """Warnings about the quality of the data."""
    drift: list[SensorDrift]
    detectors: dict[str, DetectorDetails]
    missing: dict[str, float]
    """The share of rows without a reading, by sensor."""
    evaluation: Evaluation | None = None


def render(report: Report) -> str:
    """The report as HTML."""
    run, evaluation = report.run, report.evaluation
    cases, left_out = select_cases(run)
    test = evaluation.test if evaluation else None
    timelines = {run.title: timeline(run, run.scores, run.alarm, run.threshold, test, POINTS)}
    steps = run.smallest_steps() if evaluation else None
    warnings = headline.warnings_about(run, steps)
    if evaluation:
        decision = headline.performance(run, evaluation.test), evaluation.gate.summary
        of_gate = evaluation.gate.warnings
        warnings = [*of_gate, *headline.rate_warnings(run, evaluation.test, bool(of_gate)), *warnings]
        timelines |= evaluation.timelines
    else:
        decision = headline.outcome(run)
    drifting = run.monitor.scorer.preprocessing.recentring

    return render_template(
        "report.html",
        report=report,
        run=run,
        evaluation=evaluation,
        decision=decision,
        warnings=warnings,
        tiles=headline.tiles(run, run.rows >= 0 if test is None else test, test is not None),
        timelines=timelines,
        cases=cases,
        left_out=left_out,
        drifting=[run.monitor.sensors[place] for place in drifting.sensors] if drifting else [],
        steps=[] if steps is None else list(steps.itertuples()),
        step_rows=STEP_ROWS + run.monitor.alarms.min_rows,
        kinds=run.monitor.kinds,
        baselines=BASELINES,
        comparison=comparison,
    )
