"""A monitor's score over time, against its threshold, its alarms and the known incidents."""

from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.reporting.charts import plotly_base
from plantwatch.reporting.charts.plotly_base import Figure, axis, axis_values, downsample, line, numbers
from plantwatch.reporting.monitor_run import MonitorRun

POINTS, FEWER_POINTS = 20_000, 2_500
MAX_EPISODES = 1000
MAX_LINEAR = 30  # the axis is logarithmic if a score is more than this many times the threshold


def timeline(
    run: MonitorRun, scores: Floats, alarm: Flags, threshold: float, test: Flags | None, points: int
) -> Figure:
    """Plot any monitor's `scores` on the rows of `run`, with at most `points` points. `test` marks the test span."""
    index, shown = run.axis, downsample(scores, points)
    x, y = axis_values(index[shown]), numbers(scores[shown])
    for gap in np.flatnonzero(np.diff(run.truth.recording[shown]))[::-1][: points // 10].tolist():
        x.insert(gap + 1, x[gap])  # no line from one recording to the next
        y.insert(gap + 1, None)
    whole = axis_values(index[[0, -1]])
    traces = [
        incident_bands(index, run.truth, run.unit.incident_name),
        line(x, y, "score", plotly_base.BLUE, width=1),
        line(whole, numbers([threshold] * 2), "threshold", plotly_base.INK, "dash", 1.2),
        bands(index, run.truth.recording, alarm, "alarm", (0, 0.05), plotly_base.VERMILION),
    ]
    marks = [(row, "lasting level shift") for row in np.flatnonzero(run.changed)[:10] if scores is run.scores]
    if test is not None and run.unit.is_sequential:
        marks.append((test.argmax(), "test span →"))
    scale = {}
    if (highest := np.nanmax(scores, initial=0)) > MAX_LINEAR * threshold > 0:
        scale = {"type": "log", "range": [np.log10(threshold / 10), np.log10(highest) + 0.1]}
    return plotly_base.figure(
        [trace for trace in traces if trace["x"]],
        340,
        xaxis=axis("" if run.history.step else run.unit.name, fixedrange=False, range=whole),
        yaxis=axis("score", overlaying="y2", rangemode="tozero", tickmode="auto", **scale),
        yaxis2={"visible": False, "range": [0, 1]},
        shapes=[vertical_line(axis_values(index[[row]])[0], words) for row, words in marks],
    )


def incident_bands(index: pd.Index, truth: Labels, name: str) -> Figure:
    return bands(index, truth.recording, truth.faulty, name, (0, 1), plotly_base.INCIDENT_SHADE)


def bands(
    index: pd.Index, recording: Ints, flags: Flags, name: str, extent: tuple[float, float], colour: str
) -> Figure:
    """Shaded bands where `flags` is set, outlined so that short ones show. If there are too many, the closest merge."""
    edges = np.array([(rows.start, rows.stop - 1) for rows in episodes(flags, recording)], dtype=int)
    edges = edges.reshape(-1, 2)
    if len(edges) > MAX_EPISODES:
        cuts = np.sort(np.argsort(edges[1:, 0] - edges[:-1, 1])[1 - MAX_EPISODES :])
        edges = np.column_stack([edges[np.append(0, cuts + 1), 0], edges[np.append(cuts, -1), 1]])
    low, high = extent
    x = axis_values(index[edges[:, [0, 0, 1, 1, 0, 0]].ravel()])
    y = [low, high, high, low, low, None] * len(edges)
    return line(x, y, name, colour, yaxis="y2", fill="toself", fillcolor=colour, hoverinfo="skip")


def vertical_line(place: Any, words: str) -> Figure:
    """A labelled line across the whole height of a figure, at `place` on its x axis."""
    label = {"text": words, "textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
    return plotly_base.upright(
        "line", place, place, line={"color": plotly_base.GREY, "width": 1}, label=label
    )
