"""Scores over time, against their thresholds and the known incidents."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from plantwatch.models.arrays import Flags, Floats, Ints, episodes

POINTS = 2000
MOST_INCIDENTS = 500
BLUE, VERMILION, ORANGE = (
    "#0072b2",
    "#d55e00",
    "rgba(230, 159, 0, 0.3)",
)  # Okabe and Ito's colour-blind-safe set


def thinned(scores: Floats, points: int = POINTS) -> Ints:
    """The rows to draw: the highest and the lowest of each stretch, so that no peak is lost."""
    size = -(-2 * len(scores) // points)
    if size <= 2:
        return np.arange(len(scores))
    padded = np.pad(scores, (0, -len(scores) % size), constant_values=np.nan).reshape(-1, size)
    starts = np.arange(len(padded)) * size
    highest = starts + np.nan_to_num(padded, nan=-np.inf).argmax(axis=1)
    return np.union1d(highest, starts + np.nan_to_num(padded, nan=np.inf).argmin(axis=1))


def timeline(
    scores: pd.DataFrame, thresholds: dict[str, float], incident: Flags, recording: Ints
) -> go.Figure:
    """One panel for each column of `scores`."""
    names, index = list(scores.columns), scores.index
    figure = make_subplots(
        len(names), 1, shared_xaxes=True, subplot_titles=names, vertical_spacing=0.25 / len(names)
    )
    incidents = episodes(incident, recording)
    incidents = incidents[:: len(incidents) // MOST_INCIDENTS + 1]
    for row, name in enumerate(names, start=1):
        values = scores[name].to_numpy()
        shown, top = thinned(values), 1.05 * np.nanmax(values, initial=thresholds[name])
        corners = [index[at] for rows in incidents for at in (rows.start,) * 2 + (rows.stop - 1,) * 2]
        traces = [
            go.Scatter(
                x=corners, y=[0, top, top, 0] * len(incidents), name="known incident", mode="none",
                fill="tozeroy", fillcolor=ORANGE, hoverinfo="skip",
            ),
            go.Scatter(
                x=index[shown], y=values[shown].astype(np.float32), name="score", mode="lines",
                line={"color": BLUE, "width": 1},
            ),
            go.Scatter(
                x=index[[0, -1]], y=[thresholds[name]] * 2, name="threshold", mode="lines",
                line={"color": VERMILION, "width": 1.5, "dash": "dash"},
            ),
        ]  # fmt: skip
        for trace in traces:
            figure.add_trace(trace.update(showlegend=row == 1, legendgroup=trace.name), row, 1)
    figure.update_xaxes(showticklabels=True)
    return figure.update_layout(
        template="plotly_white",
        height=110 + 190 * len(names),
        margin={"l": 40, "r": 10, "t": 70, "b": 30},
        legend={"orientation": "h", "yref": "container", "y": 1, "yanchor": "top"},
    )
