"""Tells when rows go unscored, for any cause, or single sensors stop reporting, and when that ends.

Two clocks can show one. By this machine's, no usable row has come for too long. By the plant's, rows have come that
show a gap or cannot be scored, as when old rows are replayed.

An outage is any time in which rows go unscored while the plant runs: nothing arrives, the source cannot be reached,
the readings have a gap, most cells are bad, or every sensor is frozen. It is told once it has lasted for
`--silence`, which by default is three steps or a minute, whichever is longer. A lost connection is told after 3 s.
Each outage gives a `feed-lost` and a `feed-back` event, and the plant is blind in between.

After a `watch` has died, the next one says for how long it was away.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from plantwatch.models.cleaning.cleaner import RowState
from plantwatch.models.core.arrays import stretches
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import listed
from plantwatch.models.scoring.steps.residuals import MAX_ESTIMATED
from plantwatch.store.events import BLIND, SEEING, Event, stable_id
from plantwatch.store.rows import ScoredRows

SILENT_STEPS = 3
CONNECTION_SECONDS = 3  # a connection that is back within this time is no outage
CAUSES = {
    RowState.HELD.word: "their readings are missing or repeated",
    RowState.FROZEN.word: "every sensor repeats its last value",
    RowState.MISSING.word: "more than half of the sensors have no good reading",
}
WATCHED = ("", RowState.OFF.word, RowState.SETTLING.word)


@dataclass
class OutageState:
    """Saved with the cursor."""

    last_usable: Any = None
    """The last row that showed no fault of the feed, as events show it."""
    last_number: int | None = None
    arrived: float | None = None
    """When it came, in seconds since 1970."""
    cause: str = ""
    """Why the rows after it have no score, if any have come."""
    event: Event | None = None
    """The event that began the present outage."""
    count: int = 0
    """The outages since `last_usable`."""


class Outages:
    def __init__(
        self, state: OutageState, plant: str, watcher: str, silence: timedelta, is_once: bool
    ) -> None:
        self.state, self._plant, self._watcher, self._silence = state, plant, watcher, silence
        # A run that has only just begun has had no time to read what is waiting.
        self._started = 0.0 if is_once and state.arrived else time.time()
        self._problem_since: float | None = None
        self._is_for_problem = False

    def after_rows(self, rows: ScoredRows, step: int, is_timed: bool) -> list[Event]:
        """The outages that these new rows begin or end. `step` is the distance between two rows' numbers."""
        state, events = self.state, []
        longest = max(SILENT_STEPS * step, int(self._silence.total_seconds() * 1e9) if is_timed else 0)
        words = np.array(rows.states, dtype=object)
        is_after_gap = np.diff(rows.numbers, prepend=rows.numbers[0]) > longest
        kinds = np.unique(words, return_inverse=True)[1] + len(RowState) * np.cumsum(is_after_gap)
        for run in stretches(kinds):
            word, first, last = words[run.start], run.start, run.stop - 1
            if word in CAUSES:
                state.cause = CAUSES[word]
                if state.last_number is None:
                    state.last_number = int(rows.numbers[first]) - step
            row = last if word in CAUSES else first
            if state.last_number is not None and rows.numbers[row] - state.last_number > longest:
                events += self._begin(self._unscored() if state.cause else "The readings have a gap.")
            if word in WATCHED:
                events += self._end(rows.times[first])
            if word not in CAUSES and state.event is None:
                state.last_usable, state.last_number = rows.times[last], int(rows.numbers[last])
                state.arrived, state.cause, state.count = time.time(), "", 0
        return events

    def check(self, source: str, problem: str | None, last_row: Any) -> list[Event]:
        """The outage that this machine's clock, or a problem that the feed reports, begins or ends."""
        now, silence = time.time(), self._silence.total_seconds()
        is_silent = now - max(self._started, self.state.arrived or 0) > silence
        self._problem_since = (self._problem_since or now) if problem else None
        if self._problem_since and (is_silent or now - self._problem_since > CONNECTION_SECONDS):
            self._is_for_problem |= self.state.event is None
            return self._begin(f"Nothing can be read from {source}: {str(problem).rstrip('.')}.")
        if is_silent and self.state.cause:
            return self._begin(self._unscored())
        if is_silent:
            return self._begin(f"No data has arrived for {format_duration(self._silence)}.", last_row)
        return self._end(None) if self._is_for_problem and not problem else []

    def _unscored(self) -> str:
        return f"Rows arrive but get no score: {self.state.cause}."

    def _begin(self, cause: str, last_row: Any = None) -> list[Event]:
        state = self.state
        if state.event:
            return []
        start = state.last_usable if state.last_usable is not None else last_row
        last = "The last row that was watched" if state.cause else "The last row"
        state.count += 1
        state.event = {
            "event": BLIND,
            "start": start,
            "end": None,
            "message": f"{cause} {last} was {start}."
            if start is not None
            else f"{cause} No row was scored yet.",
            "id": stable_id(self._plant, self._watcher, BLIND, start, state.count),
            "plant": self._plant,
        }
        return [state.event]

    def _end(self, row: Any) -> list[Event]:
        begun, self.state.event, self._is_for_problem = self.state.event, None, False
        if begun is None:
            return []
        message = (
            "The source can be read again."
            if row is None
            else f"Data is arriving again, and is watched from {row}."
        )
        return [begun | {"event": SEEING, "end": row, "message": message}]


class SilentSensors:
    """Counts each sensor's rows without a reading. A row that lacks most sensors is an outage, and is not counted."""

    def __init__(self, missing_rows: dict[str, int], is_resumed: bool) -> None:
        """`missing_rows` is kept up to date."""
        self._missing_rows, self._rows = missing_rows, np.inf if is_resumed else 0

    def names(self, sensors: Sequence[str], max_gap: int) -> tuple[str, ...]:
        """Those that have been silent for more than `max_gap` rows, or have never reported."""
        least = min(max_gap + 1, max(self._rows, 1))
        return tuple(name for name in sensors if self._missing_rows.get(name, 0) >= least)

    def after_rows(self, rows: ScoredRows, max_gap: int) -> list[str]:
        """A sentence for each row at which sensors have been silent for more than `max_gap` rows, or are back."""
        missing = np.isnan(rows.readings)
        counted = np.flatnonzero(missing.mean(axis=1) <= MAX_ESTIMATED)
        self._rows += len(counted)
        if not len(counted) or not (self._missing_rows or missing[counted].any()):
            return []
        before = np.array([self._missing_rows.get(name, 0) for name in rows.sensors])
        place = np.arange(len(counted))[:, None]
        lasted = place - np.maximum.accumulate(np.where(missing[counted], -1 - before, place), axis=0)
        self._missing_rows.clear()
        self._missing_rows |= {name: int(n) for name, n in zip(rows.sensors, lasted[-1], strict=True) if n}
        changes = np.diff(np.vstack([before, lasted]) > max_gap, axis=0)
        messages = []
        for row in np.flatnonzero(changes.any(axis=1)):
            names, time = np.array(rows.sensors)[changes[row]], rows.times[counted[row]]
            is_silent = lasted[row, changes[row]] > 0
            if is_silent.any():
                messages.append(
                    f"Sensors that stop reporting are estimated from the others and not scored meanwhile: "
                    f"{listed(names[is_silent], 20)}, at {time}."
                )
            if not is_silent.all():
                messages.append(f"Sensors report again from {time}: {listed(names[~is_silent], 20)}.")
        return messages


def default_silence(step: timedelta | None) -> timedelta:
    return max(SILENT_STEPS * (step or timedelta(0)), timedelta(minutes=1))
