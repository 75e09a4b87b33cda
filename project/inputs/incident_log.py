"""Changes the project's log of incidents, and leaves its other lines as they are."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.inputs.raw_files import load_raw, read_facts
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.sources.csv_output import format_time, guard
from plantwatch.sources.incidents import Incident, parse_incident, read_incidents, write_incidents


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
        if (
            not self._file.exists()
        ):  # a log replaces label columns wholly, so it must begin with what they said
            labelled = episodes(self._history.labels == INCIDENT, self._history.recording)
            return [
                Incident(self.index[rows.start], self.index[rows.stop - 1], "from a label column")
                for rows in labelled
            ]
        whole, mark, rest = self._file.read_bytes().rpartition(b"\n")
        if rest and any(line != rest and line.startswith(rest) for line in map(_as_line, unfinished)):
            with replacing(self._file) as draft:
                draft.write_bytes(whole + mark)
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
        theirs = self._file.read_bytes() if self._file.exists() else b""
        header, notes = (
            theirs.partition(b"\n")[0].strip(),
            [each.note.rpartition(" [")[2] for each in removed],
        )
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
                log.info(
                    f"The log was rewritten, with the columns start, end and note. The old one is kept as {copy.name}."
                )
            elif kept:
                log.info(
                    f"The log now replaces the label columns. It begins with their {counted(len(kept), 'incident')}."
                )

    def _read(self, file: Path) -> list[Incident]:
        return read_incidents(file, self._settings, self._decisions, self.index)


def _as_line(incident: Incident) -> bytes:
    text = io.StringIO()
    cells = [format_time(incident.start), format_time(incident.end), guard(incident.note)]
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue().encode()
