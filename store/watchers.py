"""What each `watch` and `collect` last said of itself, and the plant's state that follows from it.

The plant is in the worst state of all its sources. A source counts from its first heartbeat until it is forgotten.
"""

import fcntl
import json
import shlex
import sqlite3
import time
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, get_args

from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import listed
from plantwatch.store.alarms import LoggedAlarm, end_alarm, open_alarms
from plantwatch.store.database import Store, read_fact

HEARTBEAT_SECONDS = 5
MISSED_HEARTBEATS = 12
UNSTARTED = "unstarted sources"
"""The record of the sources that `serve` has not got going. It holds while the lock of this name does."""

Condition = Literal["alarm", "blind", "degraded", "off", "normal"]
"""Worst first."""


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
    """That of the source in the worst state."""
    alarms: list[LoggedAlarm]
    """Those that have not ended."""
    data_age: float | None
    """Seconds since its last usable row arrived."""
    watchers: list[Heartbeat] = field(default_factory=list)
    """Those of all sources that count."""

    @property
    def silent(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.watchers for name in each.silent))

    @property
    def unwatched(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.watchers for name in each.unwatched))

    @property
    def gaps(self) -> dict[str, str]:
        """A sentence that names the `silent` sensors and one for the `unwatched`, where there are any."""
        sentences = {
            "silent": self.silent
            and f"No readings come from {listed(self.silent, 20)}. Check the instrument and its tag's name.",
            "unwatched": self.unwatched
            and f"The monitor does not watch {listed(self.unwatched, 20)}. It must first be trained on the readings.",
        }
        return {kind: sentence for kind, sentence in sentences.items() if sentence}

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for each in self.watchers for text in each.warnings))


def save_heartbeat(database: sqlite3.Connection, heartbeat: Heartbeat, machine: str = "") -> None:
    body = json.dumps(asdict(heartbeat))
    database.execute("REPLACE INTO watchers VALUES (?, ?, ?)", (heartbeat.key, body, machine))


def lock_of(store: Store, key: str) -> Path:
    """The lock that a watcher holds for as long as it runs. The system releases it, however the process ends."""
    return store.file.parent / "locks" / f"{key}.lock"


def is_locked(file: Path) -> bool:
    """Whether a process holds this lock. It is tried for an instant, so whoever takes it should wait a little."""
    try:
        with file.open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def forget_watcher(store: Store, key: str) -> None:
    """Stop expecting a watcher, and end its open alarms, which nothing else would. Its cursor stays."""
    message = "Its source is no longer watched, so the fault may still be there."
    with store.transaction() as store:
        store.write("DELETE FROM watchers WHERE machine = ? AND key = ?", (store.machine, key))
        for alarm in open_alarms(store):
            if alarm.watcher == key:
                end_alarm(store, alarm.id, message=message)


def heartbeats(store: Store) -> list[Heartbeat]:
    """The last heartbeat of each watcher and collector, the newest first."""
    found = []
    for (body,) in store.query("SELECT body FROM watchers WHERE machine = ?", (store.machine,)):
        facts = json.loads(body)
        lists = {key: tuple(value) for key, value in facts.items() if isinstance(value, list)}
        found.append(Heartbeat(**facts | lists))
    return sorted(found, key=lambda heartbeat: -heartbeat.seen)


def is_alive(store: Store, watcher: Heartbeat, now: float | None = None) -> bool:
    """Whether it runs and reports. A pipe holds no lock, so only the age of its heartbeat can show a kill."""
    is_recent = (now or time.time()) - watcher.seen < MISSED_HEARTBEATS * HEARTBEAT_SECONDS
    return watcher.is_running and is_recent and (watcher.is_once or is_locked(lock_of(store, watcher.key)))


def plant_state(store: Store, now: float | None = None) -> PlantState:
    """The worst state of the plant's sources. It is never normal on old data, or with a sensor that is not seen."""
    now = time.time() if now is None else now
    found = [each for each in heartbeats(store) if not each.is_collector]
    found = [each for each in found if not each.is_trial] or found[:1]
    if not found:
        return PlantState("blind", "No `plantwatch watch` follows this plant.", None, [], None)
    alive = {each.key for each in found if is_alive(store, each, now)}
    reasons = {each.key: _why_blind(each, each.key in alive, now) for each in found}
    is_live = any(each.key in alive or not each.is_once for each in found)

    def is_given_up(each: Heartbeat) -> bool:
        """A `--once` run whose rows are old was only a try, if another source has taken its place."""
        is_replaced = is_live or (each is not found[0] and now - each.seen > each.silence)
        return each.is_once and each.key not in alive and bool(reasons[each.key]) and is_replaced

    by_source = sorted(found, key=lambda each: each.source)
    counted = {each.key: each for each in by_source if not is_given_up(each)}
    alarms = [alarm for alarm in open_alarms(store) if alarm.watcher in counted]

    def condition(each: Heartbeat) -> Condition:
        if any(alarm.watcher == each.key and alarm.state != "shelved" for alarm in alarms):
            return "alarm"
        if reasons[each.key]:
            return "blind"
        if each.silent or each.unwatched:
            return "degraded"
        return "off" if each.row_state in ("off", "settling") else "normal"

    worst = min(counted.values(), key=lambda each: get_args(Condition).index(condition(each)))
    blind = [(each.source, reasons[key]) for key, each in counted.items() if reasons[key]]
    named = [text if len(counted) == 1 or name in text else f"{name}: {text}" for name, text in blind]
    state, reason = condition(worst), " ".join(named)
    unstarted = set(read_fact(store, UNSTARTED) or ()) - {each.source for each in found}
    if unstarted and is_locked(lock_of(store, UNSTARTED)):
        reason = f"{reason} `plantwatch serve` has not begun to watch {listed(sorted(unstarted))}.".strip()
        state = "alarm" if state == "alarm" else "blind"
    age = None if worst.last_arrival is None else max(0.0, now - worst.last_arrival)
    return PlantState(state, reason, worst, alarms, age, list(counted.values()))


def stopped_collectors(store: Store, now: float | None = None) -> list[str]:
    """A sentence for each `collect` that has stopped, and whose source nothing else stores."""
    found = [each for each in heartbeats(store) if not each.is_trial]
    stored = {each.source for each in found if is_alive(store, each, now)}
    return [
        _stopped(each, now or time.time())
        for each in found
        if each.is_collector and not each.is_once and each.source not in stored
    ]


def _stopped(watcher: Heartbeat, now: float) -> str:
    command = f"plantwatch {'collect' if watcher.is_collector else 'watch'} {shlex.quote(watcher.source)}"
    return (
        f"`{command}` has not been running for {rough_length(now - watcher.seen)}. "
        f"Start it, or run `{command} --forget` if that source is no longer wanted."
    )


def _why_blind(watcher: Heartbeat, is_running: bool, now: float) -> str:
    if not (watcher.is_once or is_running):
        return _stopped(watcher, now)
    if watcher.outage:
        return str(watcher.outage["message"])
    if watcher.row_state == "warming up":
        return "The monitor is warming up. It needs a few more rows before it can score."
    if watcher.last_arrival is None:
        return f"No row from {watcher.source} has been scored yet."
    if now - watcher.last_arrival > watcher.silence + HEARTBEAT_SECONDS:
        return f"No row has been scored for {rough_length(now - watcher.last_arrival)}."
    return ""


def rough_length(seconds: float) -> str:
    """A length of time in one unit, such as "3d"."""
    unit = next(unit for unit in (86400, 3600, 60, 1) if seconds >= 2 * unit or unit == 1)
    return format_duration(timedelta(seconds=max(0, seconds // unit) * unit))
