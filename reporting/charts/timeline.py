"""A monitor's score over time, against its threshold, its alarms and the known incidents."""

from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, episodes
from plantwatch.reporting.charts import plotly_base
from plantwatch.reporting.charts.plotly_base import Figure, axis, line, numbers, places, thinned
from plantwatch.reporting.monitor_run import MonitorRun

POINTS, FEWER_POINTS = 20_000, 2_500
MAX_EPISODES = 1000
HIGHEST = 30  # thresholds: a score that goes beyond is drawn on a logarithmic scale


def timeline(
    watched: MonitorRun, scores: Floats, alarm: Flags, threshold: float, test: Flags | None, points: int
) -> Figure:
    """`scores` are of `watched`'s rows, by any monitor. `test` marks those of the test span."""
    index, shown = watched.places, thinned(scores, points)
    x, y = places(index[shown]), numbers(scores[shown])
    for gap in np.flatnonzero(np.diff(watched.truth.recording[shown]))[::-1][: points // 10].tolist():
        x.insert(gap + 1, x[gap])  # no line from one recording to the next
        y.insert(gap + 1, None)
    known = "abnormal beat" if watched.history.beat else "known incident"
    traces = [
        _stretches(watched, watched.truth.faulty, known, 1, plotly_base.INCIDENT_SHADE),
        line(x, y, "score", plotly_base.BLUE, width=1),
        line(places(index[[0, -1]]), numbers([threshold] * 2), "threshold", plotly_base.INK, "dash", 1.2),
        _stretches(watched, alarm, "alarm", 0.05, plotly_base.VERMILION),
    ]
    marks = [
        (row, "changed for good") for row in np.flatnonzero(watched.changed)[:10] if scores is watched.scores
    ]
    if test is not None and not watched.history.beat:
        marks.append((test.argmax(), "test span →"))
    wild = np.nanmax(scores, initial=0) > HIGHEST * threshold > 0
    scale = (
        {"type": "log", "range": [np.log10(threshold / 10), np.log10(np.nanmax(scores)) + 0.1]}
        if wild
        else {}
    )
    return plotly_base.chart(
        [trace for trace in traces if trace["x"]],
        340,
        xaxis=axis(
            "" if watched.history.step else watched.unit, fixedrange=False, range=places(index[[0, -1]])
        ),
        yaxis=axis("score", overlaying="y2", rangemode="tozero", tickmode="auto", **scale),
        yaxis2={"visible": False, "range": [0, 1]},
        shapes=[_mark(places(index[[row]])[0], words) for row, words in marks],
    )


def _stretches(watched: MonitorRun, flags: Flags, name: str, height: float, colour: str) -> Figure:
    """Boxes with an outline, so that the shortest still shows. Very many are joined across their smallest gaps."""
    edges = np.array(
        [(rows.start, rows.stop - 1) for rows in episodes(flags, watched.truth.recording)], dtype=int
    )
    edges = edges.reshape(-1, 2)
    if len(edges) > MAX_EPISODES:
        cuts = np.sort(np.argsort(edges[1:, 0] - edges[:-1, 1])[1 - MAX_EPISODES :])
        edges = np.column_stack([edges[np.append(0, cuts + 1), 0], edges[np.append(cuts, -1), 1]])
    x, y = (
        places(watched.places[edges[:, [0, 0, 1, 1, 0, 0]].ravel()]),
        [0, height, height, 0, 0, None] * len(edges),
    )
    return line(x, y, name, colour, yaxis="y2", fill="toself", fillcolor=colour, hoverinfo="skip")


def _mark(place: Any, words: str) -> Figure:
    label = {"text": words, "textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
    extent = {"x0": place, "x1": place, "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "line", "line": {"color": plotly_base.GREY, "width": 1}, "label": label, **extent}
