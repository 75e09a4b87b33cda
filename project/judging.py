"""The spans on which monitors are judged, and their scores there, on disk."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from plantwatch.models.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.history import INCIDENT, History
from plantwatch.models.metrics import Truth
from plantwatch.models.spans import TEST, VALIDATION
from plantwatch.project.folder import Project
from plantwatch.project.histories import read_history, write_history

COPIES = ("untouched", "injected")
PAST_INCIDENTS = 50


@dataclass(frozen=True)
class Judging:
    history: History
    spans: Ints
    """Each row's span."""
    injected: History
    """The validation and test rows, with faults."""

    def write(self, folder: Path) -> None:
        write_history(folder / "injected", self.injected)
        pd.DataFrame({"span": self.spans}).to_parquet(folder / "spans.parquet")

    @classmethod
    def read(cls, project: Project, with_readings: bool = True) -> Self:
        spans = pd.read_parquet(project.judging / "spans.parquet")["span"].to_numpy()
        injected = read_history(project.judging / "injected", with_readings)
        return cls(read_history(project.ingested, with_readings), spans, injected)

    @property
    def later(self) -> Flags:
        """The validation and test rows."""
        return self.spans >= VALIDATION

    @property
    def counted(self) -> Flags:
        """Those of them that have a score: all, or each beat's last. Scores on disk are for these rows."""
        return self.later & self.history.judged

    def copy(self, name: str) -> History:
        """The whole history, so that the rows before validation can warm a monitor up."""
        if name == "untouched":
            return self.history
        values = self.history.readings.to_numpy(copy=True)
        values[self.later] = self.injected.readings.to_numpy()
        readings = pd.DataFrame(values, self.history.readings.index, self.history.sensors, copy=False)
        return replace(self.history, readings=readings)

    @property
    def recording(self) -> Ints:
        """Of the counted rows. Beats in a row make one incident, so for ECG this numbers the records."""
        marks = self.history.marks[self.counted]
        return pd.factorize(marks["record"])[0] if self.history.beat else marks["recording"].to_numpy()

    @property
    def past_incidents(self) -> list[slice]:
        """The latest logged incidents before the test span. No monitor has learnt from their rows."""
        past = (self.history.labels == INCIDENT) & (self.spans < TEST)
        return [] if self.history.beat else episodes(past, self.history.recording)[-PAST_INCIDENTS:]

    def in_span(self, span: int) -> Flags:
        """Which of the counted rows lie in `span`."""
        return self.spans[self.counted] == span

    def truth(self, copy: str, span: int) -> Truth:
        labels = self.history.labels[self.later] if copy == "untouched" else self.injected.labels
        rows = self.in_span(span)
        return Truth.of(
            labels[self.history.judged[self.later]][rows], self.recording[rows], self.history.step
        )


def write_scores(folder: Path, name: str, columns: dict[str, Floats]) -> None:
    pd.DataFrame(columns).to_parquet(folder / f"{name}.parquet")


def read_scores(folder: Path, name: str) -> dict[str, Floats]:
    return {name: np.asarray(column) for name, column in pd.read_parquet(folder / f"{name}.parquet").items()}
