"""A run's monitors and their scores, as `evaluate`, `promote` and `report` read them."""

from dataclasses import dataclass
from typing import Self

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.serialization import load_parts
from plantwatch.models.evaluation.bootstrap import Entry
from plantwatch.models.evaluation.gate import Trial, Trials
from plantwatch.project.artifacts.evaluation_data import COPIES, Judging, read_scores
from plantwatch.project.artifacts.failures import failure_in
from plantwatch.project.paths import Project


@dataclass(frozen=True)
class Results:
    judging: Judging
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
                alarms[name] = Alarms.from_parts(*load_parts(folder)["alarms"])
                scores[name] = read_scores(project.output("score", name), "judged")
        return cls(Judging(project), alarms, scores, failures)

    def entry(self, alarms: Alarms, scores: Floats, span: int) -> Entry:
        """Scores of the counted rows as an entry for one span."""
        steadied = alarms.steadied(scores, self.judging.recording)[self.judging.in_span(span)]
        return Entry(steadied, alarms.threshold)

    def trials(self, span: int) -> Trials:
        def trial(copy: str) -> Trial:
            entries = {
                name: self.entry(alarms, self.scores[name][copy], span)
                for name, alarms in self.alarms.items()
            }
            return Trial(self.judging.truth(copy, span), entries)

        return Trials(*map(trial, COPIES))
