"""The console's own questions to a plant's store.

Lists come back as one JSON value: Python gives up its interpreter lock for each row that SQLite returns, which is slow
while many plants are being scored.
"""

import json

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.store.alarms import LoggedAlarm, select_alarms
from plantwatch.store.database import Store
from plantwatch.store.events import LoggedEvent

FILTERS = {"all": "1", "unacknowledged": "acknowledged IS NULL", "no-verdict": "verdict IS NULL"}
"""Each list of alarms that the plant's page offers, with its condition in SQL."""
MIN_LIKENESS = 0.5
MAX_COMPARED = 100


def newest_scores(store: Store, watcher: str, count: int) -> tuple[Ints, Floats, Floats, Flags]:
    """The number, score, threshold and alarm of each of the newest rows, oldest first."""
    found = store.query(
        "SELECT json_group_array(json_array(row, iif(abs(score) < 1e300, score, NULL), threshold, alarm)) "
        "FROM (SELECT * FROM rows WHERE machine = ? AND watcher = ? AND NOT is_kept ORDER BY row DESC LIMIT ?)",
        (store.machine, watcher, count),
    )
    rows = sorted(json.loads(found[0][0])) if found else []
    score, threshold, alarm = np.array([row[1:] for row in rows], dtype=float).reshape(-1, 3).T
    return np.array([row[0] for row in rows], dtype=np.int64), score, threshold, alarm > 0


def alarm_counts(store: Store) -> dict[str, int]:
    """The length of each list in `FILTERS`."""
    counts = ", ".join(f"total({condition})" for condition in FILTERS.values())
    found = store.query(f"SELECT {counts} FROM alarms WHERE machine = ?", (store.machine,))
    return dict(zip(FILTERS, map(int, found[0]), strict=True)) if found else dict.fromkeys(FILTERS, 0)


def filtered_alarms(store: Store, name: str, limit: int, offset: int) -> list[LoggedAlarm]:
    """A part of one list in `FILTERS`, newest first."""
    clause = f"WHERE {FILTERS[name]} ORDER BY first_row DESC, id LIMIT ? OFFSET ?"
    return select_alarms(store, clause, (limit, offset))


def likeness(one: LoggedAlarm, other: LoggedAlarm) -> float:
    """The share of the score that comes from the same sensors in both alarms (histogram intersection)."""
    return sum(min(share, other.shares.get(name, 0)) for name, share in one.shares.items())


def similar_alarms(store: Store, alarm: LoggedAlarm, count: int) -> list[tuple[LoggedAlarm, float]]:
    """Earlier alarms on the same sensors, each with its likeness. Those with a verdict come first."""
    if not alarm.sensors:
        return []
    earlier = select_alarms(
        store,
        "WHERE first_row < ? AND instr(sensors, ?) ORDER BY verdict IS NULL, first_row DESC LIMIT ?",
        (alarm.first_row, json.dumps(alarm.sensors[0]), MAX_COMPARED),
    )
    alike = [(other, share) for other in earlier if (share := likeness(alarm, other)) >= MIN_LIKENESS]
    return sorted(alike, key=lambda pair: (pair[0].verdict is None, -pair[1]))[:count]


def newest_messages(store: Store, count: int) -> list[LoggedEvent]:
    """The last events that have a message, such as outages and notices, newest first."""
    found = store.query(
        "SELECT number, logged, body FROM events WHERE machine = ? AND kind NOT IN ('open', 'close') "
        "AND json_extract(body, '$.message') IS NOT NULL ORDER BY number DESC LIMIT ?",
        (store.machine, count),
    )
    return [LoggedEvent(number, logged, json.loads(body)) for number, logged, body in found]
