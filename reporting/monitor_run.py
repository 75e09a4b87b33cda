"""What one monitor made of a stretch of a plant's history: the subject of a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import AlarmStream
from plantwatch.models.core.arrays import Flags, Floats, Ints, Reader
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.timeseries.history import History


@dataclass(frozen=True)
class MonitorRun:
    title: str
    monitor: Monitor
    history: History
    """Its readings may be left out."""
    rows: Ints
    """Those of the history that were judged: rows, or each beat's last. The next four have an entry for each."""
    scores: Floats
    alarm: Flags
    changed: Flags
    truth: Labels
    read: Reader
    """Any of the history's readings, of the monitor's sensors."""
    examine: Callable[[Ints], Scored]
    """The monitor's results for any rows that it judged, or any ticks of those beats."""
    warnings: Sequence[str] = ()
    """Such as of sensors that it misses."""

    @property
    def unit(self) -> str:
        return "beat" if self.history.beat else "row"

    @cached_property
    def threshold(self) -> float:
        """By the monitor's own rule."""
        return AlarmStream(self.monitor.alarms).threshold

    @cached_property
    def places(self) -> pd.Index:
        """Where each judged row lies along an axis: its time, or its number."""
        return pd.RangeIndex(len(self.rows)) if self.history.beat else self.history.marks.index[self.rows]

    def when(self, judged: int) -> str:
        if self.history.beat:
            beat = self.history.marks.iloc[self.rows[judged]]
            return f"record {beat['record']}, {int(beat['peak'] // 60)}:{int(beat['peak'] % 60):02d}"
        return moment(self.places[judged])

    def ticks(self, judged: Ints, length: int) -> Ints:
        """[judged, length]: the history's rows in the window that ends in each."""
        return self.rows[judged, None] + np.arange(1 - length, 1)


def moment(place: object) -> str:
    """A time without idle digits, or a row's number."""
    if isinstance(place, str):
        place = int(place) if place.isdigit() else pd.Timestamp(place)
    if not isinstance(place, pd.Timestamp):
        return f"row {place:,}"
    return place.strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00") + (" UTC" if place.tz else "")
