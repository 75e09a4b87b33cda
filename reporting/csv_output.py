"""scores.csv and alarms.csv."""

import json

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import Alarm
from plantwatch.models.core.arrays import Flags, Floats, episodes
from plantwatch.models.timeseries.history import History
from plantwatch.sources.csv_output import format_times, guard


def scores_csv(history: History, score: Floats, alarm: Flags) -> str:
    """For ECG, `time` is the second of each beat's peak, in the `record` that is named last."""
    marks = history.marks[history.scored_rows]
    table = pd.DataFrame({"time": _times(history, marks["peak"] if history.beat else marks.index)})
    table["score"], table["alarm"] = score.astype(np.float32), alarm.astype(int)
    if history.beat:
        table["record"] = [guard(record) for record in marks["record"]]
    return table.to_csv(index=False, lineterminator="\n")


def alarms_csv(history: History, alarms: list[Alarm], alarm: Flags) -> str:
    table = pd.DataFrame(
        {
            "start": _times(history, [found.start for found in alarms]),
            "end": _times(history, [found.end for found in alarms]),
            "peak_score": np.array([found.peak_score for found in alarms], dtype=np.float32),
            "sensors": [json.dumps(found.sensors, ensure_ascii=False) for found in alarms],
        }
    )
    if history.beat:
        records = history.marks["record"][history.scored_rows]
        table["record"] = [
            guard(records.iloc[rows.start]) for rows in episodes(alarm, history.stretch[history.scored_rows])
        ]
    return table.to_csv(index=False, lineterminator="\n")


def _times(history: History, times: pd.Index | pd.Series | list[object]) -> list[object]:
    return list(format_times(pd.DatetimeIndex(times)) if history.step else times)
