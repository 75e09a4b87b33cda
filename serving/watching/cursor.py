"""A watcher's cursor: which rows it has scored, and what it must remember of them."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import Alarm, AlarmGatherer
from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.timeseries.grid import Clock
from plantwatch.serving.watching.outages import OutageState
from plantwatch.sources.csv_output import format_time
from plantwatch.store.events import Event

MAX_RANGES = 1000


@dataclass
class Cursor:
    """How far `watch` has got. It is saved in one transaction with the alarms and events of its rows."""

    last: Any = None
    """The last row that was scored: its time in ISO 8601, or its number."""
    scored: list[list[int]] = field(default_factory=list)
    """The first and last row of each range that has been scored, in nanoseconds or as row numbers."""
    alarms: AlarmGatherer = field(default_factory=AlarmGatherer)
    outage: OutageState = field(default_factory=OutageState)
    headers: dict[str, str] = field(default_factory=dict)
    """The header of each followed file, in case the file is truncated."""
    file_clock: Clock | None = None
    """The grid that the followed files were last read on."""
    missing: dict[str, int] = field(default_factory=dict)
    """For how many rows each sensor that lacks a reading has done so."""
    unprinted: list[Event] = field(default_factory=list)
    """Events that are logged, but that a kill may have kept from standard output."""

    @classmethod
    def from_json(cls, saved: dict[str, Any] | None) -> Self:
        if saved is None:
            return cls()
        own = dict(saved)
        alarm = Alarm(*map(own.pop, ("start", "end", "peak_score", "parts")))
        gatherer = AlarmGatherer(None if alarm.start is None else alarm, own.pop("quiet_rows"))
        own["file_clock"] = own.get("file_clock") and Clock(**own["file_clock"])
        return cls(alarms=gatherer, outage=OutageState(**own.pop("outage")), **own)

    def as_json(self) -> dict[str, Any]:
        alarm = self.alarms.open or Alarm(None, None)
        own = {key: value for key, value in vars(self).items() if key != "alarms"}
        return own | {
            "outage": asdict(self.outage),
            "file_clock": self.file_clock and asdict(self.file_clock),
            "headers": dict(self.headers),
            "start": alarm.start,
            "end": alarm.end,
            "peak_score": alarm.peak_score,
            "parts": alarm.contributions,
            "quiet_rows": self.alarms.quiet_rows,
        }

    def convert(self, converted: Callable[[Ints], Ints], is_zoned: bool) -> None:
        """Give the times a zone, or take it away. `converted` does that to microseconds."""
        state, zone = self.outage, "UTC" if is_zoned else None
        self.scored = (converted(np.ravel(self.scored) // 1000) * 1000).reshape(-1, 2).tolist()
        self.last = format_time(
            pd.Timestamp(converted(np.array([number_of(self.last) // 1000]))[0] * 1000, tz=zone)
        )
        if state.last_number is not None:
            state.last_number = int(converted(np.array([state.last_number // 1000]))[0]) * 1000

    @property
    def row(self) -> Any:
        """`last` as a timestamp or a row number."""
        return pd.Timestamp(self.last) if isinstance(self.last, str) else self.last

    def is_new(self, rows: Ints) -> Flags:
        """Which of `rows` have not been scored."""
        firsts, lasts = np.array([[-(2**63), -(2**63)], *self.scored]).T
        return rows > lasts[np.searchsorted(firsts, rows, side="right") - 1]

    def advance(self, last: Any, first_row: int | None) -> None:
        """Mark the rows up to `last`, as events show it, as scored: from `first_row`, or else from the last one."""
        first_row, last_row = number_of(self.last) if first_row is None else first_row, number_of(last)
        touching = [pair for pair in self.scored if pair[0] <= last_row and pair[1] >= first_row]
        rows = [first_row, last_row, *(row for pair in touching for row in pair)]
        self.scored = sorted(
            [[min(rows), max(rows)], *(pair for pair in self.scored if pair not in touching)]
        )
        if len(self.scored) > MAX_RANGES:  # the oldest gap then counts as scored
            self.scored[:2] = [[self.scored[0][0], self.scored[1][1]]]
        self.last = last


def number_of(row: Any) -> int:
    """A row as events show it, in nanoseconds or as its number."""
    return pd.Timestamp(row).as_unit("ns").value if isinstance(row, str) else int(row)
