"""Changes the project's log of incidents, and leaves its other lines as they are.

The verdict `fault` adds a line whose note ends with a mark that names the alarm. A person may correct such a line. One
that is missing is written again, since an older or a newly exported log lacks it too.
"""

import csv
import io
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from filelock import FileLock

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import content_of, replacing, write_bytes
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.inputs.raw_files import load_raw, read_facts
from plantwatch.project.inputs.suspects import alarm_note
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.sources.csv_output import format_time, guard
from plantwatch.sources.incidents import Incident, parse_incident, read_incidents, write_incidents
from plantwatch.store.alarms import select_alarms
from plantwatch.store.database import Store
from plantwatch.store.verdicts import FAULT, StoredVerdict, save_version, standing_verdicts, verdict_versions

_MARK = re.compile(r"\[verdict on (\S+)\]")


def log_incident(project: Project, start: str, end: str, note: str) -> Incident:
    """Add an incident to the log, unless it is there already. Returns it as it was understood."""
    incidents = IncidentLog(project)
    incident = incidents.parse(start, end, note)
    with incidents.lock:
        incidents.change(incidents.read(), [], [incident])
    if incident.end < incidents.index[0]:
        warn(f"The incident ends before the data begins, at {incidents.index[0]}. Check the dates.")
    return incident


class IncidentLog:
    """incidents.csv, whose times are read as those of the data are. Hold `lock` from `read` to `change`."""

    def __init__(self, project: Project) -> None:
        self._project, self._file = project, project.incidents
        self.lock = FileLock(project.state / "incidents.lock")
        self._settings = load_settings(project).ingest
        # Without a log the labels count, and the ingested ones may come from a log that was deleted since.
        if self._file.exists() and (facts := read_facts(project)):
            self._history, self._decisions = StoredHistory(project.ingested).outline, facts["decisions"]
        else:
            loaded = load_raw(project, self._settings)
            self._history, self._decisions = loaded.history, loaded.decisions
        self.index = self._history.readings.index

    def parse(self, start: str, end: str, note: str) -> Incident:
        return parse_incident(start, end, note, self._settings, self._decisions, self.index)

    def read(self, unfinished: Iterable[Incident] = ()) -> list[Incident]:
        """The incidents. If the file ends in the middle of the line of one in `unfinished`, that part is removed."""
        if not self._file.exists():  # a log replaces label columns wholly, so it begins with what they said
            labelled = episodes(self._history.labels == INCIDENT, self._history.recording)
            index, note = self.index, "from a label column"
            return [Incident(index[rows.start], index[rows.stop - 1], note) for rows in labelled]
        whole, mark, rest = self._file.read_bytes().rpartition(b"\n")
        if rest and any(line != rest and line.startswith(rest) for line in map(_as_line, unfinished)):
            write_bytes(self._file, whole + mark)
        return self._read(self._file)

    def change(self, known: list[Incident], removed: list[Incident], added: Iterable[Incident]) -> None:
        """Remove some of the incidents that `read` gave, and append those of `added` whose times are not there.

        If the log's format does not allow that, it is rewritten, and a copy of the old one is kept.
        """
        kept = [each for each in known if each not in removed]
        times = {(each.start, each.end) for each in kept}
        new = [each for each in added if (each.start, each.end) not in times]
        if not (new or removed):
            return
        theirs, notes = content_of(self._file), [each.note.rpartition(" [")[2] for each in removed]
        header = theirs.partition(b"\n")[0].strip()
        with replacing(self._file) as draft:
            if header.startswith(b"start,end,note"):
                lines = theirs.rstrip(b"\r\n").split(b"\n")
                lines = [line for line in lines if not any(note.encode() in line for note in notes)]
                lines += [_as_line(each) + b"," * (header.count(b",") - 2) for each in new]
                draft.write_bytes(b"\n".join([*lines, b""]))
                with suppress(PlantwatchError):
                    if self._read(draft) == [*kept, *new]:
                        return
            write_incidents(draft, [*kept, *new])
            if theirs:
                copy = self._project.root / f"incidents-{datetime.now():%Y%m%d-%H%M%S}.csv"
                copy.write_bytes(theirs)
                old = f"The old one is kept as {copy.name}."
                log.info(f"The log was rewritten, with the columns start, end and note. {old}")
            elif kept:
                count = counted(len(kept), "incident")
                log.info(f"The log now replaces the label columns. It begins with their {count}.")

    def _read(self, file: Path) -> list[Incident]:
        return read_incidents(file, self._settings, self._decisions, self.index)


def _as_line(incident: Incident) -> bytes:
    text = io.StringIO()
    cells = [format_time(incident.start), format_time(incident.end), guard(incident.note)]
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue().encode()


def sync_incidents(project: Project, store: Store, always_read: bool = False) -> None:
    """Take corrections of the marked lines into the store, and have one line for each fault that stands.

    Reading the log is slow, so without `always_read` it is left alone if no verdict concerns it.
    """
    standing, content = standing_verdicts(store), content_of(project.incidents)
    faults = [each for each in verdict_versions(store) if _is_logged(each)]
    ids = {id.encode() for id in standing}
    if not (faults or (content and always_read) or ids & set(re.findall(_MARK.pattern.encode(), content))):
        return
    incidents = IncidentLog(project)
    with incidents.lock:
        wanted = {id: _incident(incidents, store, each) for id, each in standing.items() if _is_logged(each)}
        known = incidents.read(unfinished=wanted.values())
        for found in known:
            if (id := _alarm_of(found.note)) in wanted and found != wanted[id]:
                former = (_incident(incidents, store, each) for each in faults if each.line.alarm == id)
                if found not in former:
                    corrected = (format_time(found.start), format_time(found.end), found.note)
                    save_version(store, replace(standing[id], incident=corrected))
                    wanted[id] = found
        stale = [each for each in known if _alarm_of(each.note) in standing and each not in wanted.values()]
        incidents.change(known, stale, wanted.values())


def _is_logged(verdict: StoredVerdict) -> bool:
    return verdict.line.verdict == FAULT and verdict.line.has_times


def _alarm_of(note: str) -> str:
    """The alarm whose mark comes last in a note, or ""."""
    return ["", *_MARK.findall(note)][-1]


def _incident(incidents: IncidentLog, store: Store, verdict: StoredVerdict) -> Incident:
    """The note tells the gate whose alarm it was."""
    if verdict.incident:
        return incidents.parse(*verdict.incident)
    line = verdict.line
    whose = [f"({alarm_note(each.detector)})" for each in select_alarms(store, "WHERE id = ?", (line.alarm,))]
    note = " ".join([*line.note.split(), *whose, f"[verdict on {line.alarm}]"])
    return incidents.parse(line.start, line.end, note)
