"""A figure for each alarm and missed incident: the likeliest sensors, measured against expected.

The expected value is the reading that the monitor would take as normal, given the past and the other sensors. When
one sensor is far off, its neighbours' expected readings are pulled along, so trust the order of the sensors more
than each curve. For `cusum` it is the sensor's usual level.
"""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import counted
from plantwatch.models.scoring.scored import Scored, likely_causes
from plantwatch.reporting.charts import plotly_base
from plantwatch.reporting.charts.plotly_base import (
    BLUE,
    GREY,
    Figure,
    axis_values,
    downsample,
    figure,
    line,
    numbers,
)
from plantwatch.reporting.monitor_run import MonitorRun

MISSED, FOUND, UNLOGGED = "missed incident", "alarm in an incident", "alarm"
MAX_CASES, MAX_SEPARATE_CASES = 100, 30
POINTS, MIN_CONTEXT = 200, 24
PANELS, HEAT_ROWS, HEAT_LIMIT = 3, 10, 8
USUAL_ROWS = 1000


@dataclass(frozen=True)
class Case:
    """One alarm or missed incident, as the report shows it."""

    kind: str
    when: str
    length: str
    peak: float | None
    """The highest score, or None if no row got a score."""
    sensors: list[str]
    extent: list[Any]
    """The range of the timeline's x axis that shows the case and the rows around it."""
    figure: Figure


def select_cases(run: MonitorRun) -> tuple[list[Case], int]:
    """The cases with the highest total score, in time order, and the number that were left out."""
    truth, scores = run.truth, np.nan_to_num(run.scores)
    found = [(MISSED, rows) for rows in truth.incidents if not run.alarm[rows].any()]
    found += [(FOUND if truth.faulty[rows].any() else UNLOGGED, rows) for rows in run.alarms]
    ranked = sorted(found, key=lambda case: -scores[case[1]].sum())
    # The kinds take turns, so that many of one do not crowd out the others.
    turns = zip_longest(*([case for case in ranked if case[0] == kind] for kind in (MISSED, FOUND, UNLOGGED)))
    kept = [case for turn in turns for case in turn if case]
    most = MAX_CASES if run.unit.is_sequential else MAX_SEPARATE_CASES
    chosen = sorted(kept[:most], key=lambda case: case[1].start)
    if not chosen:
        return [], 0

    shown, quiet = [_shown_rows(run, rows) for _, rows in chosen], _quiet_rows(run)
    wanted = np.unique(np.concatenate([quiet, *shown]))
    readings, scored = run.read(wanted), run.examine(wanted)
    residuals = np.nan_to_num(readings - scored.expected)[np.searchsorted(wanted, quiet)]
    usual = np.hypot(np.quantile(np.abs(residuals), 0.68, axis=0), run.monitor.scorer.preprocessing.floor)
    cases = []
    for (kind, rows), drawn in zip(chosen, shown, strict=True):
        at = np.searchsorted(wanted, drawn)
        cases.append(_case(run, kind, rows, drawn, readings[at], scored.take(at), usual))
    return cases, len(found) - len(cases)


