"""Verdicts: what people have said that alarms were. Each is stored in one transaction with all that it changes here.

- A verdict acknowledges its alarm, and replaces any earlier one.
- `fault` or `false` on an open alarm comes to cover all of that alarm.
- `new-normal` ends its alarm, which stays ended if the verdict is undone.
- `false` and `new-normal` keep the alarm's readings, so they take effect even if those rows never reach data/raw.

A line that is changed or removed stays here as a former version. That is how an edit of verdicts.csv is told from an
older copy of that file.
"""

import io
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime
from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.store.alarms import ACKNOWLEDGE, LoggedAlarm, change_alarm, end_alarm, select_alarms
from plantwatch.store.database import Store
from plantwatch.store.rows import rows_around

FAULT, FALSE, NEW_NORMAL, UNDONE = "fault", "false", "new-normal", "undone"


@dataclass(frozen=True)
class VerdictLine:
    """A verdict, as a line of verdicts.csv shows it."""

    alarm: str
    """The alarm's id."""
    verdict: str
    start: str
    end: str
    """The first and the last row that the verdict is about: times in ISO 8601, or the numbers of watched rows."""
    by: str
    at: str
    """When it was given, in ISO 8601."""
    note: str = ""

    @property
    def has_times(self) -> bool:
        return not self.start.isdecimal()

    @property
    def says_normal(self) -> bool:
        return self.verdict in (FALSE, NEW_NORMAL)


@dataclass(frozen=True)
class StoredVerdict:
    """One version of one line."""

    place: int
    """Orders the lines. All versions of a line share it."""
    line: VerdictLine
    incident: Sequence[str] | None = None
    """The start, end and note of its line in incidents.csv, if a person has changed them."""
    follows_all: bool = True
    """Whether every file that has held this line has held all earlier ones. Not so if it came from another copy."""
    is_current: bool = True


@dataclass(frozen=True)
class AlarmReadings:
    """An alarm's rows, and those around it. Rows are times in nanoseconds, or numbers."""

    sensors: tuple[str, ...]
    rows: Ints
    values: Floats
    span: tuple[int, int]
    """The alarm's first and last row."""

    def as_bytes(self) -> bytes:
        """An .npz file."""
        file, sensors = io.BytesIO(), json.dumps(self.sensors)
        np.savez_compressed(file, rows=self.rows, readings=self.values, sensors=sensors, alarm=self.span)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content), allow_pickle=False) as saved:
            sensors, span = json.loads(str(saved["sensors"])), saved["alarm"].tolist()
            return cls(tuple(sensors), saved["rows"], saved["readings"], tuple(span))


def verdict_versions(store: Store) -> list[StoredVerdict]:
    """Every version of every line, in the order of the lines."""
    found = store.query(
        "SELECT place, line, incident, follows_all, is_current FROM verdicts WHERE machine = ? ORDER BY place, number",
        (store.machine,),
    )
    return [
        StoredVerdict(place, VerdictLine(*json.loads(line)), json.loads(incident), *map(bool, flags))
        for place, line, incident, *flags in found
    ]


def standing_verdicts(store: Store) -> dict[str, StoredVerdict]:
    """Each alarm's last verdict, by the alarm's id. If all its lines were removed, it is undone."""
    versions = verdict_versions(store)
    undone = {v.line.alarm: replace(v, line=replace(v.line, verdict=UNDONE, note="")) for v in versions}
    return undone | {each.line.alarm: each for each in versions if each.is_current}


def alarms_with_verdicts(store: Store) -> list[LoggedAlarm]:
    """The alarms that any line has named, whether or not they show it yet."""
    named = "SELECT json_extract(line, '$[0]') FROM verdicts WHERE machine = ?"
    return select_alarms(store, f"WHERE id IN ({named})", (store.machine,))


def verdicts_mark(store: Store) -> int:
    """A number that rises with each change to the verdicts, and is 0 before the first."""
    return store.value("SELECT max(number) FROM verdicts WHERE machine = ?", (store.machine,)) or 0


def save_version(store: Store, verdict: StoredVerdict) -> None:
    """Store `verdict`. Whatever was in its place becomes a former version."""
    texts = json.dumps(astuple(verdict.line)), json.dumps(verdict.incident)
    with store.writing() as database:
        key, flags = (store.machine, verdict.place), (verdict.follows_all, verdict.is_current)
        database.execute("UPDATE verdicts SET is_current = 0 WHERE machine = ? AND place = ?", key)
        database.execute("INSERT INTO verdicts VALUES (NULL, ?, ?, ?, ?, ?, ?)", (*key, *texts, *flags))


def add_verdict(store: Store, line: VerdictLine, follows_all: bool = True) -> None:
    """Add a line after all others. `apply_verdicts` then changes its alarm."""
    with store.transaction() as store:
        last = store.value("SELECT max(place) FROM verdicts WHERE machine = ?", (store.machine,))
        save_version(store, StoredVerdict((last or 0) + 1, line, None, follows_all))


