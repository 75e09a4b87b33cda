"""Adding to the project's log of incidents, and taking back what a verdict added."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.inputs.raw_files import load_raw, new_files, read_facts
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.sources.incidents import Incident, parse_incident, read_incidents, write_incidents
from plantwatch.sources.settings import IngestSettings

Read = Callable[[Path], list[Incident]]


def log_incident(project: Project, start: str, end: str, note: str, mark: str | None = None) -> Incident:
    """Add an incident to the log, unless it is there already. Returns it as it was understood.

    It takes the place of any line whose note ends with `mark`.
    """
    settings, history, decisions = _how_data_is_read(project)
    index = history.readings.index
    incident = parse_incident(start, end, note, settings, decisions, index)
    with FileLock(project.state / "incidents.lock"):
        if project.incidents.exists():
            known = read_incidents(project.incidents, settings, decisions, index)
        else:  # a log replaces label columns wholly, so it must begin with what they said
            labelled = episodes(history.labels == INCIDENT, history.recording)
            known = [
                Incident(index[rows.start], index[rows.stop - 1], "from a label column") for rows in labelled
            ]
            if known:
                log.info(
                    f"The log now replaces the label columns. It begins with their {counted(len(known), 'incident')}."
                )
        others = _without(known, mark)
        is_there = any((other.start, other.end) == (incident.start, incident.end) for other in others)
        new = [] if is_there else [incident]
        if new or others != known:
            _change(project, others, new, mark, lambda file: read_incidents(file, settings, decisions, index))
    if incident.end < index[0]:
        warn(f"The incident ends before the data begins, at {index[0]}. Check the dates.")
    return incident


def remove_incident(project: Project, mark: str) -> None:
    """Remove the lines whose note ends with `mark`."""
    if not project.incidents.exists():
        return
    settings, history, decisions = _how_data_is_read(project)

    def read(file: Path) -> list[Incident]:
        return read_incidents(file, settings, decisions, history.readings.index)

    with FileLock(project.state / "incidents.lock"):
        known = read(project.incidents)
        if (others := _without(known, mark)) != known:
            _change(project, others, [], mark, read)


def _how_data_is_read(project: Project) -> tuple[IngestSettings, History, dict[str, Any]]:
    settings, facts = load_settings(project).ingest, read_facts(project)
    if facts and (project.incidents.exists() or not new_files(project)):
        return settings, StoredHistory(project.ingested).outline, facts["decisions"]
    loaded = load_raw(project, settings)
    return settings, loaded.history, loaded.decisions


def _without(incidents: list[Incident], mark: str | None) -> list[Incident]:
    return [each for each in incidents if mark is None or not each.note.endswith(mark)]


def _change(
    project: Project, kept: list[Incident], new: list[Incident], mark: str | None, read: Read
) -> None:
    """Drop the line with `mark` and append those of `new`, if the log's format allows it.

    Otherwise rewrite the log, and keep a copy of the old one.
    """
    theirs = project.incidents.read_bytes() if project.incidents.exists() else b""
    header = theirs.partition(b"\n")[0].strip()
    with replacing(project.incidents) as draft:
        if header.startswith(b"start,end,note"):
            lines = theirs.rstrip(b"\r\n").split(b"\n")
            lines = [line for line in lines if mark is None or mark.encode() not in line]
            for incident in new:
                write_incidents(draft, [incident])
                line = draft.read_bytes().partition(b"\n")[2].removesuffix(b"\n")
                lines.append(line + b"," * (header.count(b",") - 2))
            draft.write_bytes(b"\n".join([*lines, b""]))
            with suppress(PlantwatchError):
                if read(draft) == [*kept, *new]:
                    return
        write_incidents(draft, [*kept, *new])
        if not theirs:
            return
        copy = project.root / f"incidents-{datetime.now():%Y%m%d-%H%M%S}.csv"
        copy.write_bytes(theirs)
    log.info(
        f"The log was rewritten, with the columns start, end and note. The old one is kept as {copy.name}."
    )
