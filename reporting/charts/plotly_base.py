"""What all the report's charts share. A chart is plain data for plotly.js; templates/report.js adds the style."""

import html
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Ints

Figure = dict[str, Any]

# Okabe and Ito's set, which colour-blind readers can tell apart.
BLUE, VERMILION, ORANGE, GREEN, PURPLE, SKY = "#0072b2", "#d55e00", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"
INK, GREY = "#1c2430", "#8a94a3"
INCIDENT_SHADE, ALARM_SHADE = "rgba(230, 159, 0, 0.28)", "rgba(213, 94, 0, 0.13)"
SIGNED = [[0, BLUE], [0.5, "#f7f7f7"], [1, VERMILION]]
LONGEST_LABEL = 24


def text(words: object, longest: int | None = None) -> str:
    """plotly.js reads some tags in any label, and a user's names must stay text."""
    words = str(words)
    if longest and len(words) > longest:
        words = f"{words[: longest // 3]}…{words[longest // 3 + 1 - longest :]}"
    return html.escape(words, quote=False)


def numbers(values: Any, digits: int = 4) -> list[Any]:
    """Nested lists of so many significant digits, with None for what is not finite."""
    values = np.asarray(values, dtype=float)
    if values.ndim > 1:
        return [numbers(row, digits) for row in values]
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()]


def places(index: pd.Index) -> list[Any]:
    """Times go as text: plotly.js would move a number into the reader's own time zone."""
    return (
        index.tz_localize(None).astype(str).tolist()
        if isinstance(index, pd.DatetimeIndex)
        else index.tolist()
    )


def line(
    x: Any, y: Any, name: str, colour: str, dash: str = "solid", width: float = 1.5, **more: Any
) -> Figure:
    style = {"color": colour, "dash": dash, "width": width}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": style, **more}


def axis(title: str, **more: Any) -> Figure:
    return {"title": {"text": title}, **more}


def chart(traces: list[Figure], height: int, **layout: Any) -> Figure:
    return {"data": traces, "layout": {"height": height, **layout}}


def panels(count: int, gap: float) -> list[list[float]]:
    """The vertical extents of so many panels, from the top down."""
    return [[max(0, 1 - (place + 1) / count), 1 - place / count - gap] for place in range(count)]


def heading(words: str, top: float) -> Figure:
    """Above a panel, where it takes no width from a phone."""
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
    return {"text": f"<b>{words}</b>", "showarrow": False, **place}


def thinned(scores: Floats, points: int) -> Ints:
    """The rows to draw: the highest and the lowest of each stretch, so that no peak is lost."""
    size = -(-2 * len(scores) // points)
    if size <= 2:
        return np.arange(len(scores))
    padded = np.pad(scores, (0, -len(scores) % size), constant_values=np.nan).reshape(-1, size)
    starts = np.arange(len(padded)) * size
    highest = starts + np.nan_to_num(padded, nan=-np.inf).argmax(axis=1)
    return np.union1d(highest, starts + np.nan_to_num(padded, nan=np.inf).argmin(axis=1))