def time_now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def take_lines(store: Store, lines: Sequence[VerdictLine]) -> tuple[list[VerdictLine], bool]:
    """Take a person's edits from the lines of verdicts.csv. Returns the lines taken, and whether the file is behind.

    A line that was never stored is new, or a change of the line with the same alarm and time. A line that is missing
    was removed on purpose only if a later one is still there: an older or a shorter file lacks the later ones too.
    """
    versions = verdict_versions(store)
    missing = {each.place: each for each in versions if each.is_current}
    whole_until, is_behind, unknown, taken = 0, False, [], []
    by_line: dict[VerdictLine, list[StoredVerdict]] = {}
    for each in sorted(versions, key=lambda each: not each.is_current):
        by_line.setdefault(each.line, []).append(each)
    for line in lines:
        if known := next((each for each in by_line.get(line, []) if each.place in missing), None):
            is_behind |= missing.pop(known.place).line != line
            whole_until = max(whole_until, known.place * known.follows_all)
        elif line not in by_line or by_line[line][0].is_current:  # words can be repeated within a second
            unknown.append(line)
    for line in list(unknown):
        same = (each.place for each in versions if (each.line.alarm, each.line.at) == (line.alarm, line.at))
        if old := next((missing.pop(place) for place in same if place in missing), None):
            unknown.remove(line)
            # Another verdict gets a new time, so that changing it back does not look like an older file.
            taken.append(line if line.verdict == old.line.verdict else replace(line, at=_after(old.line.at)))
            save_version(store, replace(old, line=taken[-1], incident=None))
    for place in [place for place in missing if place < whole_until]:
        save_version(store, replace(missing.pop(place), is_current=False))
    for line in unknown:
        add_verdict(store, line, follows_all=not missing)
    return [*taken, *unknown], is_behind or bool(missing)


def _after(at: str) -> str:
    earliest = datetime.fromtimestamp(datetime.fromisoformat(at).timestamp() + 1, UTC)
    return max(time_now(), earliest.isoformat(timespec="seconds"))


def apply_verdicts(store: Store, extend: bool = True) -> None:
    """Have each alarm show its verdict. With `extend`, a verdict grows over the rows that its alarm has gained."""
    with store.transaction() as store:
        standing, kept = standing_verdicts(store), readings_sizes(store)
        for alarm in alarms_with_verdicts(store):
            stored = standing[alarm.id]
            line, last = stored.line, str(alarm.last)
            has_grown = extend and line.verdict in (FAULT, FALSE) and _is_later(last, line)
            if has_grown:
                incident = stored.incident and (stored.incident[0], last, stored.incident[2])
                save_version(store, replace(stored, line=replace(line, end=last), incident=incident))
            if line.says_normal and (has_grown or alarm.id not in kept):
                keep_rows(store, alarm)
            _show(store, alarm, line)


def _is_later(row: str, line: VerdictLine) -> bool:
    with suppress(TypeError, ValueError):  # a person has written another kind of time
        if line.has_times:
            return datetime.fromisoformat(row) > datetime.fromisoformat(line.end)
        return int(row) > int(line.end)
    return False


def _show(store: Store, alarm: LoggedAlarm, line: VerdictLine) -> None:
    given = datetime.fromisoformat(line.at).timestamp()
    said = (None, None, None) if line.verdict == UNDONE else (line.verdict, given, line.by)
    if (alarm.verdict, alarm.verdict_time, alarm.verdict_by, alarm.note) == (*said, line.note):
        return
    changes = f"verdict = ?, verdict_time = ?, verdict_by = ?, note = ?, {ACKNOWLEDGE}"
    change_alarm(store, alarm.id, changes, *said, line.note, given, line.by)
    if line.verdict == NEW_NORMAL:
        end_alarm(store, alarm.id)


def keep_rows(store: Store, alarm: LoggedAlarm) -> None:
    """Keep the alarm's scored rows as its readings."""
    rows, span = rows_around(store, alarm), (alarm.first_row, alarm.last_row)
    save_readings(store, alarm.id, AlarmReadings(rows.sensors, rows.numbers, rows.readings, span).as_bytes())


def save_readings(store: Store, alarm_id: str, content: bytes) -> None:
    store.write("REPLACE INTO verdict_readings VALUES (?, ?, ?)", (store.machine, alarm_id, content))


def stored_readings(store: Store, alarm_id: str) -> bytes | None:
    select = "SELECT content FROM verdict_readings WHERE machine = ? AND alarm = ?"
    return store.value(select, (store.machine, alarm_id))


def readings_sizes(store: Store) -> dict[str, int]:
    """The size of each alarm's stored readings."""
    select = "SELECT alarm, length(content) FROM verdict_readings WHERE machine = ?"
    return dict(map(tuple, store.query(select, (store.machine,))))


def cleared_suspects(store: Store) -> list[bytes]:
    """The lines that verdicts have taken out of suspects.csv."""
    select = "SELECT line FROM cleared_suspects WHERE machine = ? ORDER BY rowid"
    return [line for (line,) in store.query(select, (store.machine,))]


def save_cleared(store: Store, lines: Iterable[bytes], is_cleared: bool = True) -> None:
    """Add to those lines, or remove from them."""
    add = "INSERT OR IGNORE INTO cleared_suspects VALUES (?, ?)"
    remove = "DELETE FROM cleared_suspects WHERE machine = ? AND line = ?"
    with store.writing() as database:
        database.executemany(add if is_cleared else remove, ((store.machine, line) for line in lines))
