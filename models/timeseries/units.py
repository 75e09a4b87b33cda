"""The unit that gets one score, a row or a heartbeat: what it is called, and where it lies in time."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.splits import in_zone_of


@dataclass(frozen=True)
class ScoredUnit:
    """The scored units of one history: rows, unless they are beats. Each is identified by its last row's number."""

    marks: pd.DataFrame
    length: int = 1
    """The number of rows in one unit."""
    name, incident_name = "row", "known incident"
    """The words in messages for one unit, and for what the labels mark."""
    is_sequential = True
    """Whether the units follow each other on one time axis. If not, each is a separate case."""

    def axis(self, rows: Ints) -> pd.Index:
        """The position of each unit on a figure's x axis."""
        return self.marks.index[rows]

    def describe(self, row: int) -> str:
        """The position of one unit, for a person to read."""
        return format_position(self.marks.index[row])

    def locate(self, rows: Ints) -> pd.DataFrame:
        """The columns that identify the units in a table: `time`, then any others."""
        return pd.DataFrame({"time": self.marks.index[rows]})

    def bookmark(self, rows: Ints) -> Any:
        """The position of the last of `rows`, as a JSON value that stays valid when data is added."""
        last = self.marks.index[rows[-1]]
        return last.isoformat() if isinstance(last, pd.Timestamp) else int(last)

    def is_after(self, bookmark: Any) -> Flags:
        """For each row of the history, whether it is later than `bookmark`."""
        index = self.marks.index
        return index > (bookmark if isinstance(bookmark, int) else in_zone_of(index, pd.Timestamp(bookmark)))


class _Beat(ScoredUnit):
    """A heartbeat's position is its ECG record, and the second of its peak in that record."""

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


def unit_of(history: History) -> ScoredUnit:
    return _Beat(history.marks, history.beat) if history.beat else ScoredUnit(history.marks)


def format_position(position: object) -> str:
    """Format a time, without its seconds if they are zero, or a row number."""
    if isinstance(position, str):
        position = int(position) if position.isdigit() else pd.Timestamp(position)
    if not isinstance(position, pd.Timestamp):
        return f"row {position:,}"
    return position.strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00") + (" UTC" if position.tz else "")
