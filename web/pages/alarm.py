"""The alarm page: the likely sensors, earlier alarms like it, and what a person can do about it.

Two alarms are alike if at least half of their scores come from the same sensors.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from fastapi import APIRouter, Request, Response

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.serving.verdicts.record import EFFECTS, MAX_NOTE, give_verdict, undo_verdict
from plantwatch.store.alarms import LoggedAlarm, acknowledge, find_alarm, shelve
from plantwatch.store.rows import ROWS_AFTER, ROWS_BEFORE, ScoredRows, rows_around
from plantwatch.web.fleet import NamedPlant
from plantwatch.web.history import similar_alarms
from plantwatch.web.pages.browser import Form, plant_path, render
from plantwatch.web.pages.charts import Chart, chart, score_chart

SENSORS, SIMILAR = 4, 5
SHELVING_HOURS = {"1": "1 hour", "4": "4 hours", "8": "8 hours", "24": "1 day", "168": "7 days"}


@dataclass(frozen=True)
class SensorView:
    name: str
    share: float | None
    """Its share of the alarm's score."""
    chart: Chart | None
    time: Any = None
    """The alarm's row in which the reading was furthest from what was expected. The next two are of that row."""
    actual: float | None = None
    expected: float | None = None


routes = APIRouter(prefix="/plants/{name}/alarms/{id}")


@routes.get("")
def alarm_page(request: Request, plant: NamedPlant, id: str) -> Response:
    alarm = find_alarm(plant.store, id)
    rows = rows_around(plant.store, alarm)
    near = _near(rows, alarm)
    during = (rows.numbers >= alarm.first_row) & (rows.numbers <= alarm.last_row)
    return render(
        request,
        "alarm.html",
        plant=plant,
        alarm=alarm,
        blind=plant.state().reason if alarm.closed is None else "",
        sensors=[_sensor(sensor, alarm, rows, near, during) for sensor in alarm.sensors[:SENSORS]],
        score=score_chart(
            rows.numbers[near], rows.score[near], rows.threshold[near], during[near], alarm.start
        ),
        similar=similar_alarms(plant.store, alarm, SIMILAR),
        effects=EFFECTS,
        shelving=SHELVING_HOURS,
        max_note=MAX_NOTE,
    )


@routes.post("/{action}")
def respond(
    plant: NamedPlant, id: str, action: Literal["ack", "shelve", "unshelve", "verdict", "undo"], form: Form
) -> Response:
    who = form.signature()
    if action == "verdict":
        give_verdict(plant.project, id, form.get("verdict", ""), who, form.get("note", ""))
    elif action == "undo":
        undo_verdict(plant.project, id, who)
    elif action == "unshelve":
        shelve(plant.store, id, who, 0)
    elif action == "shelve":
        if form.get("hours") not in SHELVING_HOURS:
            raise PlantwatchError(f"Choose for how long: {', '.join(SHELVING_HOURS.values())}.")
        shelve(plant.store, id, who, 3600 * int(form["hours"]))
    if action in ("ack", "shelve"):
        acknowledge(plant.store, id, who)
    place = "#verdict" if action in ("verdict", "undo") else ""
    return form.back_to(plant_path(plant.name, "alarms", id) + place)


def _near(rows: ScoredRows, alarm: LoggedAlarm) -> slice:
    """Leaves out neighbours from the far side of a long gap, which would squeeze the alarm to a line."""
    step = int(np.diff(rows.numbers).min()) if len(rows.numbers) > 1 else 1
    ends = [alarm.first_row - ROWS_BEFORE * step, alarm.last_row + ROWS_AFTER * step + 1]
    return slice(*np.searchsorted(rows.numbers, ends).tolist())


def _sensor(name: str, alarm: LoggedAlarm, rows: ScoredRows, near: slice, during: Flags) -> SensorView:
    share = alarm.shares.get(name)
    if name not in rows.sensors:
        return SensorView(name, share, None)
    column = rows.sensors.index(name)
    actual, expected = rows.readings[:, column], rows.expected[:, column]
    lines = {"expected": expected[near], "actual": actual[near]}
    drawn = chart(rows.numbers[near], lines, during[near], alarm.start)
    apart = np.where(during, np.abs(actual - expected), np.nan)
    if np.isnan(apart).all():
        return SensorView(name, share, drawn)
    row = int(np.nanargmax(apart))
    return SensorView(name, share, drawn, rows.times[row], float(actual[row]), float(expected[row]))
