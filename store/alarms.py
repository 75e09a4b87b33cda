"""Alarms, and what people have said of them."""

import json
import sqlite3
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.store.database import Store
from plantwatch.store.events import CLOSE, insert_event

AlarmState = Literal["open", "acknowledged", "shelved", "cleared", "closed"]
Verdict = Literal["fault", "false", "new-normal"]
ACKNOWLEDGE = "acknowledged = coalesce(acknowledged, ?), acknowledged_by = coalesce(acknowledged_by, ?)"


class NoSuchAlarm(PlantwatchError):
    """The store has no alarm with this id."""


@dataclass(frozen=True)
class LoggedAlarm:
    """One alarm. `start` and `last` are the plant's times. Other times are this machine's, in seconds since 1970."""

    id: str
    watcher: str
    """The key of the `watch` that raised it."""
    start: Any
    """A time in ISO 8601, or a row's number."""
    last: Any
    """The last row in alarm so far."""
    first_row: int
    last_row: int
    """`start` and `last` in nanoseconds, or as numbers of rows."""
    peak_score: float
    threshold: float
    sensors: list[str]
    """The likely causes, the likeliest first."""
    shares: dict[str, float]
    """The shares of the score of the sensors that contributed most."""
    version: int | None
    detector: str
    opened: float
    closed: float | None = None
    acknowledged: float | None = None
    acknowledged_by: str | None = None
    shelved_until: float | None = None
    shelved_by: str | None = None
    verdict: Verdict | None = None
    verdict_time: float | None = None
    verdict_by: str | None = None
    note: str = ""
    machine: str = ""

    @property
    def end(self) -> Any:
        """The last row in alarm, or None while the alarm lasts."""
        return None if self.closed is None else self.last

    @property
    def state(self) -> AlarmState:
        """As in ISA-18.2. `cleared` is back to normal but not acknowledged, and `closed` is both."""
        if self.closed is not None:
            return "cleared" if self.acknowledged is None else "closed"
        if (self.shelved_until or 0) > time.time():
            return "shelved"
        return "open" if self.acknowledged is None else "acknowledged"

    def as_json(self) -> dict[str, Any]:
        """The alarm as `plantwatch alarms --json` and the HTTP interface give it."""
        keys = ["id", "start", "end", "state", "sensors", "verdict", "note", "peak_score", "threshold"]
        keys += ["version", "detector", "acknowledged_by", "verdict_by"]
        return {key: getattr(self, key) for key in keys}


def save_alarm(database: sqlite3.Connection, alarm: LoggedAlarm) -> None:
    """Add an alarm, or update how far it has got. What people have said of it stays.

    A replay of earlier rows neither shortens an alarm nor opens it again.
    """
    values = asdict(alarm) | {"sensors": json.dumps(alarm.sensors), "shares": json.dumps(alarm.shares)}
    measured = ("watcher", "last", "last_row", "peak_score", "sensors", "shares", "closed")
    database.execute(
        f"INSERT INTO alarms ({', '.join(values)}) VALUES ({', '.join(f':{name}' for name in values)}) "
        f"ON CONFLICT (machine, id) DO UPDATE SET {', '.join(f'{name} = :{name}' for name in measured)} "
        "WHERE closed IS NULL AND (:last_row >= last_row OR :closed IS NOT NULL)",
        values,
    )


def alarms(store: Store, limit: int | None = None, offset: int = 0) -> list[LoggedAlarm]:
    """The alarms, newest first."""
    return select_alarms(store, "ORDER BY first_row DESC, id LIMIT ? OFFSET ?", (limit or -1, offset))


def open_alarms(store: Store) -> list[LoggedAlarm]:
    """The alarms that have not ended, newest first."""
    return sorted(select_alarms(store, "WHERE closed IS NULL"), key=lambda alarm: -alarm.first_row)


def find_alarm(store: Store, id: str) -> LoggedAlarm:
    if found := select_alarms(store, "WHERE id = ?", (id,)):
        return found[0]
    raise NoSuchAlarm(f"{store.plant} has no alarm with the id '{id}'. `plantwatch alarms` lists them.")


def select_alarms(store: Store, clause: str, values: Sequence[Any] = ()) -> list[LoggedAlarm]:
    """The machine's alarms that an SQL clause selects. Whatever comes from a user belongs in `values`."""
    select = f"SELECT * FROM (SELECT * FROM alarms WHERE machine = ?) AS alarms {clause}"
    return [
        LoggedAlarm(**dict(row) | {name: json.loads(row[name]) for name in ("sensors", "shares")})
        for row in store.query(select, (store.machine, *values))
    ]


def end_alarm(store: Store, id: str, **told: str) -> None:
    """End an alarm that its readings have not ended, and log its `close` event with the fields `told`."""
    with store.transaction() as store, store.writing() as database:
        if (alarm := find_alarm(store, id)).closed is None:
            save_alarm(database, replace(alarm, closed=time.time()))
            facts = {key: getattr(alarm, key) for key in ("peak_score", "sensors", "version", "id")}
            event = {"event": CLOSE, "start": alarm.start, "end": alarm.last, **facts, "plant": store.plant}
            insert_event(database, event | told, again=True, machine=store.machine)


def acknowledge(store: Store, id: str, who: str) -> LoggedAlarm:
    """Record that someone has seen the alarm. The first to do so stays on record."""
    return change_alarm(store, find_alarm(store, id).id, ACKNOWLEDGE, time.time(), who)


def shelve(store: Store, id: str, who: str, seconds: float) -> LoggedAlarm:
    """Put an alarm aside for `seconds`. With 0, it is taken off the shelf."""
    if find_alarm(store, id).closed is not None and seconds:
        raise PlantwatchError(f"Alarm {id} has ended, so there is nothing to shelve.")
    values = (time.time() + seconds, who) if seconds else (None, None)
    return change_alarm(store, id, "shelved_until = ?, shelved_by = ?", *values)


def change_alarm(store: Store, id: str, changes: str, *values: Any) -> LoggedAlarm:
    """Make the SQL assignments `changes`, and return the alarm as it then is."""
    store.write(f"UPDATE alarms SET {changes} WHERE machine = ? AND id = ?", (*values, store.machine, id))
    return find_alarm(store, id)
