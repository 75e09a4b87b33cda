"""Live scoring: alarms as they open and close, across changes of monitor and restarts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import AlarmEvent
from plantwatch.models.core.arrays import Ints, episodes
from plantwatch.models.stream import Stream
from plantwatch.models.timeseries.history import History
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.warm_up import RowSource, frame_rows, joined, warmed_stream
from plantwatch.serving.watch_position import Position
from plantwatch.sources.csv_output import format_times

RECENT_ROWS = 25_000  # as many as any monitor warms up on

Event = dict[str, Any]


class Watcher:
    """Scores live rows with the current monitor, and reports alarms as they open and close."""

    def __init__(self, chosen: LoadedMonitor, known: list[RowSource], position: Position) -> None:
        self.chosen, self.position = chosen, position
        self._known = known
        self._recent: list[pd.DataFrame] = []
        self._stream: Stream | None = None

    def switch(self, chosen: LoadedMonitor, known: list[RowSource]) -> None:
        """Score the next rows with another monitor, warmed up on the earlier rows. An open alarm stays open."""
        self.chosen, self._known, self._stream = chosen, known, None

    def feed(self, history: History, until: Any = None) -> Iterator[Event]:
        """Score the new rows of `history` up to `until`, and yield events. The position is current at each event.

        Rows that arrive late are scored too, as a separate recording.
        """
        readings = history.readings if until is None else history.readings.loc[:until]
        numbers = _numbered(readings.index)
        pieces = episodes(self.position.is_new(numbers), history.recording[: len(readings)])
        for rows in pieces:
            before = readings.iloc[
                np.searchsorted(history.recording, history.recording[rows.start]) : rows.start
            ]
            first = self._continued_from(history, readings.index[rows.start], before)
            if first is None:
                yield from self.close()
                first, self._stream = int(numbers[rows.start]), None
            if self._stream is None:
                self._stream = self._warmed(before, readings.index[rows.start])
            new = readings.iloc[rows].reindex(columns=list(self.chosen.monitor.sensors))
            scored, alarm = self._stream.examine(new)
            times = format_times(new.index) if history.step else new.index.tolist()
            monitor, position = self.chosen.monitor, self.position
            for event in position.alarms.push(
                times, scored.contributions, alarm, monitor.sensors, monitor.alarms.merge_rows
            ):
                if done := event.rows_done:
                    position.advance(times[done - 1], first, int(numbers[rows][done - 1]))
                yield self._as_json(event)
            position.advance(times[-1], first, int(numbers[rows][-1]))
        if history.step and pieces:
            self._recent = [joined([*self._recent, readings]).iloc[-RECENT_ROWS:]]

    def close(self) -> Iterator[Event]:
        """Close the open alarm, if there is one."""
        return map(self._as_json, self.position.alarms.close())

    def _continued_from(self, history: History, start: Any, before: pd.DataFrame) -> int | None:
        """The last row that was scored, if `start` follows it in the same recording."""
        last = self.position.row
        if last is None or last >= start:
            return None
        if history.step is None:
            return int(last) if len(before) else None
        max_gap = self.chosen.monitor.scorer.preprocessing.max_gap
        return int(last.value) if start - last <= (max_gap + 1) * history.step else None

    def _warmed(self, before: pd.DataFrame, start: Any) -> Stream:
        monitor = self.chosen.monitor
        if isinstance(start, pd.Timestamp):
            return warmed_stream(monitor, [*self._known, *map(frame_rows, [*self._recent, before])], start)
        stream = monitor.stream()
        stream.warm_up(before.reindex(columns=list(monitor.sensors)))
        return stream

    def _as_json(self, event: AlarmEvent) -> Event:
        alarm = event.alarm
        return {
            "event": event.kind,
            "start": alarm.start,
            "end": alarm.end if event.kind == "close" else None,
            "peak_score": float(f"{alarm.peak_score:.7g}"),
            "sensors": alarm.sensors,
            "version": self.chosen.version,
        }


def _numbered(index: pd.Index) -> Ints:
    return index.as_unit("ns").asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
