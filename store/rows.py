"""Scored rows in the store: the newest, and for good those around each alarm.

It holds the newest 1,000 rows, and those from 60 rows before each alarm to 30 after it: readings, expected values
and scores. Of an alarm longer than 256 rows, fewer and fewer rows are kept.
"""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.store.alarms import LoggedAlarm
from plantwatch.store.database import Store

NEWEST_ROWS = 1000
ROWS_BEFORE, ROWS_AFTER = 60, 30
WHOLE_ROWS = 256  # of a longer alarm, every second row is kept up to twice this, then every fourth, and so on


@dataclass(frozen=True)
class ScoredRows:
    """Scored rows, oldest first."""

    numbers: Ints
    """Each row's time in nanoseconds, or its number."""
    times: Sequence[Any]
    """The same, as events show them."""
    score: Floats
    threshold: Floats
    alarm: Flags
    states: Sequence[str]
    """Why a row has no score, or ""."""
    sensors: tuple[str, ...]
    readings: Floats
    expected: Floats
    """Both are [rows, sensors], in the sensors' own units."""


def save_rows(
    database: sqlite3.Connection, watcher: str, rows: ScoredRows, step: int, machine: str = ""
) -> None:
    """Add rows, once their alarms are saved, and drop older rows that are near no alarm.

    `step` is the distance between the `numbers` of two rows that follow each other.
    """
    names = json.dumps(rows.sensors)
    database.execute("INSERT OR IGNORE INTO layouts (sensors) VALUES (?)", (names,))
    (layout,) = database.execute("SELECT id FROM layouts WHERE sensors = ?", (names,)).fetchone()
    wanted = _near_alarms(database, machine, watcher, rows.numbers, step)
    wanted[-NEWEST_ROWS:] = True
    database.executemany(
        "REPLACE INTO rows VALUES (?, ?, 0, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            (
                *(watcher, int(rows.numbers[row]), rows.times[row], float(rows.score[row])),
                *(float(rows.threshold[row]), bool(rows.alarm[row]), rows.states[row], layout),
                *(values[row].astype("<f8").tobytes() for values in (rows.readings, rows.expected)),
                machine,
            )
            for row in np.flatnonzero(wanted).tolist()
        ),
    )
    _drop_old_rows(database, machine, watcher, step)


def copy_rows(database: sqlite3.Connection, machine: str, source: str, target: str, first_row: int) -> None:
    """Give the watcher `target` the rows of an alarm that it has taken over from `source`, and those before it."""
    database.execute(
        "INSERT OR IGNORE INTO rows SELECT :target, row, is_kept, time, score, threshold, alarm, state, layout, "
        "readings, expected, machine FROM rows WHERE machine = :machine AND watcher = :source ORDER BY row DESC "
        f"LIMIT {ROWS_BEFORE} + "
        "(SELECT count(*) FROM rows WHERE machine = :machine AND watcher = :source AND row >= :first)",
        {"machine": machine, "source": source, "target": target, "first": first_row},
    )


def _drop_old_rows(database: sqlite3.Connection, machine: str, watcher: str, step: int) -> None:
    found = database.execute(
        "SELECT row FROM rows WHERE machine = ? AND watcher = ? AND NOT is_kept ORDER BY row DESC LIMIT -1 OFFSET ?",
        (machine, watcher, NEWEST_ROWS),
    ).fetchall()
    if not found:
        return
    old = np.array([row for (row,) in reversed(found)], dtype=np.int64)
    near = _near_alarms(database, machine, watcher, old, step)
    for change, chosen in (("UPDATE rows SET is_kept = 1", near), ("DELETE FROM rows", ~near)):
        database.executemany(
            f"{change} WHERE machine = ? AND watcher = ? AND row = ?",
            ((machine, watcher, row) for row in old[chosen].tolist()),
        )


def _near_alarms(database: sqlite3.Connection, machine: str, watcher: str, numbers: Ints, step: int) -> Flags:
    """Which of the rows `numbers`, in rising order, are kept for an alarm."""
    near = np.zeros(len(numbers), dtype=bool)
    spans = database.execute(
        "SELECT first_row, last_row FROM alarms WHERE machine = ? AND watcher = ? AND first_row <= ? AND last_row >= ?",
        (machine, watcher, int(numbers[-1]) + ROWS_BEFORE * step, int(numbers[0]) - ROWS_AFTER * step),
    )
    for first, last in spans:
        rows = slice(*np.searchsorted(numbers, [first - ROWS_BEFORE * step, last + ROWS_AFTER * step + 1]))
        offset = (numbers[rows] - first) // step
        stride = 2 ** np.ceil(np.log2(np.maximum(offset, WHOLE_ROWS) / WHOLE_ROWS)).astype(np.int64)
        near[rows] |= (offset % stride == 0) | (numbers[rows] > last - ROWS_AFTER * step)
    return near


def newest_rows(store: Store, watcher: str, count: int = NEWEST_ROWS) -> ScoredRows:
    """The last rows that a watcher scored."""
    found = store.query(
        "SELECT * FROM rows WHERE machine = ? AND watcher = ? AND NOT is_kept ORDER BY row DESC LIMIT ?",
        (store.machine, watcher, count),
    )
    return _as_rows(store, found[::-1])


def rows_around(store: Store, alarm: LoggedAlarm) -> ScoredRows:
    """An alarm's rows, with those just before and after it."""
    select, span = "SELECT * FROM rows WHERE machine = :machine AND watcher = :watcher AND", vars(alarm)
    before = store.query(f"{select} row < :first_row ORDER BY row DESC LIMIT {ROWS_BEFORE}", span)
    during = store.query(f"{select} row BETWEEN :first_row AND :last_row ORDER BY row", span)
    after = store.query(f"{select} row > :last_row ORDER BY row LIMIT {ROWS_AFTER}", span)
    return _as_rows(store, [*before[::-1], *during, *after])


def _as_rows(store: Store, found: list[sqlite3.Row]) -> ScoredRows:
    """Rows of several monitors get all their sensors, with NaN where a monitor lacked one."""
    layouts = {
        layout: json.loads(store.value("SELECT sensors FROM layouts WHERE id = ?", (layout,)))
        for layout in dict.fromkeys(row["layout"] for row in found)
    }
    sensors = tuple(dict.fromkeys(name for names in layouts.values() for name in names))
    place = {name: column for column, name in enumerate(sensors)}
    columns = {layout: np.array([place[name] for name in names]) for layout, names in layouts.items()}
    readings, expected = np.full((2, len(found), len(sensors)), np.nan)
    for index, row in enumerate(found):
        readings[index, columns[row["layout"]]] = np.frombuffer(row["readings"], "<f8")
        expected[index, columns[row["layout"]]] = np.frombuffer(row["expected"], "<f8")
    return ScoredRows(
        numbers=np.array([row["row"] for row in found], dtype=np.int64),
        times=[row["time"] for row in found],
        score=np.array([row["score"] for row in found], dtype=float),
        threshold=np.array([row["threshold"] for row in found], dtype=float),
        alarm=np.array([row["alarm"] for row in found], dtype=bool),
        states=[row["state"] for row in found],
        sensors=sensors,
        readings=readings,
        expected=expected,
    )
