"""The spans on which monitors are judged, and their scores there, on disk."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.survey import Survey
from plantwatch.models.core.arrays import Flags, Floats, Ints, Reader, episodes
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.evaluation.fault_injection import Injection
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.scoring.scored import ABSORBED
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.splits import CALIBRATION, FIT, TEST, VALIDATION, normal_rows
from plantwatch.project.artifacts.parquet import Matrix, StoredHistory, write_matrix
from plantwatch.project.paths import Project

COPIES = ("untouched", "injected")
PAST_INCIDENTS = 50
FINDINGS = "cleaning.json"


@dataclass(frozen=True)
class RowUse:
    """What cleaning decided for each row of a history."""

    learnable: Flags
    """May set thresholds: it is in no stop, upset or frozen stretch."""
    measured: Flags
    """Counts in metrics: it is not off or settling, in or just after a short gap, or a sample of a new normal."""
    usable: Flags
    """Belongs to a recording of the running plant."""


def write_evaluation_data(
    folder: Path, spans: Ints, use: RowUse, injections: list[Injection], sensors: list[str]
) -> None:
    """Of the copy with faults, only the rows that differ are written. `injections` are validation's and test's."""
    folder.mkdir()
    pd.DataFrame({"span": spans} | vars(use)).to_parquet(folder / "spans.parquet")
    labels = np.concatenate([injection.labels for injection in injections])
    by_row = np.zeros(len(spans), dtype=labels.dtype)
    by_row[np.concatenate([np.flatnonzero(spans == span) for span in (VALIDATION, TEST)])] = labels
    pd.DataFrame({"label": by_row}).to_parquet(folder / "injected-labels.parquet")
    order = np.argsort(np.concatenate([injection.rows for injection in injections]))  # ECG spans alternate
    altered = np.concatenate([injection.values for injection in injections])[order]
    write_matrix(folder / "injected.parquet", [altered], sensors)
    write_json(folder / "faults.json", [asdict(fault) for each in injections for fault in each.faults])


def write_findings(folder: Path, found: Survey) -> None:
    """Record what cleaning left out of training, by sensor and time."""
    write_json(folder / FINDINGS, {"warnings": found.warnings, "left_out": list(map(asdict, found.findings))})


def cleaning_warnings(project: Project) -> list[str]:
    file = project.judging / FINDINGS
    return read_json(file)["warnings"] if file.exists() else []


class EvaluationData:
    def __init__(self, project: Project) -> None:
        self.stored = StoredHistory(project.ingested)
        self.history = self.stored.outline
        table = pd.read_parquet(project.judging / "spans.parquet")
        self.spans: Ints = table["span"].to_numpy()
        self.use = RowUse(*(table[field.name].to_numpy() for field in fields(RowUse)))
        self.later: Flags = self.spans >= VALIDATION
        """The validation and test rows."""
        self.counted: Flags = self.later & self.history.scored_rows & self.use.measured
        """The rows of `later` that count in metrics (for ECG, each beat's last). Scores on disk are for these rows."""
        labels = pd.read_parquet(project.judging / "injected-labels.parquet")
        self._injected_labels = labels["label"].to_numpy()
        self._injected = Matrix(project.judging / "injected.parquet")

    def reader(self, copy: str, sensors: Sequence[str]) -> Reader:
        """A function that reads any rows of `copy`, including those before validation that warm a monitor up."""
        altered = np.flatnonzero(self._injected_labels == INCIDENT)

        def read(rows: Ints) -> Floats:
            values = self.stored.readings.rows(rows, sensors)
            if copy == "injected":
                faulty = self._injected_labels[rows] == INCIDENT
                values[faulty] = self._injected.rows(np.searchsorted(altered, rows[faulty]), sensors)
            return values

        return read

    def normal_scores(self, scorer: Scorer, span: str) -> pd.DataFrame:
        """The scores of the normal rows of `calibration` or `validation`, which set thresholds.

        Incidents, stops and upsets are cut out first, so that their after-effects do not count as normal.
        """
        wanted, *warming_on = (CALIBRATION, FIT) if span == "calibration" else (VALIDATION,)
        rows = normal_rows(self.history, self.spans, wanted, *warming_on) & self.use.learnable
        learnable = np.isin(self.spans, (wanted, *warming_on)) & self.use.learnable
        normal = self.history.without_incidents(learnable)
        read, positions = self.reader("untouched", scorer.sensors), np.flatnonzero(rows)
        return scorer.score_normal(normal, self.spans[rows] == wanted, lambda among: read(positions[among]))

    def scores_of(
        self, scorer: Scorer, copy: str, rows: Flags | None = None
    ) -> tuple[Floats, dict[str, Floats]]:
        """The scores of the counted rows, and two marks that are 1 or 0. `rows` limits the work.

        `changed` marks a lasting level shift, and `absorbed` a row that only the adaptive threshold kept from alarm.
        """
        found = np.full((3, len(self.history)), np.nan)
        wanted = self.later if rows is None else rows
        for among, scored in scorer.iter_scores(self.history, wanted, self.reader(copy, scorer.sensors)):
            found[:, among] = scored.score, scored.changed, scored.flags(ABSORBED)
        scores, changed, absorbed = found[:, self.counted]
        return scores, {"changed": changed, "absorbed": absorbed}

    @cached_property
    def recording(self) -> Ints:
        """Each counted row's recording number. As in a monitor's stream, a stop or a frozen feed ends a recording."""
        breaks = np.cumsum(np.diff(self.use.usable, prepend=self.use.usable[:1]))
        return (self.history.stretch + breaks)[self.counted]

    @property
    def past_incidents(self) -> list[slice]:
        """The latest logged incidents before the test span. No monitor has learnt from their rows."""
        past = (self.history.labels == INCIDENT) & (self.spans < TEST)
        return [] if self.history.beat else episodes(past, self.history.recording)[-PAST_INCIDENTS:]

    def in_span(self, span: int) -> Flags:
        """Which of the counted rows lie in `span`."""
        return self.spans[self.counted] == span

    def truth(self, copy: str, span: int) -> Labels:
        labels = self.history.labels if copy == "untouched" else self._injected_labels
        rows = self.counted & (self.spans == span)
        return Labels.of(labels[rows], self.history.stretch[rows], self.history.step)


def write_scores(folder: Path, name: str, columns: dict[str, Floats] | pd.DataFrame) -> None:
    pd.DataFrame(columns).to_parquet(folder / f"{name}.parquet")


def read_score_table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_parquet(folder / f"{name}.parquet")


def read_scores(folder: Path, name: str) -> dict[str, Floats]:
    return {name: np.asarray(column) for name, column in read_score_table(folder, name).items()}
