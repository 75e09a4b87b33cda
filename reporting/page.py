"""report.html: one file that needs no network."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from plantwatch.models.arrays import Flags, Ints
from plantwatch.models.detectors import BASELINES
from plantwatch.reporting.timeline import timeline


@dataclass(frozen=True)
class Run:
    """What a run of the pipeline found."""

    plant: str
    gate: dict[str, Any]
    figures: dict[str, Any]
    validation: dict[str, Any]
    scores: pd.DataFrame
    """A column per detector, on validation and test."""
    thresholds: dict[str, float]
    incident: Flags
    recording: Ints


def render(run: Run) -> str:
    leaders = [name for name in (run.gate["winner"], run.gate["champion"], run.gate["baseline"]) if name]
    order = [name for name in dict.fromkeys([*leaders, *run.scores.columns]) if name in run.scores]
    figure = timeline(run.scores[order], run.thresholds, run.incident, run.recording)
    chart = figure.to_html(
        full_html=False,
        div_id="timeline",
        config={"displaylogo": False, "showSendToCloud": False, "responsive": True},
    )
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
    )
    templates.filters["percent"] = "{:.1%}".format
    templates.filters["fixed"] = "{:.2f}".format
    return templates.get_template("report.html").render(
        run=run, gate=run.gate, figures=run.figures, baselines=BASELINES, timeline=Markup(chart)
    )
