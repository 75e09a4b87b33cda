"""Scores the champion again on this run's rows, so that the gate can compare it with the candidates."""

from datetime import datetime

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.evaluation.gate import Incumbent
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.splits import TEST
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData
from plantwatch.project.artifacts.results import Results
from plantwatch.project.promotion.lineage import later_than
from plantwatch.registry.aliases import moves_of
from plantwatch.registry.store import Store
from plantwatch.registry.versions import Version, load_monitor, versions


def as_incumbent(
    store: Store, champion: Version, results: Results, tags: dict[str, dict[str, str]], device: str
) -> Incumbent | str:
    """The champion's test scores, or the reason that it cannot be scored. `tags` are those of this run's monitors."""

    def candidate_with_same(tag: str) -> str | None:
        names = [name for name in tags if tags[name][tag] == champion.tags.get(tag)]
        return champion.detector if champion.detector in names else next(iter(names), None)

    same, retuned = candidate_with_same("fingerprint"), candidate_with_same("scorer_hash")
    try:
        monitor = load_monitor(store, champion, device)
        scores = results.scores[retuned] if retuned else _score_again(monitor, results.data)
    except PlantwatchError as error:
        return str(error)
    entries = [results.thresholded(monitor.alarms, scores[copy], TEST) for copy in COPIES]
    unseen = later_than(results.data, champion.fact("learnt_until"))[results.data.in_span(TEST)]
    chosen = max((datetime.fromisoformat(move.time) for move in moves_of(champion)), default=champion.created)
    rivals = {version.tags.get("fingerprint") for version in versions(store) if version.created <= chosen}
    outranked = frozenset(name for name in tags if tags[name]["fingerprint"] in rivals)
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
