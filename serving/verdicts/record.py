"""Giving and undoing verdicts. Each is one transaction in the store, and the files are then written from that.

`undo` removes the incident, the pattern or the level, and a running `watch` follows it from the next row. An alarm
that `new-normal` ended stays ended; if the shift is still there, a new one opens.
"""

import re

from plantwatch.models.core.errors import PlantwatchError, suggest, warn
from plantwatch.project.inputs.verdict_files import read_back, sync_verdicts, verdict_lock, write_files
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.alarms import LoggedAlarm, find_alarm
from plantwatch.store.verdicts import (
    FALSE,
    FAULT,
    NEW_NORMAL,
    UNDONE,
    VerdictLine,
    add_verdict,
    apply_verdicts,
    keep_rows,
    time_now,
)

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
    """Extend the verdicts whose alarms have gone on. A failure gives only a warning, so that the caller goes on."""
    try:
        sync_verdicts(project)
    except (PlantwatchError, OSError) as error:
        warn(f"The verdicts may be out of date. {error}")


def _record(project: Project, alarm_id: str, verdict: str, who: str, note: str) -> LoggedAlarm:
    store, who = store_of(project), _plain(who, "name", MAX_NAME)
    with verdict_lock(project):
        seen = read_back(project, store)
        # A mistake in incidents.csv refuses a verdict that would change that file.
        if FAULT in (verdict, find_alarm(store, alarm_id).verdict):
            from plantwatch.project.inputs.incident_log import sync_incidents  # imports pandas

            sync_incidents(project, store, always_read=True)
        with store.transaction() as held:
            alarm = find_alarm(held, alarm_id)
            if verdict != (alarm.verdict or UNDONE) or note not in ("", alarm.note):
                span = str(alarm.start), str(alarm.last)
                add_verdict(held, VerdictLine(alarm.id, verdict, *span, who, time_now(), note))
                if verdict in (FALSE, NEW_NORMAL) and verdict != alarm.verdict:
                    keep_rows(held, alarm)
            apply_verdicts(held)
        try:
            write_files(project, store, seen)
        except (PlantwatchError, OSError) as error:
            warn(f"The verdict is stored, but its files are not all written yet. {error}")
    if verdict == FAULT and not isinstance(alarm.start, str):
        warn(
            "These readings have no times, so the alarm's rows cannot be found in data/raw, and no incident was "
            "logged. Log it with `plantwatch incident add`."
        )
    return find_alarm(store, alarm_id)


def _plain(text: str, what: str, limit: int) -> str:
    """`text` without control characters, which would break a CSV file or act on a terminal."""
    if len(text) > limit:
        raise PlantwatchError(f"The {what} has {len(text):,} characters. Shorten it to {limit:,}.")
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text.replace("\r\n", "\n")).strip()
