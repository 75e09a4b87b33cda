"""A run's monitors and their scores, as `evaluate`, `promote` and `report` read them."""

from dataclasses import dataclass
from typing import Self

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.serialization import load_state
from plantwatch.models.evaluation.scored_spans import (
    EvaluationSet,
    EvaluationSpan,
    ThresholdedScores,
    aims_at_rate,
)
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData, read_scores
from plantwatch.project.artifacts.failures import failure_in
from plantwatch.project.paths import Project


@dataclass(frozen=True)
class Results:
    """The alarm rules and the validation and test scores of each monitor of a run, by detector name."""

    data: EvaluationData
    alarms: dict[str, Alarms]
    scores: dict[str, dict[str, Floats]]
    """By detector, then by data copy (`untouched` or `injected`). There is one score for each counted row of `data`."""
    failures: dict[str, str]
    """Why each candidate that has no monitor failed."""

    @classmethod
    def read(cls, project: Project, detectors: list[str]) -> Self:
        alarms, scores, failures = {}, {}, {}
        for name in detectors:
            folder = project.output("threshold", name)
            if failure := failure_in(folder):
                failures[name] = failure
            else:
                alarms[name] = Alarms.from_state(*load_state(folder)["alarms"])
                scores[name] = read_scores(project.output("score", name), "judged")
        return cls(EvaluationData(project), alarms, scores, failures)

    def thresholded(self, alarms: Alarms, scores: Floats, span: int) -> ThresholdedScores:
        """Debounce the scores of the counted rows, and return those in `span` with their threshold."""
        debounced = alarms.debounced(scores, self.data.recording)[self.data.in_span(span)]
        return ThresholdedScores(debounced, alarms.threshold, aims_at_rate(alarms))

    def scored_span(self, span: int) -> EvaluationSpan:
        """Every monitor's scores on `span`, which is VALIDATION or TEST, with its labels."""

        def scored_copy(copy: str) -> EvaluationSet:
            entries = {
                name: self.thresholded(alarms, self.scores[name][copy], span)
                for name, alarms in self.alarms.items()
            }
            return EvaluationSet(self.data.truth(copy, span), entries)

        return EvaluationSpan(*map(scored_copy, COPIES))
