"""What each `watch` last said of itself, and the plant's state that follows from it."""

import json
import sqlite3
import time
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

from plantwatch.models.core.durations import format_duration
from plantwatch.store.alarms import LoggedAlarm, open_alarms
from plantwatch.store.database import Store

HEARTBEAT_SECONDS = 5
MISSED_HEARTBEATS = 12

Condition = Literal["alarm", "blind", "degraded", "off", "normal"]


@dataclass(frozen=True)
class Heartbeat:
    """A watcher's state. Times are this machine's, in seconds since 1970, except `last_row`."""

    key: str
    source: str
    monitor: str
    """Such as "pca (version 3)"."""
    version: int | None
    threshold: float
    silence: float
    """After this many seconds without a scored row, the watcher is blind."""
    seen: float
    """When it wrote this."""
    is_running: bool = True
    is_once: bool = False
    """Whether it runs from time to time, with `--once`, so that it is no fault if it is not running."""
    is_trial: bool = False
    """Whether `--model` names another monitor than the one in service."""
    last_row: Any = None
    """The plant's time of the newest row, or its number."""
    last_arrival: float | None = None
    """When the last usable row came: one that was scored, or in which the plant was off or starting."""
    score: float | None = None
    row_state: str = ""
    """Why the newest row has no score, or ""."""
    outage: dict[str, Any] | None = None
    """The `feed-lost` event, for as long as it holds."""
    warnings: tuple[str, ...] = ()
    """Lasting faults that do not stop scoring, such as a registry that cannot be reached."""
    rows: int = 0
    skipped: int = 0
    """The rows that it has taken, and the malformed messages that it has skipped, since it started."""
    is_collector: bool = False
    """Whether it is `collect`, which has no monitor."""
    silent: tuple[str, ...] = ()
    """The monitor's sensors that have stopped reporting, or never began."""
    unwatched: tuple[str, ...] = ()
    """The sensors that report, but that the monitor does not know."""


@dataclass(frozen=True)
class PlantState:
    condition: Condition
    reason: str
    """Why the plant is not watched, or "". A plant can be in alarm and not watched at once."""
    watcher: Heartbeat | None
    alarms: list[LoggedAlarm]
    """Those that have not ended."""
    data_age: float | None
    """Seconds since the last usable row arrived."""


def save_heartbeat(database: sqlite3.Connection, heartbeat: Heartbeat, machine: str = "") -> None:
    database.execute(
        "REPLACE INTO watchers VALUES (?, ?, ?)", (heartbeat.key, json.dumps(asdict(heartbeat)), machine)
    )


def lock_of(store: Store, key: str) -> Path:
    """The lock that a watcher holds for as long as it runs. The system releases it, however the process ends."""
    return store.file.parent / "locks" / f"{key}.lock"


def forget_watcher(store: Store, key: str) -> None:
    """Stop expecting a watcher. Its alarms and its cursor stay."""
    with store.writing() as database:
        database.execute("DELETE FROM watchers WHERE machine = ? AND key = ?", (store.machine, key))


def heartbeats(store: Store) -> list[Heartbeat]:
    """The last heartbeat of each watcher that has ever run, the newest first."""
    bodies = (json.loads(body) for (body,) in store.query("SELECT body FROM watchers"))
    found = [
        Heartbeat(**body | {key: tuple(value) for key, value in body.items() if isinstance(value, list)})
        for body in bodies
    ]
    return sorted(found, key=lambda heartbeat: -heartbeat.seen)


def plant_state(store: Store, now: float | None = None) -> PlantState:
    """Whether the plant is in alarm, normal, off or blind. It is never normal on old data."""
    now = time.time() if now is None else now
    found = heartbeats(store)
    if not found:
        return PlantState("blind", "No `plantwatch watch` has run for this plant.", None, [], None)
    live = [each for each in found if _is_alive(each, now)]
    worst_first = sorted(live, key=lambda each: not _why_blind(each, now))
    watcher = min([*worst_first, *found], key=lambda each: each.is_trial)
    counted = {each.key for each in live if not each.is_trial} | {watcher.key}
    alarms = [alarm for alarm in open_alarms(store) if alarm.watcher in counted]
    reason = _why_blind(watcher, now)
    condition: Condition = "off" if watcher.row_state in ("off", "settling") else "normal"
    if any(alarm.state != "shelved" for alarm in alarms):
        condition = "alarm"
    elif reason:
        condition = "blind"
    age = None if watcher.last_arrival is None else max(0.0, now - watcher.last_arrival)
    return PlantState(condition, reason, watcher, alarms, age)


def _is_alive(watcher: Heartbeat, now: float) -> bool:
    return watcher.is_running and now - watcher.seen < MISSED_HEARTBEATS * HEARTBEAT_SECONDS


def _why_blind(watcher: Heartbeat, now: float) -> str:
    if not watcher.is_once and not _is_alive(watcher, now):
        return f"`plantwatch watch` has not been running for {_age(now - watcher.seen)}."
    if watcher.outage:
        return str(watcher.outage["message"])
    if watcher.row_state == "warming up":
        return "The monitor is warming up. It needs a few more rows before it can score."
    if watcher.last_arrival is None:
        return f"No row from {watcher.source} has been scored yet."
    if now - watcher.last_arrival > watcher.silence + HEARTBEAT_SECONDS:
        return f"No row has been scored for {_age(now - watcher.last_arrival)}."
    return ""


def _age(seconds: float) -> str:
    unit = next(unit for unit in (86400, 3600, 60, 1) if seconds >= 2 * unit or unit == 1)
    return format_duration(timedelta(seconds=max(1, seconds // unit) * unit))
