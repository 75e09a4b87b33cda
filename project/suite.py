"""The validation suite that `init` learns, and the tables that it is run on.

Each expectation names its table in `meta.table`; without one, it is run on the readings. All that are learnt are
aggregates, which cost a twentieth of row-level ones.
"""

from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.arrays import Floats
from plantwatch.models.history import INCIDENT, History

LEAST_NORMAL_ROWS = 100
PRESENT_SHARE = 0.8  # of the share of its rows in which a sensor had a reading when the suite was learnt
RANGE_MARGIN, STUCK_FACTOR, SAMPLING_FACTOR = 0.1, 3, 1.5

Files = list[dict[str, Any]]


def learn_suite(history: History, files: Files) -> dict[str, Any]:
    """A Great Expectations suite, as JSON, that `history` meets."""
    normal = history.take(history.labels != INCIDENT)
    suite = [
        _expect(
            "table_columns_to_match_set", "schema", "critical", column_set=history.sensors, exact_match=False
        ),
        _expect(
            "column_min_to_be_between",
            "summary",
            "critical",
            column="normal_rows",
            min_value=LEAST_NORMAL_ROWS,
        ),
    ]
    if intervals := [file["interval_seconds"] for file in files if file["interval_seconds"]]:
        longest = SAMPLING_FACTOR * max(intervals)
        suite.append(
            _expect(
                "column_max_to_be_between", "files", "critical", column="interval_seconds", max_value=longest
            )
        )
    present, lows, highs = history.readings.notna().mean(), normal.readings.min(), normal.readings.max()
    unchanged = _unchanged(normal).iloc[0]
    for name in history.sensors:
        least = round(PRESENT_SHARE * present[name], 2)
        suite.append(
            _expect(
                "column_proportion_of_non_null_values_to_be_between",
                "readings",
                "critical",
                column=name,
                min_value=least,
            )
        )
        if np.isnan(lows[name]):
            continue
        margin = RANGE_MARGIN * (highs[name] - lows[name]) or 1e-6 * abs(lows[name])
        low, high = (float(f"{limit:.9g}") for limit in (lows[name] - margin, highs[name] + margin))
        suite.append(_expect("column_min_to_be_between", "readings", "warning", column=name, min_value=low))
        suite.append(_expect("column_max_to_be_between", "readings", "warning", column=name, max_value=high))
        if unchanged[name] < len(normal) / 10:  # a pump that stands for weeks cannot be told from a stuck one
            longest = max(30, STUCK_FACTOR * int(unchanged[name]))
            suite.append(
                _expect("column_max_to_be_between", "unchanged", "warning", column=name, max_value=longest)
            )
    until = max((file["last"] for file in files), default=None)
    return {"name": "plantwatch", "meta": {"learnt_until": until}, "expectations": suite}


def _expect(kind: str, table: str, severity: str, **kwargs: Any) -> dict[str, Any]:
    return {"type": f"expect_{kind}", "kwargs": kwargs, "severity": severity, "meta": {"table": table}}


def tables(history: History, files: Files, learnt_until: Any) -> dict[str, pd.DataFrame]:
    lacking = lacking_files(files, learnt_until)
    normal = int(((history.labels != INCIDENT) & history.judged).sum())
    intervals = [file["interval_seconds"] or 0.0 for file in files] or [0.0]
    return {
        "readings": history.readings.reset_index(drop=True),
        "schema": pd.DataFrame(columns=[name for name in history.sensors if name not in lacking]),
        "summary": pd.DataFrame(
            {"rows": [len(history)], "normal_rows": [normal], "sensors": [len(history.sensors)]}
        ),
        "files": pd.DataFrame({"interval_seconds": intervals}),
        "unchanged": _unchanged(history),
    }


def lacking_files(files: Files, learnt_until: Any) -> dict[str, str]:
    """For each sensor, a file newer than the suite that lacks it, while no file of the same time has it."""
    sensors = {name for file in files for name in file["sensors"]}
    lacking: dict[str, str] = {}
    for file in files:
        if learnt_until is None or file["last"] <= learnt_until:
            continue
        # A neighbour that only touches this file, as exports that share midnight do, does not stand in for it.
        middle = (file["first"] + file["last"]) / 2
        offered = {
            name for other in files if other["first"] <= middle <= other["last"] for name in other["sensors"]
        }
        lacking |= dict.fromkeys(sensors - offered, file["name"])
    return lacking


def _unchanged(history: History) -> pd.DataFrame:
    """One row: for each sensor, the most rows in a row with the same reading."""
    return pd.DataFrame(
        {name: [longest_flat(column.to_numpy())[1]] for name, column in history.readings.items()}
    )


def longest_flat(column: Floats) -> tuple[int, int]:
    """Where the longest run of equal readings starts, and its length."""
    starts = np.flatnonzero(np.append(True, column[1:] != column[:-1]))
    lengths = np.diff(starts, append=len(column))
    return int(starts[lengths.argmax()]), int(lengths.max())
