"""Live scoring: alarms as they open and close, across changes of monitor and restarts."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes, stretches
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.scoring.scored import likely_causes
from plantwatch.models.stream import Stream
from plantwatch.models.timeseries.history import History
from plantwatch.serving.detect import LoadedMonitor
from plantwatch.serving.warm_up import RowSource, frame_rows, joined, warmed_stream
from plantwatch.sources.csv_output import format_times

RECENT_ROWS = 25_000  # as many as any monitor warms up on

Event = dict[str, Any]


@dataclass
class Position:
    """How far watching has got. It is saved after every event, so that a restart neither repeats nor misses one."""

    last: Any = None
    """The last row that was scored: its time in ISO 8601, or its number."""
    scored: list[list[int]] = field(default_factory=list)
    """The first and last row of each stretch that has been scored, in nanoseconds or as numbers."""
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

    def is_new(self, rows: Ints) -> Flags:
        firsts, lasts = np.array([[-(2**63), -(2**63)], *self.scored]).T
        return rows > lasts[np.searchsorted(firsts, rows, side="right") - 1]

    def advance(self, last: Any, first_row: int, last_row: int) -> None:
        touching = [pair for pair in self.scored if pair[0] <= last_row and pair[1] >= first_row]
        rows = [first_row, last_row, *(row for pair in touching for row in pair)]
        self.scored = sorted(
            [[min(rows), max(rows)], *(pair for pair in self.scored if pair not in touching)]
        )
        self.last = last


class Watcher:
    def __init__(self, chosen: LoadedMonitor, known: list[RowSource], position: Position) -> None:
        self.chosen, self.position = chosen, position
        self._known = known
        self._recent: list[pd.DataFrame] = []
        self._stream: Stream | None = None

    def switch(self, chosen: LoadedMonitor, known: list[RowSource]) -> None:
        """The next rows go to another monitor, warmed up on those before them. An open alarm stays open."""
        self.chosen, self._known, self._stream = chosen, known, None

    def feed(self, history: History, until: Any = None) -> Iterator[Event]:
        """Score the rows that never were, up to `until`. The position has moved when an event is yielded.

        Rows that come late are scored too, as a stretch of their own.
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
            for run in stretches(alarm):
                parts = scored.contributions[run]
                if not alarm[run.start]:
                    yield from self.close()
                elif self.position.start is None:
                    self.position.start = times[run.start]
                    self.position.advance(times[run.start], first, int(numbers[rows][run.start]))
                    self._add(parts[:1])
                    parts = parts[1:]
                    yield self._event("open", None)
                if alarm[run.start]:
                    self._add(parts)
                self.position.advance(times[run.stop - 1], first, int(numbers[rows][run.stop - 1]))
        if history.step and pieces:
            self._recent = [joined([*self._recent, readings]).iloc[-RECENT_ROWS:]]

    def close(self) -> Iterator[Event]:
        if self.position.start is not None:
            event = self._event("close", self.position.last)
            self.position = Position(self.position.last, self.position.scored)
            yield event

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
        stream.push(before.reindex(columns=list(monitor.sensors)))
        return stream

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


def _numbered(index: pd.Index) -> Ints:
    return index.as_unit("ns").asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
