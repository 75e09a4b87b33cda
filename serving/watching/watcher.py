"""Scores live rows with the current monitor, and gathers their alarms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.alarms.events import AlarmEvent
from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.timeseries.history import History
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.watching.cursor import Cursor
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
    def __init__(self, chosen: LoadedMonitor, stream: LiveStream, cursor: Cursor) -> None:
        self.chosen, self.stream, self.cursor = chosen, stream, cursor
        self._recording: int | None = None
        """That of the last row, for rows without times."""

    def switch(self, chosen: LoadedMonitor) -> None:
        """Score the next rows with another monitor, warmed up on the earlier rows. An open alarm stays open."""
        self.chosen = chosen
        self.stream.switch(chosen.monitor)

    def score(self, history: History, is_new: Flags) -> Iterator[Piece]:
        """Score the new rows of `history`. The cursor is current at each piece."""
        for rows in episodes(is_new, history.recording):
            for start in range(rows.start, rows.stop, PIECE_ROWS):
                self._recording = history.recording[start - 1] if start else self._recording
                yield self._piece(history, slice(start, min(start + PIECE_ROWS, rows.stop)))
        self._recording = history.recording[-1]

    def continues(self, history: History, row: int, last: Any) -> bool:
        """Whether this row of `history` follows the row `last` in one recording."""
        start = history.readings.index[row]
        if last is None or getattr(last, "tz", None) != getattr(start, "tz", None) or last >= start:
            return False
        if history.step is None:
            return bool(history.recording[row] == self._recording)
        return bool(start - last <= (self.chosen.monitor.scorer.preprocessing.max_gap + 1) * history.step)

    def _piece(self, history: History, rows: slice) -> Piece:
        monitor, cursor, new = self.chosen.monitor, self.cursor, history.readings.iloc[rows]
        numbers = new.index.as_unit("ns").asi8 if history.step else new.index.to_numpy()
        continues = self.continues(history, rows.start, cursor.row)
        events = [] if continues else list(cursor.alarms.close())
        warnings: list[tuple[str, str]] = []
        stream = self.stream.before(new.index[0], history.recording[rows.start], continues)
        scored, alarm = stream.examine(new, lambda key, message: warnings.append((key, message)))
        self.stream.scored(new)

        times = format_times(new.index) if history.step else new.index.tolist()
        events += cursor.alarms.push(
            times, scored.contributions, alarm, monitor.sensors, monitor.alarms.merge_rows
        )
        cursor.advance(times[-1], None if continues else int(numbers[0]))
        values, threshold = new.to_numpy(), np.full(len(new), monitor.threshold)
        states = scored.states(values)
        found = ScoredRows(
            numbers, times, scored.score, threshold, alarm, states, monitor.sensors, values, scored.expected
        )
        return Piece(found, history.step.value if history.step else 1, events, warnings)
