"""Scoring rows as they arrive, on the monitor's time grid."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from plantwatch.models.alarms.thresholds import ALARM
from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, listed, warn
from plantwatch.models.scoring.scored import EVENTS, Scored
from plantwatch.models.scoring.scorer import Scorer, StreamStates
from plantwatch.models.timeseries.dataframes import (
    Layout,
    has_times,
    sensors_of,
    time_columns,
    times_of,
    values_of,
)
from plantwatch.models.timeseries.grid import bridge

FEW_ROWS, RECENT_ROWS = 5, 200
RESULT_COLUMNS = pd.Index(["score", "alarm"])
REMEMBERED = ("streams", "last", "rows_seen", "quiet_until", "intervals")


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
        self._layout: Layout | None = None
        self._said: set[str] = set()
        self._rows_seen = 0
        self._quiet_until: dict[str, int] = {}
        self._intervals: deque[int] = deque(maxlen=RECENT_ROWS)
        """The ticks from each recent row to the next."""

    def push(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Score the next rows. Returns their `score` and `alarm`, on their own index."""
        scored, alarm = self.examine(rows)
        self._warn_once(self._input_warnings(rows))
        # From blocks, because the usual constructor takes a tenth of one row's time.
        blocks = [(scored.score[None], np.array([0])), (alarm[None], np.array([1]))]
        return create_dataframe_from_blocks(blocks, rows.index, RESULT_COLUMNS.view())

    def examine(
        self, rows: pd.DataFrame, tell: Callable[[str, str], None] | None = None
    ) -> tuple[Scored, Flags]:
        """Score the next rows. Returns each sensor's contribution and residual, and which rows are in alarm.

        A step's warning goes to `tell`, after the step's key, if that is given.
        """
        scored = self.warm_up(rows)

        def when(row: int) -> Any:
            columns = [] if isinstance(rows.index, pd.DatetimeIndex) else time_columns(rows)
            return rows.iloc[row, columns[0]] if columns else rows.index[row]

        for step in self._scorer.steps:
            if self._rows_seen >= self._quiet_until.get(step.key, 0):
                for message in step.warnings(scored, self._scorer.sensors, when):
                    self._quiet_until[step.key] = self._rows_seen + step.quiet_rows
                    if tell:
                        tell(step.key, message)
                    else:
                        warn(message)
        self._rows_seen += len(rows)
        return scored, scored.flags(ALARM)

    def warm_up(self, rows: pd.DataFrame) -> Scored:
        """Score rows that were already reported on, so without the steps' warnings."""
        scorer, times = self._scorer, times_of(rows)
        values = self._values(rows)
        if times is None or scorer.clock is None or not len(rows):
            return scorer.run(values, self._streams)
        order = np.argsort(times, kind="stable")
        slots, ticks_before = scorer.clock.slots(times[order]), [self._last.slot] if self._last else []
        scored, ticks = self._run_on_grid(values[order], slots)
        self._intervals.extend(np.diff(ticks_before + slots[-RECENT_ROWS - 1 :].tolist()).tolist())
        # An event within a bridged gap is reported at the next real row.
        for flags in map(scored.flags, EVENTS):
            flags[ticks[np.searchsorted(ticks, np.flatnonzero(flags))]] = True
        return scored.take(ticks[np.argsort(order)])

    @property
    def state(self) -> dict[str, Any]:
        """All that it remembers. A new stream of the same monitor that is given this goes on from the same row."""
        return {name: getattr(self, f"_{name}") for name in REMEMBERED}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        for name in REMEMBERED:
            setattr(self, f"_{name}", state[name])

    def _values(self, rows: pd.DataFrame) -> Floats:
        """[rows, sensors]. Columns are checked only when they change: for one row, that is much of the work."""
        sensors = self._scorer.sensors
        if self._layout and (values := self._layout.values(rows)) is not None:
            return values
        # A column with a sensor's name is that sensor, even if it holds times.
        given = list(dict.fromkeys([*sensors_of(rows), *(name for name in sensors if name in rows)]))
        self._warn_once(sensor_changes(sensors, given))
        self._layout = Layout.of(rows, sensors)
        return values_of(rows, sensors)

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
        for name in EVENTS:
            newest.flags(name)[:] = False
        self._last = _LastTick(slots[-1], values[held[-1]].copy(), newest)
        return scored, ticks[done:]

    def _input_warnings(self, rows: pd.DataFrame) -> list[str]:
        """The warnings that the command line gives when it reads files."""
        scorer, step, messages = self._scorer, self._scorer.time_step, []
        if len(rows) > scorer.preprocessing.max_gap:
            messages += dead_sensors(scorer, rows)
        if scorer.clock and len(rows) and not has_times(rows):
            messages.append(
                "These rows have no times, so they are taken to be a step of the training data apart."
            )
        if step and len(self._intervals) > FEW_ROWS and (ticks := median_low(self._intervals)) > 1:
            messages.append(
                f"Rows come every {format_duration(ticks * step)}, but the monitor's step is {format_duration(step)}. "
                "Give rows at that rate, or fit a monitor on rows at this one."
            )
        return messages

    def _warn_once(self, messages: list[str]) -> None:
        for message in messages:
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


def dead_sensors(scorer: Scorer, readings: pd.DataFrame) -> list[str]:
    """A warning that names the sensors which stop reporting for longer than `max_gap`, if there are any."""
    missing = readings.filter(items=scorer.sensors).isna()
    rows = min(len(readings), scorer.preprocessing.max_gap + 1)
    silent = missing.loc[:, missing.any()].rolling(rows).min().max()
    dead = list(silent.index[silent > 0])
    text = f"Sensors that stop reporting are estimated from the others and not scored meanwhile: {listed(dead, 20)}."
    return [text] if dead else []
