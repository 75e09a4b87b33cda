"""The contents of scores.csv and alarms.csv."""

import json

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import Alarm, alarm_rows
from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.units import unit_of
from plantwatch.sources.csv_output import format_times, guard


def scores_csv(history: History, score: Floats, alarm: Flags, states: list[str]) -> str:
    """One line for each scored row. For ECG, `time` is the second of a beat's peak in its `record`."""
    rows = np.flatnonzero(history.scored_rows)
    table = pd.DataFrame({"time": _times(history, unit_of(history).locate(rows)["time"])})
    table["score"], table["alarm"] = score.astype(np.float32), alarm.astype(int)
    return _as_csv(table, history, rows, state=states)


def alarms_csv(history: History, alarms: list[Alarm], alarm: Flags, merge_rows: int) -> str:
    """One line for each of `alarms`, which were gathered from the scored rows in `alarm` with `merge_rows`."""
    table = pd.DataFrame(
        {
            "start": _times(history, [found.start for found in alarms]),
            "end": _times(history, [found.end for found in alarms]),
            "peak_score": np.array([found.peak_score for found in alarms], dtype=np.float32),
            "sensors": [json.dumps(found.sensors, ensure_ascii=False) for found in alarms],
        }
    )
    scored = np.flatnonzero(history.scored_rows)
    starts = [rows.start for rows in alarm_rows(alarm, history.stretch[scored], merge_rows)]
    return _as_csv(table, history, scored[starts])


def _as_csv(table: pd.DataFrame, history: History, rows: Ints, **last: list[str]) -> str:
    """Append the columns other than `time` that identify `rows`, then the `last` ones, and format the table."""
    for name, column in unit_of(history).locate(rows).drop(columns="time").items():
        table[name] = [guard(value) for value in column]
    return table.assign(**last).to_csv(index=False, lineterminator="\n")


def _times(history: History, times: pd.Index | pd.Series | list[object]) -> list[object]:
    return list(format_times(pd.DatetimeIndex(times)) if history.step else times)
