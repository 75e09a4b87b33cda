"""Scoring rows as they arrive, on the monitor's time grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import ALARM
from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.core.errors import PlantwatchError, listed, warn
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.scoring.scorer import Scorer, StreamStates
from plantwatch.models.timeseries.dataframes import sensors_of, times_of, values_of
from plantwatch.models.timeseries.grid import bridge


@dataclass(frozen=True)
class _LastTick:
    slot: int
    values: Floats
    scored: Scored


class Stream:
    """Scores rows piece by piece, with the same results as `Monitor.score`. Its memory does not grow."""

    def __init__(self, scorer: Scorer) -> None:
        """`scorer` has all of a monitor's steps, the alarm rules included."""
        self._scorer = scorer
        self._streams: StreamStates = {}
        self._last: _LastTick | None = None
        self._said: set[str] = set()

    def push(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Score the next rows. Returns their `score` and `alarm`, on their own index."""
        scored, alarm = self.examine(rows)
        return pd.DataFrame({"score": scored.score, "alarm": alarm}, index=rows.index)

    def examine(self, rows: pd.DataFrame) -> tuple[Scored, Flags]:
        """Score the next rows. Returns each sensor's contribution and residual, and which rows are in alarm."""
        scored = self.warm_up(rows)

        def when(row: int) -> Any:
            return rows["time"].iloc[row] if "time" in rows else rows.index[row]

        for step in self._scorer.steps:
            for message in step.warnings(scored, self._scorer.sensors, when):
                warn(message)
        return scored, scored.flags(ALARM)

    def warm_up(self, rows: pd.DataFrame) -> Scored:
        """Score rows that were already reported on, so without the steps' warnings."""
        scorer, times = self._scorer, times_of(rows)
        self._check_sensors(sensors_of(rows))
        values = values_of(rows, scorer.sensors)
        if times is None or scorer.clock is None or not len(rows):
            return scorer.run(values, self._streams)
        order = np.argsort(times, kind="stable")
        scored, ticks = self._run_on_grid(values[order], scorer.clock.slots(times[order]))
        # A level shift that is accepted within a bridged gap is reported at the next real row.
        scored.changed[ticks[np.searchsorted(ticks, np.flatnonzero(scored.changed))]] = True
        return scored.take(ticks[np.argsort(order)])

    def _run_on_grid(self, values: Floats, slots: Ints) -> tuple[Scored, Ints]:
        """Results for each tick, starting with the last tick of the previous push, and each row's tick."""
        last, done, results = self._last, 0, []
        if last:
            if slots[0] < last.slot:
                raise PlantwatchError(
                    "These rows begin before the last that was pushed. Push rows in time order."
                )
            values, slots, done = np.vstack([last.values, values]), np.append(last.slot, slots), 1
            results.append(last.scored)
        held, recording, ticks = bridge(slots, self._scorer.preprocessing.max_gap)
        for piece in stretches(recording):
            if piece.start:
                self._streams = self._scorer.restarted(self._streams)
            results.append(self._scorer.run(values[held[max(piece.start, done) : piece.stop]], self._streams))
        scored = Scored.joined(results)
        newest = scored.take(np.array([-1]))
        newest.changed[:] = False
        self._last = _LastTick(slots[-1], values[held[-1]].copy(), newest)
        return scored, ticks[done:]

    def _check_sensors(self, given: list[str]) -> None:
        for message in sensor_changes(self._scorer.sensors, given):
            if message not in self._said:
                self._said.add(message)
                warn(message)


def sensor_changes(known: tuple[str, ...], given: list[str]) -> list[str]:
    """Warnings about sensors that are missing or new. Raises an error if more than half are missing."""
    missing, added = sorted(set(known) - set(given)), sorted(set(given) - set(known))
    if len(missing) > len(known) / 2:
        raise PlantwatchError(
            f"{len(missing)} of the monitor's {len(known)} sensors are missing: {listed(missing)}. "
            f"The readings have {listed(given) or 'no columns'}. Check that they are from the same plant."
        )
    messages = []
    if missing:
        messages.append(
            f"Missing sensors are estimated from the others and not scored: {listed(missing, 20)}."
        )
    if added:
        messages.append(f"Sensors that the monitor was not trained on are not scored: {listed(added, 20)}.")
    return messages