def _with_context(run: MonitorRun, rows: slice) -> slice:
    context, recording = max(MIN_CONTEXT, (rows.stop - rows.start) // 2), run.truth.recording
    near = np.arange(max(0, rows.start - context), min(len(recording), rows.stop + context))
    near = near[recording[near] == recording[rows.start]]
    return slice(near[0], near[-1] + 1)


def _shown_rows(run: MonitorRun, rows: slice) -> Ints:
    """The history's rows to draw: the case with the rows around it, or else its unit with the highest score."""
    if not run.unit.is_sequential:
        peak = rows.start + np.nan_to_num(run.scores[rows]).argmax()
        return run.window_rows(np.array([peak]), run.unit.length)[0]
    around = _with_context(run, rows)
    thinned = around.start + downsample(run.scores[around], POINTS)
    return run.rows[np.union1d(thinned, [rows.start, rows.stop - 1])]


def _quiet_rows(run: MonitorRun) -> Ints:
    """A sample of rows without alarm or incident, to measure the usual size of the residuals."""
    quiet = ~run.alarm & ~run.truth.faulty & ~np.isnan(run.scores)
    scored, length = np.flatnonzero(quiet if quiet.any() else ~quiet), run.unit.length
    return run.window_rows(scored[: max(5, USUAL_ROWS // length)], length).ravel()


def _case(
    run: MonitorRun, kind: str, rows: slice, drawn: Ints, readings: Floats, scored: Scored, usual: Floats
) -> Case:
    history, names, count = run.history, run.monitor.sensors, rows.stop - rows.start
    inside = np.ones(len(drawn), dtype=bool)
    if run.unit.is_sequential:
        inside = (drawn >= run.rows[rows.start]) & (drawn <= run.rows[rows.stop - 1])
    order = np.argsort(-np.nansum(scored.contributions[inside], axis=0), kind="stable")[:HEAT_ROWS]
    causes = likely_causes(scored.contributions[inside], names)
    x = axis_values(run.unit.axis(drawn))
    likeliest, panels = [names[at] for at in order], int(np.clip(len(causes), 1, PANELS))
    plot = _figure(x, likeliest, panels, readings[:, order], scored.expected[:, order], usual[order])
    if history.step is None:
        title = "row" if run.unit.is_sequential else f"sample of the {run.unit.name} with the highest score"
        plot["layout"]["xaxis"] |= plotly_base.axis(title)
    if run.unit.is_sequential:
        first, last = np.flatnonzero(inside)[[0, -1]]
        shade = plotly_base.INCIDENT_SHADE if kind == MISSED else plotly_base.ALARM_SHADE
        style = {"layer": "below", "fillcolor": shade, "line": {"color": shade, "width": 3}}
        plot["layout"]["shapes"] = [plotly_base.upright("rect", x[first], x[last], **style)]
    around = _with_context(run, rows)
    return Case(
        kind,
        run.when(rows.start),
        format_duration(count * history.step) if history.step else counted(count, run.unit.name),
        None if np.isnan(run.scores[rows]).all() else float(np.nanmax(run.scores[rows])),
        causes,
        axis_values(run.axis[[around.start, around.stop - 1]]),
        plot,
    )


def _figure(
    x: list[Any], names: list[str], panels: int, readings: Floats, expected: Floats, usual: Floats
) -> Figure:
    """Panels for the first sensors, above a heat map of residuals. The arrays have a column for each of `names`."""
    heat_height = 50 + 18 * len(names)
    height = 125 * panels + heat_height
    split = heat_height / height
    traces, headings, layout = [], [], {}
    for place, (low, high) in enumerate(plotly_base.panels(panels, 0.26 / panels)):
        on: Figure = {"yaxis": f"y{place + 2}", "showlegend": not place}
        traces += [
            line(x, numbers(expected[:, place], 7), "expected", GREY, "dot", 2, legendgroup="e", **on),
            line(x, numbers(readings[:, place], 7), "measured", BLUE, legendgroup="m", **on),
        ]
        domain = [split + (1 - split) * low, split + (1 - split) * high]
        layout[f"yaxis{place + 2}"] = {"domain": domain, "nticks": 4}
        headings.append(plotly_base.heading(names[place], domain[1]))
    heat = {"type": "heatmap", "x": x, "z": numbers(((readings - expected) / usual).T, 2)}
    scale = {"colorscale": plotly_base.SIGNED, "zmin": -HEAT_LIMIT, "zmax": HEAT_LIMIT, "showscale": False}
    traces.append(heat | scale | {"hovertemplate": "%{x}<br>%{z} times the usual residual<extra></extra>"})
    top = split - 36 / height
    layout["yaxis"] = {"domain": [0, top], "showgrid": False, **plotly_base.name_ticks(names)}
    headings.append(plotly_base.heading("Residuals: orange is high, blue low", top))
    return figure(traces, height + 70, xaxis={"range": [x[0], x[-1]]}, annotations=headings, **layout)
