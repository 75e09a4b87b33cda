"""Live scoring: alarms as they open and close, across changes of monitor and restarts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import AlarmEvent
from plantwatch.models.core.arrays import Ints, episodes
from plantwatch.models.timeseries.history import History
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.watching.position import Position
from plantwatch.serving.watching.streams import LiveStream
from plantwatch.sources.csv_output import format_times
from plantwatch.store.rows import ScoredRows

PIECE_ROWS = 4096


@dataclass(frozen=True)
class Piece:
    """Consecutive rows that were scored together."""

    rows: ScoredRows
    step: int
    """The distance between the numbers of two rows: nanoseconds, or 1 for rows without times."""
    events: list[AlarmEvent]
    warnings: list[tuple[str, str]]
    """Each with the key of the monitor's step that gave it."""


class Watcher:
    """Scores live rows with the current monitor, and gathers their alarms."""

    def __init__(self, chosen: LoadedMonitor, stream: LiveStream, position: Position) -> None:
        self.chosen, self.stream, self.position = chosen, stream, position

    def switch(self, chosen: LoadedMonitor) -> None:
        """Score the next rows with another monitor, warmed up on the earlier rows. An open alarm stays open."""
        self.chosen = chosen
        self.stream.switch(chosen.monitor)

    def feed(self, history: History, until: Any = None) -> Iterator[Piece]:
        """Score the new rows of `history` up to `until`. The position is current at each piece.

        Rows that arrive late are scored too, as a separate recording.
        """
        readings = history.readings if until is None else history.readings.loc[:until]
        is_new = self.position.is_new(_numbered(readings.index))
        for rows in episodes(is_new, history.recording[: len(readings)]):
            for start in range(rows.start, rows.stop, PIECE_ROWS):
                yield self._score(history, slice(start, min(start + PIECE_ROWS, rows.stop)))
        self.stream.rest()

    def close(self) -> list[AlarmEvent]:
        """Close the open alarm, if there is one."""
        return list(self.position.alarms.close())

    def _score(self, history: History, rows: slice) -> Piece:
        monitor, position, readings = self.chosen.monitor, self.position, history.readings
        new = readings.iloc[rows].reindex(columns=list(monitor.sensors))
        numbers, start = _numbered(new.index), new.index[0]
        # Rows with times show their own gaps. Without times, only the same recording can warm a monitor up.
        first = 0 if history.step else np.searchsorted(history.recording, history.recording[rows.start])
        earlier = readings.iloc[first : rows.start]
        continued = self._continued_from(history, start, earlier)
        events = self.close() if continued is None else []
        warnings: list[tuple[str, str]] = []
        stream = self.stream.before(start, earlier, continues=continued is not None)
        scored, alarm = stream.examine(new, lambda key, message: warnings.append((key, message)))
        self.stream.scored(new)

        times = format_times(new.index) if history.step else new.index.tolist()
        events += position.alarms.push(
            times, scored.contributions, alarm, monitor.sensors, monitor.alarms.merge_rows
        )
        position.advance(times[-1], int(numbers[0]) if continued is None else continued, int(numbers[-1]))
        values, threshold = new.to_numpy(), np.full(len(new), monitor.threshold)
        states = scored.states(values)
        found = ScoredRows(
            numbers, times, scored.score, threshold, alarm, states, monitor.sensors, values, scored.expected
        )
        return Piece(found, pd.Timedelta(history.step).value if history.step else 1, events, warnings)

    def _continued_from(self, history: History, start: Any, earlier: pd.DataFrame) -> int | None:
        """The last row that was scored, if `start` follows it in the same recording."""
        last = self.position.row
        if last is None or last >= start:
            return None
        if history.step is None:
            return int(last) if len(earlier) else None
        max_gap = self.chosen.monitor.scorer.preprocessing.max_gap
        return int(last.value) if start - last <= (max_gap + 1) * history.step else None


def _numbered(index: pd.Index) -> Ints:
    return index.as_unit("ns").asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
