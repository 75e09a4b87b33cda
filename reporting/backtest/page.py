"""backtest.html: one file that needs no network."""

import pandas as pd

from plantwatch.reporting.backtest.results import BASELINE, Backtest, Replay
from plantwatch.reporting.charts import plotly_base
from plantwatch.reporting.charts.plotly_base import Figure, axis, axis_values
from plantwatch.reporting.charts.timeline import bands, incident_bands, vertical_line
from plantwatch.reporting.templating import render_template

MAX_LISTED_ALARMS = 200
SERVED = "in service"


def render(backtest: Backtest) -> str:
    """The backtest's page as HTML."""
    served = backtest.served
    highest = sorted(served.alarms, key=lambda alarm: -alarm.peak_score)[:MAX_LISTED_ALARMS]
    faulty = pd.Series(served.truth.faulty, served.scores.index)
    return render_template(
        "backtest.html",
        backtest=backtest,
        replays={SERVED: served, BASELINE: backtest.baseline},
        timeline=timeline(backtest),
        alarms=[
            (alarm, faulty.loc[alarm.start : alarm.end].any())
            for alarm in sorted(highest, key=lambda alarm: alarm.start)
        ],
    )


def timeline(backtest: Backtest) -> Figure:
    """A lane of alarms for the monitors in service and one for `arima`, across the incidents and the retrainings."""
    served, index, records = backtest.served, backtest.served.scores.index, backtest.retrainings

    def lane(replay: Replay, name: str, middle: float, colour: str) -> Figure:
        extent, times = (middle - 0.1, middle + 0.1), replay.scores.index
        return bands(times, replay.truth.recording, replay.alarm, f"alarm, {name}", extent, colour)

    starts = [record.time for record in records]
    cuts = axis_values(pd.Index(map(int, starts)) if served.truth.step is None else pd.DatetimeIndex(starts))
    promotions = {cut: each.promoted for cut, each in zip(cuts, records, strict=True) if each.promoted}
    traces = [
        incident_bands(index, served.truth, "known incident"),
        lane(served, SERVED, 0.55, plotly_base.VERMILION),
        lane(backtest.baseline, BASELINE, 0.2, plotly_base.BLUE),
        {
            "type": "scatter",
            "mode": "markers+text",
            "name": "promotion",
            "x": list(promotions),
            "y": [0.85] * len(promotions),
            "yaxis": "y2",
            "text": list(promotions.values()),
            "textposition": "middle right",
            "marker": {"symbol": "diamond", "size": 11, "color": plotly_base.GREEN},
            "hoverinfo": "x+text",
            "cliponaxis": False,
        },
    ]
    lanes = {"tickvals": [0.55, 0.2], "ticktext": [SERVED, BASELINE], "showgrid": False}
    whole = [cuts[0], *axis_values(index[-1:])]
    return plotly_base.figure(
        [trace for trace in traces if trace["x"]],
        280,
        xaxis=axis("" if served.truth.step else "row", fixedrange=False, showgrid=False, range=whole),
        yaxis2={"range": [0, 1], **lanes},
        shapes=[vertical_line(cut, "") | {"layer": "below"} for cut in cuts],
        showlegend=True,
    )
