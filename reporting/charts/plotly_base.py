"""Building blocks of the report's figures. A figure is plain data for plotly.js; templates/report.js adds the style."""

import html
from collections.abc import Sequence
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
MAX_LABEL_LENGTH = 24


def text(words: object, longest: int | None = None) -> str:
    """Escape a label, because plotly.js interprets some HTML tags. Shorten it to `longest` characters."""
    words = str(words)
    if longest and len(words) > longest:
        words = f"{words[: longest // 3]}…{words[longest // 3 + 1 - longest :]}"
    return html.escape(words, quote=False)


def numbers(values: Any, digits: int = 4) -> list[Any]:
    """An array as nested lists, rounded to `digits` significant digits. Values that are not finite become None."""
    values = np.asarray(values, dtype=float)
    if values.ndim > 1:
        return [numbers(row, digits) for row in values]
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()]


def axis_values(index: pd.Index) -> list[Any]:
    """An index as a list. Times become text, because plotly.js converts numeric times to the reader's time zone."""
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).astype(str)
    return index.tolist()


def line(
    x: Any, y: Any, name: str, colour: str, dash: str = "solid", width: float = 1.5, **more: Any
) -> Figure:
    style = {"color": colour, "dash": dash, "width": width}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": style, **more}


def axis(title: str, **more: Any) -> Figure:
    return {"title": {"text": title}, **more}


def figure(traces: list[Figure], height: int, **layout: Any) -> Figure:
    return {"data": traces, "layout": {"height": height, **layout}}


def panels(count: int, gap: float) -> list[list[float]]:
    """The vertical ranges of `count` stacked panels, from the top down."""
    return [[max(0, 1 - (place + 1) / count), 1 - place / count - gap] for place in range(count)]


def heading(words: str, top: float) -> Figure:
    """A title above a panel. Unlike an axis title, it takes no width on a narrow screen."""
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
    return {"text": f"<b>{text(words)}</b>", "showarrow": False, **place}


def name_ticks(names: Sequence[str]) -> Figure:
    """An axis that lists `names` from the top down."""
    labels = [text(name, MAX_LABEL_LENGTH) for name in names]
    return {"autorange": "reversed", "tickvals": list(range(len(names))), "ticktext": labels}


def upright(kind: str, left: Any, right: Any, **more: Any) -> Figure:
    """A `line` or a `rect` over the whole height of a figure."""
    return {"type": kind, "x0": left, "x1": right, "yref": "paper", "y0": 0, "y1": 1, **more}


def downsample(scores: Floats, points: int) -> Ints:
    """Min-max downsampling: the rows with the highest and lowest score in each bin, so that no peak is lost."""
    size = -(-2 * len(scores) // points)
    if size <= 2:
        return np.arange(len(scores))
    padded = np.pad(scores, (0, -len(scores) % size), constant_values=np.nan).reshape(-1, size)
    starts = np.arange(len(padded)) * size
    highest = starts + np.nan_to_num(padded, nan=-np.inf).argmax(axis=1)
    return np.union1d(highest, starts + np.nan_to_num(padded, nan=np.inf).argmin(axis=1))
