"""Scores the champion again on this run's rows, so that the gate can compare it with the candidates."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.evaluation.gate import Incumbent
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.splits import TEST
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData
from plantwatch.project.artifacts.results import Results
from plantwatch.project.promotion.lineage import later_than


@dataclass(frozen=True)
class Champion:
    """What the gate and the approval policy need to know about the champion."""

    detector: str
    tags: Mapping[str, str]
    """Its lineage."""
    load: Callable[[], Monitor]
    rivals: frozenset[str]
    """The fingerprints of all monitors that existed when it was chosen."""
    evidence: str | None
    """The kind of evidence on which it was chosen."""


def as_incumbent(champion: Champion, results: Results, tags: dict[str, dict[str, str]]) -> Incumbent | str:
    """The champion's test scores, or the reason that it cannot be scored. `tags` are those of this run's monitors."""

    def candidate_with_same(tag: str) -> str | None:
        names = [name for name in tags if tags[name][tag] == champion.tags.get(tag)]
        return champion.detector if champion.detector in names else next(iter(names), None)

    same, retuned = candidate_with_same("fingerprint"), candidate_with_same("scorer_hash")
    try:
        monitor = champion.load()
        scores = results.scores[retuned] if retuned else _score_again(monitor, results.data)
    except PlantwatchError as error:
        return str(error)
    entries = [results.thresholded(monitor.alarms, scores[copy], TEST) for copy in COPIES]
    learnt_until = json.loads(champion.tags.get("learnt_until", "null"))
    unseen = later_than(results.data, learnt_until)[results.data.in_span(TEST)]
    outranked = frozenset(name for name in tags if tags[name]["fingerprint"] in champion.rivals)
    return Incumbent(entries[0], entries[1], unseen, same, None if same else retuned, outranked)


def check_grid(monitor: Monitor, data: EvaluationData) -> list[str]:
    """Raise an error if an earlier run's monitor cannot score this run's rows. Return warnings about its sensors."""
    history, scorer = data.history, monitor.scorer
    clock = history.clock
    if (scorer.clock and scorer.clock.step, scorer.beat) != (clock and clock.step, history.beat):
        raise PlantwatchError("it was trained on another time step")
    return sensor_changes(monitor.sensors, data.stored.readings.names)


def _score_again(monitor: Monitor, data: EvaluationData) -> dict[str, Floats]:
    check_grid(monitor, data)
    return {copy: data.scores_of(monitor.scorer, copy, data.spans == TEST)[0] for copy in COPIES}
