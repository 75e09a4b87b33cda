"""Figures of one run's metrics: the detectors against the baselines, training losses and drift."""

import pandas as pd

from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.drift import SensorDrift
from plantwatch.models.evaluation.run_metrics import RateMetrics
from plantwatch.reporting.charts import plotly_base
from plantwatch.reporting.charts.plotly_base import BLUE, GREY, INK, Figure, axis, figure, line, numbers, text

MAX_DRIFT = 15
_BASELINE_STYLES = dict(zip(BASELINES, ((INK, "dash"), (INK, "dot")), strict=True))
_CANDIDATE_COLOURS = (BLUE, plotly_base.VERMILION, plotly_base.GREEN, plotly_base.PURPLE)
_LOSS_COLOURS = (*_CANDIDATE_COLOURS, plotly_base.ORANGE, plotly_base.SKY)


def f1_ranges(metrics: dict[str, RateMetrics]) -> Figure:
    """Each detector's F1 at one rate, with its 90% range. A line marks the F1 of the better baseline."""
    traces = []
    for kind, colour, symbol in (("candidate", BLUE, "circle"), ("baseline", INK, "square")):
        own = {name: found for name, found in metrics.items() if (name in BASELINES) == (kind == "baseline")}
        above = numbers([found.f1_range[1] - found.f1 for found in own.values()])
        below = numbers([found.f1 - found.f1_range[0] for found in own.values()])
        traces.append(
            {
                "mode": "markers",
                "name": kind,
                "x": numbers([found.f1 for found in own.values()], 2),
                "y": list(own),
                "marker": {"color": colour, "symbol": symbol, "size": 9},
                "error_x": {"array": above, "arrayminus": below, "width": 0, "color": colour},
            }
        )
    bar = max(metrics[name].f1 for name in BASELINES)
    return figure(
        traces,
        100 + 24 * len(metrics),
        xaxis=axis("F1, with its 90% range", range=[0, 1.02]),
        yaxis={"type": "category", "categoryarray": list(metrics)[::-1]},
        shapes=[plotly_base.upright("line", bar, bar, line={"color": GREY, "dash": "dash", "width": 1})],
    )


def curves(points: dict[str, pd.DataFrame], x: str, y: str) -> Figure:
    """ROC or precision-recall curves. The baselines and the first few candidates are visible at first."""
    traces, colours = [], iter(_CANDIDATE_COLOURS)
    for name, found in points.items():
        colour, dash = _BASELINE_STYLES.get(name) or (next(colours, GREY), "solid")
        visible = "legendonly" if colour == GREY else True
        traces.append(line(numbers(found[x], 3), numbers(found[y], 3), name, colour, dash, visible=visible))
    rates = {"type": "log", "range": [-3, 0], "tickvals": [0.001, 0.01, 0.05, 0.1, 1], "tickformat": ".1~%"}
    across = axis("false-alarm rate", **rates) if x == "false_alarm_rate" else axis(x, range=[0, 1])
    return figure(traces, 340 + 6 * len(points), xaxis=across, yaxis=axis(y, range=[0, 1.02]))


def training(steps: list[dict[str, float]]) -> Figure:
    """Training curves, with a separate panel for each loss because their scales differ."""
    table = pd.DataFrame(steps).set_index("step")
    count = len(table.columns)
    traces, layout, headings = [], {}, []
    for place, domain in enumerate(plotly_base.panels(count, 0.24 / count)):
        name = table.columns[place]
        loss, number = table[name].dropna(), count - place  # the lowest panel carries the x axis
        colour = _LOSS_COLOURS[place % len(_LOSS_COLOURS)]
        traces.append(line(loss.index.tolist(), numbers(loss), name, colour, yaxis=f"y{number}"))
        layout[f"yaxis{number if number > 1 else ''}"] = {"domain": domain, "nticks": 4}
        headings.append(plotly_base.heading(name.replace("_", " "), domain[1]))
    across = axis("training step")
    return figure(traces, 110 + 110 * count, xaxis=across, showlegend=False, annotations=headings, **layout)


def drift(sensors: list[SensorDrift]) -> Figure:
    shown = sensors[:MAX_DRIFT]
    shifts = [sensor.shift for sensor in shown]
    notes = [f"{text(sensor.sensor)}: {sensor.shift:+.2f}, spread ×{sensor.spread:.2f}" for sensor in shown]
    bars = {"type": "bar", "orientation": "h", "x": shifts, "hovertext": notes, "hoverinfo": "text"}
    reach = 1.05 * max(1, *map(abs, shifts))
    return figure(
        [bars | {"marker": {"color": BLUE}}],
        80 + 22 * len(shown),
        xaxis=axis("shift, in standard deviations", range=[-reach, reach], zeroline=True),
        yaxis=plotly_base.name_ticks([sensor.sensor for sensor in shown]),
    )
