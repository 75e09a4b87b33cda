"""One monitor's scores and alarms on a part of a plant's history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import alarm_rows
from plantwatch.models.alarms.thresholds import AlarmStream
from plantwatch.models.core.arrays import Flags, Floats, Ints, Reader, episodes
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.evaluation.run_metrics import AlarmMetrics
from plantwatch.models.evaluation.sensitivity import MAX_ROWS
from plantwatch.models.evaluation.summary import alarm_metrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.units import ScoredUnit, unit_of


@dataclass(frozen=True)
class MonitorRun:
    """The subject of a report: a monitor's scores and alarms, with the labels and access to the readings."""

    title: str
    monitor: Monitor
    history: History
    """Its readings may be absent. Use `read` to get them."""
    rows: Ints
    """The scored rows of the history. The next five fields have one entry for each."""
    scores: Floats
    alarm: Flags
    changed: Flags
    """Where the monitor reported a lasting level shift."""
    absorbed: Flags
    """The rows that raised no alarm only because the threshold had followed a drift."""
    truth: Labels
    read: Reader
    """Returns the readings of the monitor's sensors in the given rows of the history."""
    examine: Callable[[Ints], Scored]
    """Returns the scores, contributions and expected readings for the given rows of the history."""
    warnings: Sequence[str] = ()
    """Warnings from scoring, such as about sensors that are missing from the data."""

    @cached_property
    def unit(self) -> ScoredUnit:
        return unit_of(self.history)

    @cached_property
    def threshold(self) -> float:
        """The threshold under the monitor's own threshold rule."""
        return AlarmStream(self.monitor.alarms).threshold

    @cached_property
    def alarms(self) -> list[slice]:
        """The scores of each alarm, after `alarm.merge`."""
        return alarm_rows(self.alarm, self.truth.recording, self.monitor.alarms.merge_rows)

    def metrics(self, truth: Labels) -> AlarmMetrics:
        """The alarms' metrics against `truth`, which may count only some of the rows."""
        return alarm_metrics(self.alarm, truth, self.monitor.alarms.merge_rows)

    @cached_property
    def axis(self) -> pd.Index:
        """The position of each score on a figure's x axis."""
        return self.unit.axis(self.rows)

    def smallest_steps(self) -> pd.DataFrame | None:
        """The smallest step that the monitor catches in each sensor. The least sensitive sensor comes first.

        It is measured on the normal stretch that has most rows out of alarm.
        """
        quiet = ~self.alarm & ~np.isnan(self.scores)
        stretches = episodes(~self.truth.faulty, self.truth.recording)
        if not self.unit.is_sequential or not stretches:
            return None
        best = max(stretches, key=lambda rows: quiet[rows][-MAX_ROWS:].sum())
        rows = np.arange(self.rows[best][-MAX_ROWS:][0], self.rows[best][-1] + 1)
        table = self.monitor.smallest_steps(pd.DataFrame(self.read(rows), columns=list(self.monitor.sensors)))
        return table.iloc[np.argsort(-table["step"] / table["range"], kind="stable")] if len(table) else None

    def when(self, scored: int) -> str:
        """The time of score number `scored`, for a person to read."""
        return self.unit.describe(self.rows[scored])

    def window_rows(self, scored: Ints, length: int) -> Ints:
        """The history's rows in the window that ends at each of these scores: [scored, length]."""
        return self.rows[scored, None] + np.arange(1 - length, 1)
