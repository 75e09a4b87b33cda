"""Applies the gate and the approval policy to a run. It needs no registry, so the backtest uses it too.

The champion is scored again on this run's rows, so that the gate can compare it with the candidates.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.evaluation.gate import Incumbent, Outcome, decide
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.steps.known_patterns import KnownPatterns
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData
from plantwatch.project.artifacts.results import Results
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.inputs.suspects import is_alarm_of
from plantwatch.project.paths import Project
from plantwatch.project.promotion.lineage import data_hash, later_than, learnt_until, lineage_of
from plantwatch.project.settings import ProjectSettings
from plantwatch.sources.incidents import label_rows


@dataclass(frozen=True)
class Champion:
    """What the gate and the approval policy need to know about the champion."""

    detector: str
    tags: Mapping[str, str]
    """Its lineage."""
    load: Callable[[], Monitor]
    rivals: frozenset[str]
    """The fingerprints of the monitors that existed when it was chosen. Only this run's need to be among them."""
    evidence: str | None
    """The kind of evidence on which it was chosen."""


@dataclass(frozen=True)
class EvaluatedRun:
    """What the stages up to `evaluate` have written."""

    project: Project
    settings: ProjectSettings
    results: Results
    metrics: RunMetrics
    monitors: dict[str, Monitor]
    tags: dict[str, dict[str, str]]
    """The lineage of each monitor, by detector name."""

    @classmethod
    def read(cls, project: Project, settings: ProjectSettings) -> Self:
        results = Results.read(project, settings.detectors)
        monitors = {name: Monitor.load(project.output("threshold", name)) for name in results.alarms}
        shared = {"data_hash": data_hash(project), "learnt_until": learnt_until(results.data)}
        tags = {
            name: shared | lineage_of(project, settings, name) | {"fingerprint": monitor.fingerprint}
            for name, monitor in monitors.items()
        }
        metrics = RunMetrics.read(project.reports / "figures.json")
        return cls(project, settings, results, metrics, monitors, tags)

    def decide(self, champion: Champion | None) -> Outcome:
        """The gate's decisions on this run's monitors, against the baselines and the `champion`."""
        results, settings, metrics = self.results, self.settings, self.metrics
        served = {name: own.threshold.fpr for name, own in metrics.detectors.items() if own.threshold}
        validation, test = results.scored_span(VALIDATION), results.scored_span(TEST)
        incumbent = _as_incumbent(self, champion) if champion else None
        kinds = {name: settings.kind(name) for name in settings.detectors}
        return decide(validation, test, metrics.fpr, settings.gate, incumbent, settings.seed, served, kinds)


def why_approval_is_needed(
    settings: GateSettings, outcome: Outcome, champion: Champion | None, after_rollback: bool = False
) -> str | None:
    """The reason that the winner needs approval, as words that follow "because". None if it needs none."""
    if outcome.winner is None:
        return None
    if settings.approval == "manual":
        return "gate.approval is manual"
    if after_rollback:
        return "of an earlier rollback"
    if outcome.champion_is_newer:
        return "the champion has learnt from later data than this run has"
    if champion and outcome.replaces_on_injected_faults and champion.evidence == "labelled":
        return "it won on injected faults, and the champion was chosen on real incidents"
    return None


def _as_incumbent(run: EvaluatedRun, champion: Champion) -> Incumbent | str:
    """The champion's test scores, or the reason that it cannot be scored.

    That reason is a fact about the champion: it was pruned, or its sensors or grid differ from the data's. Files
    that cannot be read raise `RegistryError`, so that the gate never decides without them.
    """
    results, data, tags = run.results, run.results.data, run.tags

    def candidate_with(tag: str, *values: str | None) -> str | None:
        names = [name for name in tags if tags[name][tag] in values]
        return champion.detector if champion.detector in names else next(iter(names), None)

    try:
        monitor = champion.load()
        # A monitor's fingerprint changes with the file format, so the stored tag alone could miss the champion.
        same = candidate_with("fingerprint", champion.tags.get("fingerprint"), monitor.fingerprint)
        retuned = same or candidate_with("scorer_hash", champion.tags.get("scorer_hash"))
        scores = results.scores[retuned] if retuned else _score_again(monitor, data)
    except PlantwatchError as error:
        return str(error)
    entries = [results.thresholded(monitor.alarms, scores[copy], TEST) for copy in COPIES]
    until, test = json.loads(champion.tags.get("learnt_until", "null")), data.in_span(TEST)
    unseen, own = later_than(data, until)[test], _own_alarms(run.project, champion, data)[test]
    outranked = frozenset(name for name in tags if tags[name]["fingerprint"] in champion.rivals)
    return Incumbent(entries[0], entries[1], unseen, same, None if same else retuned, outranked, own)


def _own_alarms(project: Project, champion: Champion, data: EvaluationData) -> Flags:
    """Which of the counted rows are recorded as alarms of the champion, or of an earlier version of its detector.

    An alarm is added to suspects.csv only if no incident is logged there yet. So an incident that overlaps one was
    logged after the alarm. A line that was moved to the incident log is recognised by its note.
    """
    if data.history.step is None:  # no alarms are recorded for data without times
        return np.zeros(data.counted.sum(), dtype=bool)
    reader = ProjectReader.of(project)
    lines = [
        line
        for log in (project.suspects, project.incidents)
        for line in reader.incidents_in(log, data.history)
        if is_alarm_of(champion.detector, line.note)
    ]
    labels, _ = label_rows(data.history.marks.index, lines)
    return labels[data.counted] == INCIDENT


def check_grid(monitor: Monitor, data: EvaluationData) -> list[str]:
    """Raise an error if an earlier run's monitor cannot score this run's rows. Return warnings about its sensors."""
    history, scorer = data.history, monitor.scorer
    clock = history.clock
    if (scorer.clock and scorer.clock.step, scorer.beat) != (clock and clock.step, history.beat):
        raise PlantwatchError("it was trained on another time step")
    return sensor_changes(monitor.sensors, data.stored.readings.names)


def _score_again(monitor: Monitor, data: EvaluationData) -> dict[str, Floats]:
    check_grid(monitor, data)
    scorer = monitor.scorer.without(KnownPatterns)  # its own false alarms count, as those of candidates do
    return {copy: data.scores_of(scorer, copy, data.spans == TEST)[0] for copy in COPIES}
