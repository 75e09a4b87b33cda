"""A plant's readings on their grid, with each row's recording and label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.timeseries.grid import Clock

NORMAL, INCIDENT, UNKNOWN = 0, 1, -999


@dataclass(frozen=True)
class History:
    """A plant's recordings, joined in time order."""

    readings: pd.DataFrame
    """One float64 column per sensor; NaN is a missing reading. The index is named `time`. It holds rising
    times (in UTC if they have a zone), or rising row numbers where the files have no times."""

    marks: pd.DataFrame
    """The same index. `recording` numbers the recordings upward; `label` is NORMAL, INCIDENT or UNKNOWN.
    Beats also have `record`, the name of their ECG record, and `peak`, the seconds into it."""

    step: pd.Timedelta | None = None
    """The grid's step, where there are times."""

    beat: int | None = None
    """For ECG, the ticks in a beat. Each recording is then one beat, and is scored as a whole."""

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def sensors(self) -> list[str]:
        return list(self.readings.columns)

    @property
    def clock(self) -> Clock | None:
        """The time grid, where there are times."""
        if self.step is None:
            return None
        step = pd.Timedelta(self.step).value
        return Clock(step, self.readings.index[0].value % step)

    @property
    def recording(self) -> Ints:
        return self.marks["recording"].to_numpy()

    @property
    def labels(self) -> Ints:
        return self.marks["label"].to_numpy()

    @property
    def scored_rows(self) -> Flags:
        """The rows that get a score and count in metrics: all of them, or each beat's last."""
        if self.beat is None:
            return np.ones(len(self), dtype=bool)
        return np.arange(len(self)) % self.beat == self.beat - 1

    @property
    def stretch(self) -> Ints:
        """For each row, the number of its recording or ECG record. An alarm or an incident ends where this changes."""
        return pd.factorize(self.marks["record"])[0] if self.beat else self.recording

    def take(self, keep: Flags) -> Self:
        """The rows in `keep`. A recording ends wherever rows were left out."""
        rows = np.flatnonzero(keep)
        starts = (np.diff(rows, prepend=rows[:1]) > 1) | (
            np.diff(self.recording[rows], prepend=self.recording[rows[:1]]) != 0
        )
        marks = self.marks.iloc[rows].assign(recording=np.cumsum(starts))
        return replace(self, readings=self.readings.iloc[rows], marks=marks)

    def without_incidents(self, keep: Flags) -> Self:
        """The rows in `keep` that lie outside incidents. Their `unbroken` numbers go on across each incident."""
        unbroken = np.zeros(len(self), dtype=np.int64)
        unbroken[keep] = replace(self, readings=self.readings[[]]).take(keep).recording
        return replace(self, marks=self.marks.assign(unbroken=unbroken)).take(
            keep & (self.labels != INCIDENT)
        )

    @property
    def unbroken(self) -> Ints:
        """For each row, the number of its recording before incidents were cut out.

        A drifting sensor's level is tracked across such a cut, as it would be in service.
        """
        return self.marks["unbroken"].to_numpy() if "unbroken" in self.marks else self.recording

    def with_readings(self, values: Floats, sensors: Sequence[str]) -> Self:
        """The same rows with other readings, [rows, sensors]."""
        return replace(self, readings=pd.DataFrame(values, self.marks.index, list(sensors), copy=False))

    def followed_by(self, later: "History") -> Self:
        """These rows, and then those of `later` as further recordings."""
        if not len(later):
            return self
        marks = later.marks.assign(recording=later.recording + self.recording[-1] + 1)
        return replace(
            self, readings=pd.concat([self.readings, later.readings]), marks=pd.concat([self.marks, marks])
        )

    def recordings(self) -> list[pd.DataFrame]:
        return [self.readings.iloc[rows] for rows in stretches(self.recording)]
