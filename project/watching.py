"""Live scoring: alarms as they open and close, across changes of monitor and restarts."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.arrays import Floats, stretches
from plantwatch.models.episodes import likely_causes
from plantwatch.models.files import read_json, write_json
from plantwatch.models.history import History
from plantwatch.models.stream import Stream
from plantwatch.project.detecting import Chosen
from plantwatch.project.warming import Earlier, frame_rows, joined, warmed_stream
from plantwatch.sources.writing import format_times

RECENT_ROWS = 25_000  # as many as any monitor warms up on

Event = dict[str, Any]


@dataclass
class Position:
    """How far watching has got. It is saved after every event, so that a restart neither repeats nor misses one."""

    last: Any = None
    """The last row that was scored: its time in ISO 8601, or its number."""
    start: Any = None
    """Of the open alarm, if there is one."""
    peak_score: float = 0.0
    parts: dict[str, float] = field(default_factory=dict)
    """Each sensor's part of the open alarm's scores."""

    @classmethod
    def read(cls, file: Path | None) -> Self:
        return cls(**read_json(file)) if file and file.exists() else cls()

    def write(self, file: Path | None) -> None:
        if file:
            write_json(file, asdict(self))

    @property
    def row(self) -> Any:
        return pd.Timestamp(self.last) if isinstance(self.last, str) else self.last


class Watcher:
    def __init__(self, chosen: Chosen, known: list[Earlier], position: Position) -> None:
        self.chosen, self.position = chosen, position
        self._known = known
        self._recent: list[pd.DataFrame] = []
        self._stream: Stream | None = None

    def switch(self, chosen: Chosen, known: list[Earlier]) -> None:
        """The next rows go to another monitor, warmed up on those before them. An open alarm stays open."""
        self.chosen, self._known, self._stream = chosen, known, None

    def feed(self, history: History, until: Any = None) -> Iterator[Event]:
        """Score the rows after the position, up to `until`. The position has moved when an event is yielded."""
        readings = history.readings if until is None else history.readings.loc[:until]
        index, sensors = readings.index, list(self.chosen.monitor.sensors)
        first = 0 if self.position.last is None else int(index.searchsorted(self.position.row, side="right"))
        for rows in stretches(history.recording[: len(index)]):
            start = max(rows.start, first)
            if start >= rows.stop:
                continue
            if not self._continues(history, rows, start):
                yield from self.close()
                self._stream = None
            if self._stream is None:
                self._stream = self._warmed(readings.iloc[rows.start : start], index[start])
            scored, alarm = self._stream.examine(readings.iloc[start : rows.stop].reindex(columns=sensors))
            times = (
                format_times(index[start : rows.stop]) if history.step else index[start : rows.stop].tolist()
            )
            for run in stretches(alarm):
                yield from self._in_alarm(times[run], scored.parts[run]) if alarm[run.start] else self.close()
                self.position.last = times[run.stop - 1]
        if history.step and first < len(index):
            self._recent = [joined([*self._recent, readings]).iloc[-RECENT_ROWS:]]

    def close(self) -> Iterator[Event]:
        if self.position.start is not None:
            event = self._event("close", self.position.last)
            self.position = Position(self.position.last)
            yield event

    def _continues(self, history: History, recording: slice, start: int) -> bool:
        if start > recording.start or self.position.last is None or history.step is None:
            return start > recording.start
        max_gap = self.chosen.monitor.scorer.preprocessing.max_gap
        return history.readings.index[start] - self.position.row <= (max_gap + 1) * history.step

    def _warmed(self, before: pd.DataFrame, start: Any) -> Stream:
        monitor = self.chosen.monitor
        if isinstance(start, pd.Timestamp):
            return warmed_stream(monitor, [*self._known, *map(frame_rows, [*self._recent, before])], start)
        stream = monitor.stream()
        stream.push(before.reindex(columns=list(monitor.sensors)))
        return stream

    def _in_alarm(self, times: list[Any], parts: Floats) -> Iterator[Event]:
        if self.position.start is None:
            self.position.start = self.position.last = times[0]
            self._add(parts[:1])
            parts = parts[1:]
            yield self._event("open", None)
        self._add(parts)

    def _add(self, parts: Floats) -> None:
        position = self.position
        position.peak_score = float(np.nanmax(parts.sum(axis=1), initial=position.peak_score))
        for name, part in zip(self.chosen.monitor.sensors, np.nansum(parts, axis=0).tolist(), strict=True):
            position.parts[name] = position.parts.get(name, 0.0) + part

    def _event(self, event: str, end: Any) -> Event:
        position = self.position
        return {
            "event": event,
            "start": position.start,
            "end": end,
            "peak_score": float(f"{position.peak_score:.7g}"),
            "sensors": likely_causes(np.array([list(position.parts.values())]), tuple(position.parts)),
            "version": self.chosen.version,
        }
