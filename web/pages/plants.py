"""The pages that show the plants' state: all of them, worst first, and each with its score, alarms and messages."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.serving.notify.progress import deliveries
from plantwatch.store.alarms import acknowledge
from plantwatch.store.watchers import PlantState, stopped_collectors
from plantwatch.web.fleet import NamedPlant, Plant, ServedFleet
from plantwatch.web.history import FILTERS, alarm_counts, filtered_alarms, newest_messages, newest_scores
from plantwatch.web.pages.browser import Form, plant_path, render
from plantwatch.web.pages.charts import Chart, score_chart

KINDS = ("alarm", "blind", "degraded", "shelved", "off", "normal")
"""Worst first. A plant whose alarm is shelved is not called normal."""
CHART_ROWS, FLEET_CHART_ROWS = 300, 90
MAX_THRESHOLDS = 4  # the top of a live chart, in thresholds
PAGE_ALARMS, MESSAGES = 20, 6

routes = APIRouter()


@dataclass(frozen=True)
class Standing:
    """A plant's state as the pages name and rank it."""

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
            chart = score_chart(*newest_scores(store, watcher.key, rows), watcher.last_row, MAX_THRESHOLDS)
    return Standing(plant, state, counts, warnings, chart)


@routes.get("/")
def fleet_page(request: Request, fleet: ServedFleet) -> Response:
    plants = sorted((standing_of(plant, FLEET_CHART_ROWS) for plant in fleet), key=lambda each: each.rank)
    found = Counter(each.kind for each in plants)
    return render(request, "fleet.html", plants=plants, counts={kind: found[kind] for kind in KINDS})


@routes.get("/plants/{name}")
def plant_page(
    request: Request,
    plant: NamedPlant,
    show: Literal["all", "unacknowledged", "no-verdict"] = "all",
    page: Annotated[int, Query(ge=1, le=10**7)] = 1,
) -> Response:
    standing, alarms, messages = standing_of(plant, CHART_ROWS), [], []
    with suppress(OSError, PlantwatchError):  # the state says that the store cannot be read
        alarms = filtered_alarms(plant.store, show, PAGE_ALARMS, (page - 1) * PAGE_ALARMS)
        messages = newest_messages(plant.store, MESSAGES)
    pages = max(1, -(-standing.counts[show] // PAGE_ALARMS))
    return render(
        request,
        "plant.html",
        plant=plant,
        standing=standing,
        alarms=alarms,
        messages=messages,
        show=show,
        page=page,
        pages=pages,
    )


@routes.post("/plants/{name}/ack")
def acknowledge_listed(plant: NamedPlant, form: Form) -> Response:
    """The form names the alarms, so that none is acknowledged that the person has not seen."""
    for id in form.get("alarms", "").split()[:PAGE_ALARMS]:
        acknowledge(plant.store, id, form.signature())
    return form.back_to(plant_path(plant.name))
