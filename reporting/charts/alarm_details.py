"""Each alarm and each missed incident: which sensors, and what they read against what was expected."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints, episodes
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import counted
from plantwatch.models.scoring.scored import Scored, likely_causes
from plantwatch.reporting.charts import plotly_base
from plantwatch.reporting.charts.plotly_base import Figure, line, numbers, places, text, thinned
from plantwatch.reporting.monitor_run import MonitorRun

MISSED, FOUND, UNLOGGED = "missed incident", "alarm in an incident", "alarm"
MAX_CASES, MAX_BEATS = 100, 30
POINTS, MIN_CONTEXT = 200, 24
PANELS, HEAT_ROWS, HEAT_LIMIT = 3, 10, 8
USUAL_ROWS = 1000


@dataclass(frozen=True)
class Case:
    kind: str
    when: str
    length: str
    peak: float | None
    """None if no row got a score."""
    sensors: list[str]
    extent: list[Any]
    """With its surroundings, on the timeline's axis."""
    chart: Figure


def cases_of(watched: MonitorRun) -> tuple[list[Case], int]:
    """The most telling, in time order, and how many were left out."""
    truth, scores = watched.truth, np.nan_to_num(watched.scores)
    found = [(MISSED, rows) for rows in truth.incidents if not watched.alarm[rows].any()]
    alarms = episodes(watched.alarm, truth.recording)
    found += [(FOUND if truth.faulty[rows].any() else UNLOGGED, rows) for rows in alarms]
    ranked = sorted(found, key=lambda case: -scores[case[1]].sum())
    # The kinds take turns, so that many of one do not crowd out the others.
    turns = [
        (turn, case)
        for kind in (MISSED, FOUND, UNLOGGED)
        for turn, case in enumerate(c for c in ranked if c[0] == kind)
    ]
    kept = sorted(turns, key=lambda pair: pair[0])[: MAX_BEATS if watched.history.beat else MAX_CASES]
    chosen = sorted((case for _, case in kept), key=lambda case: case[1].start)
    if not chosen:
        return [], 0

    shown, quiet = [_shown_rows(watched, rows) for _, rows in chosen], _quiet_rows(watched)
    wanted = np.unique(np.concatenate([quiet, *shown]))
    readings, scored = watched.read(wanted), watched.examine(wanted)
    errors = np.nan_to_num(readings - scored.expected)[np.searchsorted(wanted, quiet)]
    usual = np.hypot(np.quantile(np.abs(errors), 0.68, axis=0), watched.monitor.scorer.preprocessing.floor)
    cases = []
    for (kind, rows), drawn in zip(chosen, shown, strict=True):
        at = np.searchsorted(wanted, drawn)
        cases.append(_case(watched, kind, rows, drawn, readings[at], scored.take(at), usual))
    return cases, len(found) - len(cases)


