"""The JSON interface. FastAPI describes it at /api/openapi.json."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from plantwatch.serving.verdicts.record import MAX_NAME, MAX_NOTE, give_verdict, undo_verdict
from plantwatch.store.alarms import AlarmState, LoggedAlarm, Verdict, acknowledge, alarms, find_alarm, shelve
from plantwatch.store.watchers import Condition
from plantwatch.web.fleet import NamedPlant, ServedFleet

DEFAULT_ALARMS, MAX_ALARMS = 1000, 10_000
MAX_SHELVING_SECONDS = 7 * 86_400


class PlantStatus(BaseModel):
    name: str = Field(description="The project's `registry.name`.")
    state: Condition
    reason: str = Field(description="Why the plant is not watched, or empty.")
    data_age: float | None = Field(description="Seconds since the last usable row arrived.")
    score: float | None = Field(
        description="The newest row's. Null if it has none, or the plant is not watched."
    )
    threshold: float | None = Field(description="The score above which the monitor alarms.")
    version: int | None = Field(description="The registry's version of the monitor.")
    open_alarms: list[str] = Field(description="The ids of the alarms that have not ended.")
    silent_sensors: list[str] = Field(description="The monitor's sensors from which no readings come.")
    unwatched_sensors: list[str] = Field(
        description="The sensors that report, but that the monitor does not know."
    )


class Alarm(BaseModel):
    """As `plantwatch alarms --json` prints it."""

    model_config = ConfigDict(extra="allow")

    id: str = Field(description="Made from the plant's name and the alarm's start.")
    start: str | int = Field(description="A time in ISO 8601, or a row's number.")
    end: str | int | None = Field(description="Null while the alarm lasts.")
    state: AlarmState = Field(
        description="`open`, `acknowledged` or `shelved` while it lasts. Then `cleared`, or `closed` if acknowledged."
    )
    sensors: list[str] = Field(description="The likely causes, the likeliest first.")
    verdict: Verdict | None = Field(description="`fault`, `false`, `new-normal` or null.")
    note: str = Field(description="The note that came with the verdict.")


class Signed(BaseModel):
    model_config = ConfigDict(extra="forbid")

    by: str = Field("api", min_length=1, max_length=MAX_NAME, description="A name or a role, for the record.")


class Shelving(Signed):
    seconds: float = Field(ge=0, le=MAX_SHELVING_SECONDS, description="0 takes the alarm off the shelf.")


class GivenVerdict(Signed):
    verdict: Verdict | Literal["undo"]
    note: str | None = Field(None, max_length=MAX_NOTE)


routes = APIRouter(prefix="/api/plants")


@routes.get("")
def list_plants(fleet: ServedFleet) -> list[PlantStatus]:
    """Every plant and its state."""
    return [get_plant(plant) for plant in fleet]


@routes.get("/{name}")
def get_plant(plant: NamedPlant) -> PlantStatus:
    """One plant's state."""
    state = plant.state()
    watcher = state.watcher
    return PlantStatus(
        name=plant.name,
        state=state.condition,
        reason=state.reason,
        data_age=state.data_age,
        score=watcher.score if watcher and not state.reason else None,
        threshold=watcher.threshold if watcher else None,
        version=watcher.version if watcher else None,
        open_alarms=[alarm.id for alarm in state.alarms],
        silent_sensors=state.silent,
        unwatched_sensors=state.unwatched,
    )


@routes.get("/{name}/alarms")
def list_alarms(
    plant: NamedPlant,
    limit: Annotated[int, Query(ge=1, le=MAX_ALARMS)] = DEFAULT_ALARMS,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> list[Alarm]:
    """The plant's alarms, newest first. `?limit=` is 1,000 by default and at most 10,000; `?offset=` skips some."""
    return [_alarm(alarm) for alarm in alarms(plant.store, limit, offset)]


@routes.get("/{name}/alarms/{id}")
def get_alarm(plant: NamedPlant, id: str) -> Alarm:
    """One alarm."""
    return _alarm(find_alarm(plant.store, id))


@routes.post("/{name}/alarms/{id}/ack")
def acknowledge_alarm(plant: NamedPlant, id: str, body: Signed | None = None) -> Alarm:
    """Record that someone has seen the alarm."""
    return _alarm(acknowledge(plant.store, id, body.by if body else "api"))


@routes.post("/{name}/alarms/{id}/shelve")
def shelve_alarm(plant: NamedPlant, id: str, body: Shelving) -> Alarm:
    """Put an alarm aside for up to 7 days, or with 0 seconds take it off the shelf."""
    return _alarm(shelve(plant.store, id, body.by, body.seconds))


@routes.post("/{name}/alarms/{id}/verdict")
def post_verdict(plant: NamedPlant, id: str, body: GivenVerdict) -> Alarm:
    """Say what the alarm was, in place of any earlier verdict, or undo the verdict."""
    if body.verdict == "undo":
        return _alarm(undo_verdict(plant.project, id, body.by))
    return _alarm(give_verdict(plant.project, id, body.verdict, body.by, body.note or ""))


def _alarm(alarm: LoggedAlarm) -> Alarm:
    return Alarm(**alarm.as_json())
