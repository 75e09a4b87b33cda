"""Scores one period after another, each with the monitor that was then in service."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import AlarmEvent, AlarmGatherer
from plantwatch.models.core.arrays import Flags, Floats, stretches
from plantwatch.models.core.errors import warn
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import History
from plantwatch.reporting.backtest.results import Replay
from plantwatch.serving.detect import NothingScored, detect
from plantwatch.serving.reading import frame_rows
from plantwatch.tasks.backtest.operator import Operator
from plantwatch.tasks.backtest.past import Past


@dataclass(frozen=True)
class Deployed:
    """A trained monitor, with its name in params.yaml and the decisions by which its data was read."""

    name: str
    monitor: Monitor
    decisions: dict[str, Any]


class Service:
    """Collects the scores and alarms of successive periods. An alarm stays open when the monitor changes."""

    def __init__(self, past: Past, operator: Operator | None = None) -> None:
        """An `operator` gives verdicts on the alarms."""
        self._past, self._operator = past, operator
        self._tables: list[pd.DataFrame] = []
        self._merge_rows = 0
        self._gatherer, self._events, self._recording = AlarmGatherer(), list[AlarmEvent](), -1

    def score(self, deployed: Deployed, start: Any, stop: Any) -> tuple[History, Flags]:
        """Score the rows from `start` up to `stop`, or to the end if that is None. Returns them and their alarms."""
        history, monitor = self._past.on_grid(deployed.decisions), deployed.monitor
        index, self._merge_rows = history.marks.index, monitor.alarms.merge_rows
        rows = slice(index.searchsorted(start), len(index) if stop is None else index.searchsorted(stop))
        period = _rows_of(history, rows)
        if self._operator:
            labelled = self._past.labelled(history)
            contributions, alarm, running = _scored_and_judged(monitor, labelled, rows, self._operator)
        else:
            contributions, alarm, running = _scored(monitor, history, rows)
        for part in stretches(period.recording):
            if period.recording[part.start] != self._recording:
                self._events += self._gatherer.close()
                self._recording = period.recording[part.start]
            scored = index[rows][part], contributions[part], alarm[part]
            self._events += self._gatherer.push(*scored, monitor.sensors, self._merge_rows)
        table = period.marks.assign(label=self._past.labels(period), step=history.step, running=running)
        table = table.assign(score=contributions.sum(axis=1), alarm=alarm, detector=deployed.name)
        self._tables.append(table)
        return period, alarm

    def finish(self) -> Replay:
        """The results of all periods."""
        table = pd.concat(self._tables)
        self._events += self._gatherer.close()
        # A retraining may change it.
        step = None if self._past.history.step is None else table["step"].mean()
        labels = Labels.of(table["label"].to_numpy(), table["recording"].to_numpy(), step)
        truth = labels.only(table["running"].to_numpy())
        alarms = [event.alarm for event in self._events if event.kind == "close"]
        return Replay(table[["score", "alarm", "detector"]], truth, alarms, self._merge_rows)


def _scored_and_judged(
    monitor: Monitor, history: History, rows: slice, operator: Operator
) -> tuple[Floats, Flags, Flags]:
    """The results of `_scored`, where each new normal takes effect from the row after its verdict."""
    pieces, first = [], rows.start
    while True:
        monitor = operator.with_new_normals(monitor)
        found = _scored(monitor, history, slice(first, rows.stop))
        lasting = operator.lasting_alarm(history, first, found[1], monitor.alarms.merge_rows)
        kept = slice(lasting.stop - first if lasting else None)
        pieces.append([each[kept] for each in found])
        operator.review(history, first, found[1][kept], monitor)
        if lasting is None:
            contributions, alarm, running = map(np.concatenate, zip(*pieces, strict=True))
            return contributions, alarm, running
        operator.call_new_normal(history, lasting)
        first = lasting.stop


def _scored(monitor: Monitor, history: History, rows: slice) -> tuple[Floats, Flags, Flags]:
    """The contributions and alarms of `rows`, after a warm-up on the rows before them, and where the plant ran."""
    count = rows.stop - rows.start
    # `detect` finds earlier rows by their times. Without times they are scored too, and then dropped.
    first = rows.start if history.step else max(0, rows.start - monitor.history_rows)
    if count:
        try:
            period = _rows_of(history, slice(first, rows.stop))
            found = detect(monitor, period, [frame_rows(history.readings)])
            return found.scored.contributions[-count:], found.alarm[-count:], found.running[-count:]
        except NothingScored:
            warn(f"{monitor.detector} could score no row of this period: too few rows, or too few readings.")
    none = np.zeros(count, dtype=bool)
    return np.full((count, len(monitor.sensors)), np.nan), none, ~none


def _rows_of(history: History, rows: slice) -> History:
    """Unlike `History.take`, this keeps the numbers of the recordings."""
    return replace(history, readings=history.readings.iloc[rows], marks=history.marks.iloc[rows])
