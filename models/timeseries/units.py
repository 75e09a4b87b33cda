"""The unit that gets one score, a row or a heartbeat: what it is called, and where it lies in time."""

from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.splits import in_zone_of


class ScoredUnit(Protocol):
    """Describes the scored units of one history. A unit is identified by the number of its last row."""

    @property
    def name(self) -> str:
        """The word for one unit in messages."""

    @property
    def incident_name(self) -> str:
        """The word for what the labels mark."""

    @property
    def length(self) -> int:
        """The number of rows in one unit."""

    @property
    def is_sequential(self) -> bool:
        """Whether the units follow each other on one time axis. If not, each is a separate case."""

    def axis(self, rows: Ints) -> pd.Index:
        """The position of each unit on a figure's x axis."""

    def describe(self, row: int) -> str:
        """The position of one unit, for a person to read."""

    def locate(self, rows: Ints) -> pd.DataFrame:
        """The columns that identify the units in a table: `time`, then any others."""

    def bookmark(self, rows: Ints) -> Any:
        """The position of the last of `rows`, as a JSON value that stays valid when data is added."""

    def is_after(self, bookmark: Any) -> Flags:
        """For each row of the history, whether it is later than `bookmark`."""


def unit_of(history: History) -> ScoredUnit:
    return _Beat(history.marks, history.beat) if history.beat else _Row(history.marks.index)


def format_position(position: object) -> str:
    """Format a time, without its seconds if they are zero, or a row number."""
    if isinstance(position, str):
        position = int(position) if position.isdigit() else pd.Timestamp(position)
    if not isinstance(position, pd.Timestamp):
        return f"row {position:,}"
    return position.strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00") + (" UTC" if position.tz else "")


@dataclass(frozen=True)
class _Row:
    index: pd.Index
    name, incident_name, length, is_sequential = "row", "known incident", 1, True

    def axis(self, rows: Ints) -> pd.Index:
        return self.index[rows]

    def describe(self, row: int) -> str:
        return format_position(self.index[row])

    def locate(self, rows: Ints) -> pd.DataFrame:
        return pd.DataFrame({"time": self.index[rows]})

    def bookmark(self, rows: Ints) -> Any:
        last = self.index[rows[-1]]
        return last.isoformat() if isinstance(last, pd.Timestamp) else int(last)

    def is_after(self, bookmark: Any) -> Flags:
        last = bookmark if isinstance(bookmark, int) else in_zone_of(self.index, pd.Timestamp(bookmark))
        return self.index > last


@dataclass(frozen=True)
class _Beat:
    """A heartbeat's position is its ECG record, and the second of its peak in that record."""

    marks: pd.DataFrame
    length: int
    name, incident_name, is_sequential = "beat", "abnormal beat", False

    def axis(self, rows: Ints) -> pd.Index:
        return pd.RangeIndex(len(rows))

    def describe(self, row: int) -> str:
        beat = self.marks.iloc[row]
        return f"record {beat['record']}, {int(beat['peak'] // 60)}:{int(beat['peak'] % 60):02d}"

    def locate(self, rows: Ints) -> pd.DataFrame:
        beats = self.marks.iloc[rows]
        return pd.DataFrame({"time": beats["peak"].to_numpy(), "record": beats["record"].to_numpy()})

    def bookmark(self, rows: Ints) -> Any:
        return self.marks.iloc[rows].groupby("record", observed=True)["peak"].max().to_dict()

    def is_after(self, bookmark: Any) -> Flags:
        return (self.marks["peak"] > self.marks["record"].astype(str).map(bookmark).fillna(-1.0)).to_numpy()
