"""The position of `plantwatch watch`: which rows it has scored, and its open alarm."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import Alarm, AlarmGatherer
from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import read_json, write_json
from plantwatch.serving.watching.outages import OutageState


@dataclass
class Position:
    """How far `watch` has got. It is saved after the events of its rows, so that a restart misses none."""

    last: Any = None
    """The last row that was scored: its time in ISO 8601, or its number."""
    scored: list[list[int]] = field(default_factory=list)
    """The first and last row of each range that has been scored, in nanoseconds or as row numbers."""
    alarms: AlarmGatherer = field(default_factory=AlarmGatherer)
    outage: OutageState = field(default_factory=OutageState)
    headers: dict[str, str] = field(default_factory=dict)
    """The header of each followed file, in case the file is truncated."""

    @classmethod
    def read(cls, file: Path | None) -> Self:
        """The position in `file`, or the starting position if there is no such file or it is damaged."""
        if not (file and file.exists()):
            return cls()
        try:
            saved = read_json(file)
            end = saved.get("end", saved["last"])
            alarm = Alarm(saved["start"], end, saved["peak_score"], saved["parts"])
            gatherer = AlarmGatherer(None if alarm.start is None else alarm, saved.get("quiet_rows", 0))
            outage = OutageState(**saved.get("outage", {}))
            return cls(saved["last"], saved["scored"], gatherer, outage, saved.get("headers", {}))
        except (ValueError, KeyError, TypeError):  # as after a power failure
            warn(f"The saved position in {file} is damaged, so all rows are scored again.")
            return cls()

    def write(self, file: Path | None) -> None:
        if file:
            alarm = self.alarms.open or Alarm(None, None)
            saved = {"start": alarm.start, "peak_score": alarm.peak_score, "parts": alarm.contributions}
            if self.alarms.open and self.alarms.quiet_rows:
                saved |= {"end": alarm.end, "quiet_rows": self.alarms.quiet_rows}
            saved |= {"outage": asdict(self.outage), "headers": self.headers}
            write_json(file, {"last": self.last, "scored": self.scored} | saved)

    @property
    def row(self) -> Any:
        """`last` as a timestamp or a row number."""
        return pd.Timestamp(self.last) if isinstance(self.last, str) else self.last

    def is_new(self, rows: Ints) -> Flags:
        """Which of `rows` have not been scored."""
        firsts, lasts = np.array([[-(2**63), -(2**63)], *self.scored]).T
        return rows > lasts[np.searchsorted(firsts, rows, side="right") - 1]

    def advance(self, last: Any, first_row: int, last_row: int) -> None:
        """Mark the rows from `first_row` to `last_row` as scored. `last` is `last_row` as events show it."""
        touching = [pair for pair in self.scored if pair[0] <= last_row and pair[1] >= first_row]
        rows = [first_row, last_row, *(row for pair in touching for row in pair)]
        self.scored = sorted(
            [[min(rows), max(rows)], *(pair for pair in self.scored if pair not in touching)]
        )
        self.last = last


def number_of(row: Any) -> int:
    """A row as events show it, in nanoseconds or as its number."""
    return pd.Timestamp(row).as_unit("ns").value if isinstance(row, str) else int(row)
