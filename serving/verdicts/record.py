"""Giving and undoing verdicts.

A verdict changes several files, in this order: data/raw/verdicts.csv, then the incident log and suspects.csv, and
last the alarm log. So where the alarm log differs from verdicts.csv, a process was killed half way, and the next one
completes its work. Each change can be made twice without harm.

A verdict also acknowledges its alarm. A later verdict replaces an earlier one. `fault` or `false` on an open alarm
comes to cover all of that alarm.

`undo` removes the incident, the pattern or the level, and a running `watch` follows it from the next row. An alarm
that `new-normal` ended stays ended; if the shift is still there, a new one opens.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError, suggest, warn
from plantwatch.project.inputs.incident_log import log_incident, remove_incident
from plantwatch.project.inputs.suspects import alarm_note
from plantwatch.project.inputs.verdict_log import (
    FALSE,
    FAULT,
    NEW_NORMAL,
    UNDONE,
    VerdictLine,
    latest,
    read_verdicts,
    write_verdicts,
)
from plantwatch.project.inputs.verdict_readings import keep_readings
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.verdicts.cleared_suspects import clear_suspects
from plantwatch.store.alarms import LoggedAlarm, find_alarm, select_alarms
from plantwatch.store.database import Store
from plantwatch.store.events import CLOSE, insert_event
from plantwatch.store.rows import rows_around

EFFECTS = {
    FAULT: "The whole alarm is logged as an incident. No monitor learns from it, and the gate tests monitors on it.",
    FALSE: "The alarm's rows are kept as normal data. The next retraining learns to stop alarming on this pattern.",
    NEW_NORMAL: "The alarm ends now, and the monitor watches the new level. The next retraining learns it.",
}
MAX_NOTE, MAX_NAME = 2000, 200


def give_verdict(project: Project, alarm_id: str, verdict: str, who: str, note: str = "") -> LoggedAlarm:
    """Record a verdict in place of any earlier one, and apply it. Giving the same one again changes nothing."""
    if verdict not in EFFECTS:
        raise PlantwatchError(f"There is no verdict '{verdict}'. {suggest(verdict, EFFECTS)}")
    return _record(project, alarm_id, verdict, who, _plain(note, "note", MAX_NOTE))


def undo_verdict(project: Project, alarm_id: str, who: str) -> LoggedAlarm:
    """Take back an alarm's verdict, if it has one. An alarm that `new-normal` ended stays ended."""
    return _record(project, alarm_id, UNDONE, who, "")


def update_verdicts(project: Project) -> None:
    """Complete interrupted verdicts, and extend those whose alarm has gone on since they were given."""
    if project.verdicts.exists():
        with verdict_lock(project):
            _update(project, store_of(project))


@contextmanager
def verdict_lock(project: Project) -> Iterator[None]:
    """Keeps other processes and threads from changing verdicts and suspects.csv meanwhile."""
    with FileLock(project.state / "verdicts.lock"):
        yield


def _record(project: Project, alarm_id: str, verdict: str, who: str, note: str) -> LoggedAlarm:
    store, who = store_of(project), _plain(who, "name", MAX_NAME)
    with verdict_lock(project):
        lines = _update(project, store)
        alarm = find_alarm(store, alarm_id)
        if verdict == (alarm.verdict or UNDONE) and note in ("", alarm.note):
            return alarm
        if verdict in (FALSE, NEW_NORMAL) and verdict != alarm.verdict:
            _keep_readings(project, store, alarm)
        now = datetime.now(UTC).isoformat(timespec="seconds")
        line = VerdictLine(alarm.id, verdict, str(alarm.start), str(alarm.last), who, now, note)
        write_verdicts(project.verdicts, [*lines, line])
        try:
            _update_incident(project, alarm, line)
        except PlantwatchError:  # such as a mistake in the incident log
            write_verdicts(project.verdicts, lines)
            raise
        clear_suspects(project, [*lines, line])
        _show_in_log(store, alarm, line)
    if not line.has_times and verdict == FAULT:
        warn(
            "These readings have no times, so the alarm's rows cannot be found in data/raw, and no incident was "
            "logged. Log it with `plantwatch incident add`."
        )
    return find_alarm(store, alarm_id)


