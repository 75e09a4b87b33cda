"""A run's monitors and their scores, as `evaluate`, `promote` and `report` read them."""

from dataclasses import dataclass
from typing import Self

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.serialization import load_state
from plantwatch.models.evaluation.bootstrap import ThresholdedScores
from plantwatch.models.evaluation.gate import EvaluationSet, EvaluationSpan
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData, read_scores
from plantwatch.project.artifacts.failures import failure_in
from plantwatch.project.paths import Project


@dataclass(frozen=True)
class Results:
    judging: EvaluationData
    alarms: dict[str, Alarms]
    scores: dict[str, dict[str, Floats]]
    """By detector, then by copy: for the counted rows."""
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

    def entry(self, alarms: Alarms, scores: Floats, span: int) -> ThresholdedScores:
        """Scores of the counted rows as an entry for one span."""
        debounced = alarms.debounced(scores, self.judging.recording)[self.judging.in_span(span)]
        return ThresholdedScores(debounced, alarms.threshold)

    def trials(self, span: int) -> EvaluationSpan:
        def trial(copy: str) -> EvaluationSet:
            entries = {
                name: self.entry(alarms, self.scores[name][copy], span)
                for name, alarms in self.alarms.items()
            }
            return EvaluationSet(self.judging.truth(copy, span), entries)

        return EvaluationSpan(*map(trial, COPIES))
