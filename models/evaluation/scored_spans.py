"""Monitors' scores on one span, with its labels: the input of the gate and of the metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.metrics import Labels, RowMetrics, row_metrics

Evidence = Literal["labelled", "injected"]
EVIDENCE_WORDS: dict[Evidence, str] = {"labelled": "logged incident", "injected": "injected fault"}


def aims_at_rate(alarms: Alarms) -> bool:
    """Whether the realised false-alarm rate should be near `alarm.fpr`. An on-delay or a budget may lower it."""
    return alarms.settings.threshold != "k_sigma" and alarms.min_rows <= 1 and alarms.budget_rate is None


@dataclass(frozen=True)
class ThresholdedScores:
    """One monitor's scores on one span. A row is in alarm where its score exceeds the threshold."""

    scores: Floats
    threshold: float
    aims_at_rate: bool = True
    """False if a setting is meant to keep the false alarms under the chosen rate."""

    @property
    def alarm(self) -> Flags:
        return self.scores > self.threshold


@dataclass(frozen=True)
class EvaluationSet:
    """The labels of a set of rows, and each monitor's scores on them, by the monitor's name."""

    truth: Labels
    entries: Mapping[str, ThresholdedScores]

    def metrics(self, name: str) -> RowMetrics:
        return row_metrics(self.entries[name].alarm, self.truth)

    def with_entry(self, name: str, entry: ThresholdedScores) -> "EvaluationSet":
        return replace(self, entries={**self.entries, name: entry})

    def only(self, rows: Flags) -> "EvaluationSet":
        """The same set with every row outside `rows` left uncounted."""
        return replace(self, truth=self.truth.only(rows))


@dataclass(frozen=True)
class EvaluationSpan:
    """One span as it was recorded (`untouched`), and its copy with injected faults."""

    untouched: EvaluationSet
    injected: EvaluationSet

    @property
    def evidence(self) -> Evidence:
        """What F1 is measured on: logged incidents if the span has any, and otherwise injected faults."""
        return "labelled" if self.untouched.truth.incidents else "injected"

    @property
    def deciding(self) -> EvaluationSet:
        """The copy that `evidence` names."""
        return self.copy_for(self.evidence)

    def copy_for(self, evidence: Evidence) -> EvaluationSet:
        return self.untouched if evidence == "labelled" else self.injected

    def only(self, rows: Flags) -> "EvaluationSpan":
        """The same span with every row outside `rows` left uncounted."""
        return EvaluationSpan(self.untouched.only(rows), self.injected.only(rows))
