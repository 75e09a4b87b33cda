"""report.html: one file that needs no network. It is the same page for a run and for new data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import counted, listed
from plantwatch.models.detectors import BASELINES
from plantwatch.reporting import headline
from plantwatch.reporting.charts import comparison
from plantwatch.reporting.charts.alarm_details import cases_of
from plantwatch.reporting.charts.detector_internals import Picture
from plantwatch.reporting.charts.plotly_base import Figure
from plantwatch.reporting.charts.timeline import POINTS, timeline
from plantwatch.reporting.markdown import on_test
from plantwatch.reporting.monitor_run import MonitorRun, moment


@dataclass(frozen=True)
class DetectorDetails:
    """One detector, for those who look into it."""

    facts: dict[str, Any]
    """Its version, and the hashes of what it was made from."""
    settings: dict[str, Any]
    losses: list[dict[str, float]]
    pictures: list[Picture]


@dataclass(frozen=True)
class Judgement:
    """What only a run of the pipeline has."""

    gate: dict[str, Any]
    figures: dict[str, Any]
    test: Flags
    """Which of the watched rows are of the test span."""
    curves: dict[str, pd.DataFrame]
    timelines: dict[str, Figure]
    """Of the run's other monitors."""

    @property
    def order(self) -> list[str]:
        """The candidates by their F1 on the test span, then the baselines."""
        f1 = {name: self.at(name, f"{self.figures['fpr']:g}")["f1"] for name in self.figures["detectors"]}
        return sorted(f1, key=lambda name: (name in BASELINES, -f1[name]))

    @property
    def rates(self) -> list[str]:
        return sorted(
            self.figures["detectors"][BASELINES[0]]["test"]["untouched"]["rates"], key=float, reverse=True
        )

    def at(self, name: str, rate: str) -> dict[str, Any]:
        return on_test(self.figures, name, rate)


@dataclass(frozen=True)
class Report:
    plant: str
    watched: MonitorRun
    notes: Sequence[str]
    """How the files were read."""
    warnings: Sequence[str]
    """About the data."""
    drift: list[dict[str, Any]]
    insides: dict[str, DetectorDetails]
    missing: dict[str, float]
    """The share of rows without a reading, by sensor."""
    judgement: Judgement | None = None


def render(report: Report) -> str:
    watched, judgement = report.watched, report.judgement
    cases, left_out = cases_of(watched)
    test = judgement.test if judgement else None
    timelines = {
        watched.title: timeline(watched, watched.scores, watched.alarm, watched.threshold, test, POINTS)
    }
    if judgement:
        summary = judgement.gate["summary"]
        decision = summary, headline.expectation(watched, judgement.test, summary)
        timelines |= judgement.timelines
    else:
        decision = headline.outcome(watched)
    wandering = watched.monitor.scorer.preprocessing.recentring

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"percent": "{:.1%}".format, "fixed": "{:.2f}".format}
    templates.filters |= {"moment": moment, "counted": counted, "listed": listed}
    templates.filters["zipped"] = lambda names: [(name, name) for name in names]
    return templates.get_template("report.html").render(
        report=report,
        watched=watched,
        judgement=judgement,
        decision=decision,
        cautions=[*(judgement.gate["warnings"] if judgement else ()), *headline.cautions(watched)],
        tiles=headline.tiles(watched, watched.rows >= 0 if test is None else test),
        timelines=timelines,
        cases=cases,
        left_out=left_out,
        wandering=[watched.monitor.sensors[place] for place in wandering.sensors] if wandering else [],
        baselines=BASELINES,
        comparing=comparison,
        plotly=Markup(get_plotlyjs()),
    )
