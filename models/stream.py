"""Scoring rows as they arrive, on the monitor's grid."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import likely_causes
from plantwatch.models.alarms.thresholds import Alarms, AlarmStream
from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning, listed
from plantwatch.models.scoring.scorer import Scored, Scorer, ScorerState
from plantwatch.models.timeseries.dataframes import beats_of, bridge, sensors_of, times_of, values_of


@dataclass(frozen=True)
class _LastTick:
    slot: int
    values: Floats
    scored: Scored
    alarm: Flags


class Stream:
    """Gives what `Monitor.score` gives, however the rows are cut up. Its memory does not grow."""

    def __init__(self, scorer: Scorer, alarms: Alarms) -> None:
        self._scorer = scorer
        self._alarms = AlarmStream(alarms)
        self._state = ScorerState()
        self._last: _LastTick | None = None
        self._said: set[str] = set()

    def push(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The `score` and `alarm` of the next rows, on their own index."""
        scored, alarm = self.examine(rows)
        return pd.DataFrame({"score": scored.score, "alarm": alarm}, index=rows.index)

    def examine(self, rows: pd.DataFrame) -> tuple[Scored, Flags]:
        """As `push`, with each sensor's part and residual."""
        scored, alarm = self.warm_up(rows)
        for row in np.flatnonzero(scored.changed):
            sensors = likely_causes(scored.contributions[row : row + 1], self._scorer.sensors)
            when = rows["time"].iloc[row] if "time" in rows else rows.index[row]
            warnings.warn(change_report(sensors, when), PlantwatchWarning, stacklevel=3)
        return scored, alarm

    def warm_up(self, rows: pd.DataFrame) -> tuple[Scored, Flags]:
        """As `examine`, for rows whose changes for good have been reported before."""
        scorer, times = self._scorer, times_of(rows)
        self._check_sensors(sensors_of(rows))
        values = values_of(rows, scorer.sensors)
        if scorer.beat:
            beats_of(len(rows), scorer.beat)
            scored, alarm = scorer.run(values, self._state), np.zeros(len(rows), dtype=bool)
            last_ticks = slice(scorer.beat - 1, None, scorer.beat)
            alarm[last_ticks] = self._alarms.over(
                scored.score[last_ticks], np.arange(len(rows) // scorer.beat)
            )
            return scored, alarm
        if times is None or scorer.clock is None or not len(rows):
            return self._run(values)
        order = np.argsort(times, kind="stable")
        scored, alarm, ticks = self._run_on_grid(values[order], scorer.clock.slots(times[order]))
        scored.changed[ticks[np.searchsorted(ticks, np.flatnonzero(scored.changed))]] = (
            True  # if within a gap
        )
        ticks = ticks[np.argsort(order)]
        return scored.take(ticks), alarm[ticks]

    def _run(self, values: Floats) -> tuple[Scored, Flags]:
        scored = self._scorer.run(values, self._state)
        return scored, self._alarms.push(scored.score)

    def _run_on_grid(self, values: Floats, slots: Ints) -> tuple[Scored, Flags, Ints]:
        """Results for each tick of the grid, and each row's tick. The tick last scored leads them again."""
        last, done = self._last, 0
        results = []
        if last:
            if slots[0] < last.slot:
                raise PlantwatchError(
                    "These rows begin before the last that was pushed. Push rows in time order."
                )
            values, slots, done = np.vstack([last.values, values]), np.append(last.slot, slots), 1
            results.append((last.scored, last.alarm))
        held, recording, ticks = bridge(slots, self._scorer.preprocessing.max_gap)
        for piece in stretches(recording):
            if piece.start:
                self._state = ScorerState()
                self._alarms.restart()
            results.append(self._run(values[held[max(piece.start, done) : piece.stop]]))
        scored = Scored.joined([scored for scored, _ in results])
        alarm = np.concatenate([alarm for _, alarm in results])
        newest = replace(scored.take(np.array([-1])), changed=np.zeros(1, dtype=bool))
        self._last = _LastTick(slots[-1], values[held[-1]].copy(), newest, alarm[-1:].copy())
        return scored, alarm, ticks[done:]

    def _check_sensors(self, given: list[str]) -> None:
        for message in sensor_changes(self._scorer.sensors, given):
            if message not in self._said:
                self._said.add(message)
                warnings.warn(message, PlantwatchWarning, stacklevel=5)


def change_report(sensors: list[str], when: object) -> str:
    return (
        f"{listed(sensors)}: off normal for so long that it counts as changed for good from {when}. The new level "
        "raises no more alarms, so that other faults show. Mend it, or log the incident and retrain."
    )


def sensor_changes(known: tuple[str, ...], given: list[str]) -> list[str]:
    """A warning for the sensors that are missing and for those that are new. Fails if most are missing."""
    missing, added = sorted(set(known) - set(given)), sorted(set(given) - set(known))
    if len(missing) > len(known) / 2:
        raise PlantwatchError(
            f"{len(missing)} of the monitor's {len(known)} sensors are missing: {listed(missing)}. "
            f"The readings have {listed(given) or 'no columns'}. Check that they are from the same plant."
        )
    messages = []
    if missing:
        messages.append(
            f"Missing sensors are estimated from the others and not judged: {listed(missing, 20)}."
        )
    if added:
        messages.append(f"Sensors that the monitor was not trained on are not judged: {listed(added, 20)}.")
    return messages
