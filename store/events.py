"""Events: all that people are told of, in the order in which it was logged.

An event is a JSON object with `event` (its kind), `id` and `plant`. The start and the end of one alarm, or of one
outage, share an id. An event whose kind and id are already stored is not added twice.
"""

import hashlib
import json
import sqlite3
import time
from dataclasses import dataclass
from typing import Any

from plantwatch.store.database import Store

Event = dict[str, Any]

OPEN, CLOSE = "open", "close"
"""An alarm. These also have `start`, `end`, `peak_score`, `sensors` and `version`."""
BLIND, SEEING = "feed-lost", "feed-back"
"""An outage: rows go unscored, for any cause. These also have `start`, `end` and `message`."""
NOTICE = "notice"
"""Something else that `watch` must tell, such as a lasting level shift. It has a `message`."""


@dataclass(frozen=True)
class LoggedEvent:
    number: int
    """Rises with each event."""
    logged: float
    """Seconds since 1970, by this machine's clock."""
    event: Event


def stable_id(*parts: object) -> str:
    """A short id that is the same whenever it is made from the same parts."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:12]


def add_event(store: Store, kind: str, id: str, **fields: Any) -> Event:
    """Log an event, and return it."""
    event = {"event": kind, **fields, "id": id, "plant": store.plant}
    with store.writing() as database:
        insert_event(database, event, machine=store.machine)
    return event


def insert_event(database: sqlite3.Connection, event: Event, again: bool = False, machine: str = "") -> None:
    """Log a whole event within the caller's transaction. With `again`, one that is there becomes the newest."""
    database.execute(
        f"INSERT OR {'REPLACE' if again else 'IGNORE'} INTO events VALUES (NULL, ?, ?, ?, ?, ?)",
        (event["event"], event["id"], time.time(), json.dumps(event, ensure_ascii=False), machine),
    )


def events_after(store: Store, number: int = 0, limit: int = 1000) -> list[LoggedEvent]:
    """The events that were logged after event `number`, oldest first."""
    found = store.query(
        "SELECT number, logged, body FROM events WHERE machine = ? AND number > ? ORDER BY number LIMIT ?",
        (store.machine, number, limit),
    )
    return [LoggedEvent(number, logged, json.loads(body)) for number, logged, body in found]
