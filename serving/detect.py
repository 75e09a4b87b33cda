"""Scores new readings with a monitor that is warmed up on the rows before them.

What happens to gaps in the new data:

- A missing reading is imputed from the last reading and the other sensors, and adds nothing to the score.
- A sensor that is missing, or silent for over `max_gap` rows, gets a warning. It is estimated from the others, and
  adds nothing to the score.
- A row that lacks over half of the sensors gets no score. If their columns are absent, the file is refused.

A new sensor gets a warning. It is watched once it has readings in the fit span.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantwatch.models.alarms.events import Alarm, alarms_in
from plantwatch.models.core.arrays import Flags, Floats, stretches
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.stream import dead_sensors, sensor_changes
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.training_data import Progress, no_progress
from plantwatch.serving.reading import RowSource, catch_up

PIECE_ROWS = 4096  # between reports of progress


class NothingScored(PlantwatchError):
    """No row got a score."""


@dataclass(frozen=True)
class Detection:
    """What a monitor found in a history."""

    history: History
    scored: Scored
    """Has an entry for each row of the history. `score` and `alarm` have one for each row, or for each ECG beat."""
    score: Floats
    alarm: Flags
    alarms: list[Alarm]
    warnings: list[str]
    states: list[str]
    """For each entry of `score`, why it is missing, or ""."""

    @property
    def running(self) -> Flags:
        """For each entry of `score`, whether the plant was neither off nor settling. Only these count in metrics."""
        return ~np.isin(self.states, ("off", "settling"))


def detect(
    monitor: Monitor, history: History, known: Sequence[RowSource] = (), progress: Progress = no_progress
) -> Detection:
    """Score `history`, and gather its alarms. Each recording is warmed up on the `known` rows before it."""
    messages = sensor_changes(monitor.sensors, history.sensors)
    readings = history.readings.reindex(columns=list(monitor.sensors))
    messages += dead_sensors(monitor.scorer, history.readings)
    if monitor.scorer.clock and history.step is None:
        messages.append(
            "These files have no times, so their rows are taken to be a step of the training data apart."
        )
    pieces = [slice(0, len(history))] if history.beat else stretches(history.recording)
    found, size = [], PIECE_ROWS * (history.beat or 1)
    for rows in pieces:
        if rows.start and history.step and monitor.scorer.clock:  # the stream itself sees the gap
            after = readings.index[rows.start - 1]
        else:
            stream, after = monitor.stream(), None
        catch_up(stream, monitor, known, readings.index[rows.start], after)
        for start in range(rows.start, rows.stop, size):
            found.append(stream.examine(readings.iloc[start : min(start + size, rows.stop)]))
            progress(min(start + size, rows.stop), len(history), {})
    scored_rows, marks = history.scored_rows, history.marks[history.scored_rows]
    scored = Scored.joined([scored for scored, _ in found])
    contributions = scored.contributions[scored_rows]
    alarm = np.concatenate([alarm for _, alarm in found])[scored_rows]
    states = np.array(scored.states(readings.to_numpy()), dtype=object)[scored_rows].tolist()
    if np.isnan(contributions).all() and not {"off", "settling", "frozen"} & set(states):
        raise NothingScored(_why_unscored(monitor, history))
    times = marks["peak"].to_numpy() if history.beat else marks.index
    alarms = alarms_in(
        times, contributions, alarm, history.stretch[scored_rows], monitor.sensors, monitor.alarms.merge_rows
    )
    return Detection(history, scored, contributions.sum(axis=1), alarm, alarms, messages, states)


def _why_unscored(monitor: Monitor, history: History) -> str:
    window, longest = monitor.scorer.detector.warm_up_rows + 1, max(map(len, history.recordings()))
    if longest >= window:
        return "No row could be scored: more than half of the sensors have no readings."
    span = f" ({format_duration(window * history.step)})" if history.step else ""
    return (
        f"No row could be scored: {monitor.detector} needs {window} rows{span} in a row, and the longest stretch "
        f"has {longest}. Give the files before it too, or put them in the project's data/raw and leave out --cold."
    )
