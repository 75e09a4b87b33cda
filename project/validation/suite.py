"""The validation suite that `init` learns, and the tables that it is run on.

Each expectation names its table in `meta.table`; without one, it is run on the readings. The learnt ones check
whole columns (such as a minimum), which is twenty times cheaper than checking each row.

The checks that are learnt, with their tables:

- schema (`schema`) stops the run when a sensor is absent from the data, or from a file newer than the suite.
- sampling (`files`) stops the run when a file's `interval_seconds` is over 1.5 times the longest seen.
- enough data (`summary`) stops the run when `normal_rows` is under 100.
- missing share (`readings`) stops the run when a sensor has readings in under 0.8 of the share of rows that it had.
- range (`readings`) warns when a reading is a tenth of the normal range outside it (not in counters or logged
  incidents).
- stuck sensor (`unchanged`) warns when a reading repeats three times as long as it ever did, and over 30 rows.

An unusual reading is what a monitor is there to find, so validation never drops it or stops on it.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.settings import CleaningSettings
from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.files import write_text
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.project.paths import Project
from plantwatch.sources.disk_arrays import by_sensor

TABLES = ("readings", "unchanged", "schema", "files", "summary")
MIN, MAX = "expect_column_min_to_be_between", "expect_column_max_to_be_between"
COLUMNS = "expect_table_columns_to_match_set"
PRESENT = "expect_column_proportion_of_non_null_values_to_be_between"
MIN_NORMAL_ROWS = 100
PRESENT_SHARE = 0.8  # a sensor's share of rows with a reading may fall to this times its learnt share
RANGE_MARGIN, STUCK_FACTOR, SAMPLING_FACTOR = 0.1, 3, 1.5

Files = list[dict[str, Any]]


def learn_suite(project: Project, history: History, files: Files, cleaning: CleaningSettings) -> int:
    """Write a suite that `history` meets, with one expectation per line for a person to edit. Returns their number."""
    normal, counters = history.labels != INCIDENT, cleaning.counters(history.sensors)
    suite = [
        _expect(COLUMNS, "schema", "critical", column_set=history.sensors, exact_match=False),
        _expect(MIN, "summary", "critical", column="normal_rows", min_value=MIN_NORMAL_ROWS),
    ]
    if intervals := [file["interval_seconds"] for file in files if file["interval_seconds"]]:
        longest = SAMPLING_FACTOR * max(intervals)
        suite.append(_expect(MAX, "files", "critical", column="interval_seconds", max_value=longest))
    for name, column in zip(history.sensors, by_sensor(history.readings.to_numpy().T), strict=True):
        least = round(PRESENT_SHARE * float(np.mean(~np.isnan(column))), 2)
        suite.append(_expect(PRESENT, "readings", "critical", column=name, min_value=least))
        if name not in counters and not np.isnan(column[normal]).all():  # a counter has no usual range
            suite += _usual(name, column[normal])
    meta = json.dumps({"learnt_until": max((file["last"] for file in files), default=None)})
    lines = ",\n".join(f"  {json.dumps(entry, ensure_ascii=False)}" for entry in suite)
    write_text(project.suite, f'{{"name": "plantwatch", "meta": {meta}, "expectations": [\n{lines}\n]}}\n')
    return len(suite)


def _usual(name: str, normal: Floats) -> Iterator[dict[str, Any]]:
    """Expectations that warn when a sensor leaves its usual range, or is stuck."""
    lowest, highest, (_, unchanged) = np.nanmin(normal), np.nanmax(normal), longest_flat(normal)
    margin = RANGE_MARGIN * (highest - lowest) or 1e-6 * abs(lowest)
    low, high = (float(f"{limit:.9g}") for limit in (lowest - margin, highest + margin))
    yield _expect(MIN, "readings", "warning", column=name, min_value=low)
    yield _expect(MAX, "readings", "warning", column=name, max_value=high)
    if unchanged < len(normal) / 10:  # a pump that is off for weeks looks the same as a stuck sensor
        yield _expect(MAX, "unchanged", "warning", column=name, max_value=max(30, STUCK_FACTOR * unchanged))


def _expect(kind: str, table: str, severity: str, **kwargs: Any) -> dict[str, Any]:
    return {"type": kind, "kwargs": kwargs, "severity": severity, "meta": {"table": table}}


@dataclass(frozen=True)
class ValidationData:
    """The data to validate. Its readings are fetched a few sensors at a time."""

    outline: History
    sensors: list[str]
    columns: Callable[[Sequence[str]], Mapping[str, Floats]]
    files: Files

    @classmethod
    def of(cls, history: History, files: Files) -> Self:
        columns = {name: history.readings[name].to_numpy() for name in history.sensors}
        return cls(history, history.sensors, lambda names: {name: columns[name] for name in names}, files)

    def outside_incidents(self) -> Self:
        """The same data, with no readings inside logged incidents."""
        inside = self.outline.labels == INCIDENT

        def columns(names: Sequence[str]) -> dict[str, Floats]:
            return {name: np.where(inside, np.nan, column) for name, column in self.columns(names).items()}

        return replace(self, columns=columns) if inside.any() else self

    def table(self, name: str, sensors: Sequence[str], learnt_until: Any) -> pd.DataFrame:
        """Build one of TABLES. A table with a column per sensor holds only `sensors`."""
        if name == "readings":
            return pd.DataFrame(self.columns(sensors), pd.RangeIndex(len(self.outline)), copy=False)
        if name == "unchanged":  # for each sensor, the longest run of equal readings
            columns = self.columns(sensors)
            return pd.DataFrame({sensor: [longest_flat(columns[sensor])[1]] for sensor in columns})
        if name == "schema":
            lacking = lacking_files(self.files, learnt_until)
            return pd.DataFrame(columns=[sensor for sensor in self.sensors if sensor not in lacking])
        if name == "files":
            intervals = [file["interval_seconds"] or 0.0 for file in self.files]
            return pd.DataFrame({"interval_seconds": intervals or [0.0]})
        normal = int(((self.outline.labels != INCIDENT) & self.outline.scored_rows).sum())
        counts = {"rows": len(self.outline), "normal_rows": normal, "sensors": len(self.sensors)}
        return pd.DataFrame([counts])


def lacking_files(files: Files, learnt_until: Any) -> dict[str, str]:
    """For each sensor that has disappeared, a file newer than the suite that lacks it.

    A sensor has not disappeared if another file of the same period has it.
    """
    sensors = {name for file in files for name in file["sensors"]}
    lacking: dict[str, str] = {}
    for file in files:
        if learnt_until is None or file["last"] <= learnt_until:
            continue
        # Another file counts only if it covers the middle of this one. Sharing a midnight row is not enough.
        middle = (file["first"] + file["last"]) / 2
        beside = [other["sensors"] for other in files if other["first"] <= middle <= other["last"]]
        lacking |= dict.fromkeys(sensors.difference(*beside), file["name"])
    return lacking


def longest_flat(column: Floats) -> tuple[int, int]:
    """Where the longest run of equal readings starts, and its length."""
    edges = np.flatnonzero(np.diff(column[1:] == column[:-1], prepend=False, append=False))
    if not len(edges):
        return 0, 1
    starts, lengths = edges[::2], edges[1::2] - edges[::2] + 1
    return int(starts[lengths.argmax()]), int(lengths.max())
