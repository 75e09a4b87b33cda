"""A plant's state as the pages name and rank it."""

from contextlib import suppress
from dataclasses import dataclass

from plantwatch.serving.notify.progress import deliveries
from plantwatch.store.watchers import PlantState, stopped_collectors
from plantwatch.web.fleet import Plant
from plantwatch.web.history import FILTERS, alarm_counts, newest_scores
from plantwatch.web.pages.charts import Chart, score_chart

KINDS = ("alarm", "blind", "degraded", "shelved", "off", "normal")
"""Worst first. A plant whose alarm is shelved is not called normal."""
MAX_THRESHOLDS = 4  # the top of a live chart, in thresholds


@dataclass(frozen=True)
class Standing:
    plant: Plant
    state: PlantState
    counts: dict[str, int]
    """The length of each list of alarms."""
    warnings: list[str]
    """Faults that do not stop the scoring."""
    chart: Chart | None

    @property
    def kind(self) -> str:
        is_shelved = self.state.condition in ("normal", "off") and self.state.alarms
        return "shelved" if is_shelved else self.state.condition

    @property
    def is_unseen(self) -> bool:
        """Whether an alarm lasts that no one has acknowledged."""
        return any(alarm.state == "open" for alarm in self.state.alarms)

    @property
    def rank(self) -> tuple[int, bool, bool, str]:
        return KINDS.index(self.kind), not self.is_unseen, not self.warnings, self.plant.name.casefold()


def standing_of(plant: Plant, rows: int) -> Standing:
    """`rows` is how many of the newest scores the chart has."""
    state, counts, chart = plant.state(), dict.fromkeys(FILTERS, 0), None
    warnings = [*plant.warnings.values(), *state.warnings]
    with suppress(Exception), plant.store.reading() as store:  # the state says that the store cannot be read
        counts = alarm_counts(store)
        warnings += [each.problem for each in deliveries(store) if each.problem] + stopped_collectors(store)
        if watcher := state.watcher:
            found = newest_scores(store, watcher.key, rows)
            chart = score_chart(
                found.numbers, found.score, found.threshold, found.alarm, watcher.last_row, MAX_THRESHOLDS
            )
    return Standing(plant, state, counts, warnings, chart)
