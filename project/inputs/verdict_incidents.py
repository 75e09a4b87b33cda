"""The lines of incidents.csv that the verdict `fault` adds. Each note ends with a mark that names the alarm.

A person may correct such a line. One that is missing is written again, since an older or a newly exported log lacks
it too.
"""

import re
from dataclasses import replace

from plantwatch.project.inputs.incident_log import IncidentLog
from plantwatch.project.inputs.suspects import alarm_note
from plantwatch.project.paths import Project
from plantwatch.sources.csv_output import format_time
from plantwatch.sources.incidents import Incident
from plantwatch.store.alarms import select_alarms
from plantwatch.store.database import Store
from plantwatch.store.verdicts import FAULT, StoredVerdict, save_version, standing_verdicts, verdict_versions

_MARK = re.compile(r"\[verdict on (\S+)\]")


def sync_incidents(project: Project, store: Store, always_read: bool = False) -> None:
    """Take corrections of the marked lines into the store, and have one line for each fault that stands.

    Reading the log is slow, so without `always_read` it is left alone if no verdict concerns it.
    """
    standing, faults = (
        standing_verdicts(store),
        [each for each in verdict_versions(store) if _is_logged(each)],
    )
    ids = {id.encode() for id in standing}
    content = project.incidents.read_bytes() if project.incidents.exists() else b""
    if not (faults or (content and always_read) or ids & set(re.findall(_MARK.pattern.encode(), content))):
        return
    log = IncidentLog(project)
    with log.lock:
        wanted = {id: _incident(log, store, each) for id, each in standing.items() if _is_logged(each)}
        known = log.read(unfinished=wanted.values())
        for found in known:
            if (id := _alarm_of(found.note)) in wanted and found != wanted[id]:
                former = (_incident(log, store, each) for each in faults if each.line.alarm == id)
                if found not in former:
                    corrected = (format_time(found.start), format_time(found.end), found.note)
                    save_version(store, replace(standing[id], incident=corrected))
                    wanted[id] = found
        stale = [each for each in known if _alarm_of(each.note) in standing and each not in wanted.values()]
        log.change(known, stale, wanted.values())


def _is_logged(verdict: StoredVerdict) -> bool:
    return verdict.line.verdict == FAULT and verdict.line.has_times


def _alarm_of(note: str) -> str:
    """The alarm whose mark comes last in a note, or ""."""
    return ["", *_MARK.findall(note)][-1]


def _incident(log: IncidentLog, store: Store, verdict: StoredVerdict) -> Incident:
    """The note tells the gate whose alarm it was."""
    if verdict.incident:
        return log.parse(*verdict.incident)
    line = verdict.line
    whose = [
        f"({alarm_note(alarm.detector)})" for alarm in select_alarms(store, "WHERE id = ?", (line.alarm,))
    ]
    return log.parse(
        line.start, line.end, " ".join([*line.note.split(), *whose, f"[verdict on {line.alarm}]"])
    )