def _around(watched: MonitorRun, rows: slice) -> slice:
    context, recording = max(MIN_CONTEXT, (rows.stop - rows.start) // 2), watched.truth.recording
    near = np.arange(max(0, rows.start - context), min(len(recording), rows.stop + context))
    near = near[recording[near] == recording[rows.start]]
    return slice(near[0], near[-1] + 1)


def _shown_rows(watched: MonitorRun, rows: slice) -> Ints:
    """Of the history: the case and its surroundings, or the ticks of its highest beat."""
    if beat := watched.history.beat:
        return watched.ticks(np.array([rows.start + np.nan_to_num(watched.scores[rows]).argmax()]), beat)[0]
    around = _around(watched, rows)
    return watched.rows[
        np.union1d(around.start + thinned(watched.scores[around], POINTS), [rows.start, rows.stop - 1])
    ]


def _quiet_rows(watched: MonitorRun) -> Ints:
    """Some in which nothing is wrong, if there are any: they show how large an error is usual."""
    quiet = ~watched.alarm & ~watched.truth.faulty & ~np.isnan(watched.scores)
    judged, length = np.flatnonzero(quiet if quiet.any() else ~quiet), watched.history.beat or 1
    return watched.ticks(judged[: max(5, USUAL_ROWS // length)], length).ravel()


def _case(
    watched: MonitorRun, kind: str, rows: slice, drawn: Ints, readings: Floats, scored: Scored, usual: Floats
) -> Case:
    history, names, count = watched.history, watched.monitor.sensors, rows.stop - rows.start
    inside = np.ones(len(drawn), dtype=bool)
    if not history.beat:
        inside = (drawn >= watched.rows[rows.start]) & (drawn <= watched.rows[rows.stop - 1])
    order = np.argsort(-np.nansum(scored.contributions[inside], axis=0), kind="stable")[:HEAT_ROWS]
    causes = likely_causes(scored.contributions[inside], names)
    x = list(range(len(drawn))) if history.beat else places(history.marks.index[drawn])
    labels = [text(names[sensor]) for sensor in order[: np.clip(len(causes), 1, PANELS)]]
    chart = _chart(
        x, labels, readings[:, order], scored.expected[:, order], usual[order], [names[at] for at in order]
    )
    if history.step is None:
        chart["layout"]["xaxis"]["title"] = {"text": "tick of the highest beat" if history.beat else "row"}
    if not history.beat:
        first, last = np.flatnonzero(inside)[[0, -1]]
        shade = plotly_base.INCIDENT_SHADE if kind == MISSED else plotly_base.ALARM_SHADE
        box = {
            "type": "rect",
            "x0": x[first],
            "x1": x[last],
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "layer": "below",
        }
        chart["layout"]["shapes"] = [box | {"fillcolor": shade, "line": {"color": shade, "width": 3}}]
    around = _around(watched, rows)
    return Case(
        kind,
        watched.when(rows.start),
        format_duration(count * history.step) if history.step else counted(count, watched.unit),
        None if np.isnan(watched.scores[rows]).all() else float(np.nanmax(watched.scores[rows])),
        causes,
        places(watched.places[[around.start, around.stop - 1]]),
        chart,
    )


def _chart(
    x: list[Any], labels: list[str], readings: Floats, expected: Floats, usual: Floats, names: list[str]
) -> Figure:
    """A panel for each label, over the heat map. The columns are the likeliest sensors, in order."""
    heat_height = 50 + 18 * len(names)
    height = 125 * len(labels) + heat_height
    split = heat_height / height
    traces, headings, layout = [], [], {}
    for place, (label, (low, high)) in enumerate(
        zip(labels, plotly_base.panels(len(labels), 0.26 / len(labels)), strict=True)
    ):
        on: Figure = {"yaxis": f"y{place + 2}", "showlegend": not place}
        traces.append(
            line(
                x,
                numbers(expected[:, place], 7),
                "expected",
                plotly_base.GREY,
                "dot",
                2,
                legendgroup="e",
                **on,
            )
        )
        traces.append(
            line(x, numbers(readings[:, place], 7), "measured", plotly_base.BLUE, legendgroup="m", **on)
        )
        domain = [split + (1 - split) * low, split + (1 - split) * high]
        layout[f"yaxis{place + 2}"] = {"domain": domain, "nticks": 4}
        headings.append(plotly_base.heading(label, domain[1]))
    heat = {
        "type": "heatmap",
        "x": x,
        "z": numbers(((readings - expected) / usual).T, 2),
        "colorscale": plotly_base.SIGNED,
    }
    hover = "%{x}<br>%{z} times the usual error<extra></extra>"
    traces.append(
        heat | {"zmin": -HEAT_LIMIT, "zmax": HEAT_LIMIT, "showscale": False, "hovertemplate": hover}
    )
    ticks = {
        "tickvals": list(range(len(names))),
        "ticktext": [text(name, plotly_base.LONGEST_LABEL) for name in names],
    }
    top = split - 36 / height
    layout["yaxis"] = {"domain": [0, top], "autorange": "reversed", "showgrid": False, **ticks}
    headings.append(plotly_base.heading("Residuals: orange is high, blue low", top))
    return plotly_base.chart(
        traces, height + 70, xaxis={"range": [x[0], x[-1]]}, annotations=headings, **layout
    )