def _update(project: Project, store: Store) -> list[VerdictLine]:
    """Does the work of `update_verdicts` under the caller's lock. Returns the lines of verdicts.csv."""
    lines = read_verdicts(project.verdicts)
    judged = {alarm.id: alarm for alarm in select_alarms(store, "WHERE verdict IS NOT NULL")}
    for id, line in latest(lines).items():
        alarm = judged.get(id)
        if alarm is None and line.verdict != UNDONE:
            alarm = next(iter(select_alarms(store, "WHERE id = ?", (id,))), None)
        if alarm is None:
            continue
        is_shown = (alarm.verdict, alarm.note) == (line.verdict, line.note)
        has_grown = line.verdict in (FAULT, FALSE) and _is_later(str(alarm.last), line)
        if is_shown and not has_grown:
            continue
        whole = replace(line, end=str(alarm.last)) if has_grown else line
        _update_incident(project, alarm, whole)
        if has_grown:
            if line.verdict == FALSE:
                _keep_readings(project, store, alarm)
            lines = [whole if each is line else each for each in lines]
            write_verdicts(project.verdicts, lines)
        clear_suspects(project, lines)
        _show_in_log(store, alarm, line)
    return lines


def _keep_readings(project: Project, store: Store, alarm: LoggedAlarm) -> None:
    """Copy the alarm's rows, and those around it, out of the alarm log, which thins them out later."""
    rows, span = rows_around(store, alarm), (alarm.first_row, alarm.last_row)
    keep_readings(project.raw, alarm.id, rows.sensors, rows.numbers, rows.readings, span)


def _is_later(row: str, line: VerdictLine) -> bool:
    if line.has_times:
        return datetime.fromisoformat(row) > datetime.fromisoformat(line.end)
    return int(row) > int(line.end)


def _update_incident(project: Project, alarm: LoggedAlarm, line: VerdictLine) -> None:
    """The note tells the gate whose alarm it was, and its mark tells this line from the user's own."""
    mark = f"[verdict on {alarm.id}]"
    if line.verdict == FAULT and line.has_times:
        note = " ".join([*line.note.split(), f"({alarm_note(alarm.detector)})", mark])
        log_incident(project, line.start, line.end, note, mark)
    elif alarm.verdict == FAULT:
        remove_incident(project, mark)


def _show_in_log(store: Store, alarm: LoggedAlarm, line: VerdictLine) -> None:
    """A verdict also acknowledges its alarm, and `new-normal` ends it."""
    given = datetime.fromisoformat(line.at).timestamp()
    said = (None, None, None) if line.verdict == UNDONE else (line.verdict, given, line.by)
    with store.writing() as database:
        database.execute(
            "UPDATE alarms SET verdict = ?, verdict_time = ?, verdict_by = ?, note = ?, "
            "acknowledged = coalesce(acknowledged, ?), acknowledged_by = coalesce(acknowledged_by, ?) WHERE id = ?",
            (*said, line.note, given, line.by, alarm.id),
        )
        if line.verdict != NEW_NORMAL:
            return
        ended = "UPDATE alarms SET closed = ? WHERE id = ? AND closed IS NULL RETURNING last"
        for (last,) in database.execute(ended, (given, alarm.id)).fetchall():
            facts = {key: getattr(alarm, key) for key in ("peak_score", "sensors", "version", "id")}
            insert_event(
                database, {"event": CLOSE, "start": alarm.start, "end": last, **facts, "plant": store.plant}
            )


def _plain(text: str, what: str, limit: int) -> str:
    """`text` without control characters, which would break a CSV file or act on a terminal."""
    if len(text) > limit:
        raise PlantwatchError(f"The {what} has {len(text):,} characters. Shorten it to {limit:,}.")
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text.replace("\r\n", "\n")).strip()
