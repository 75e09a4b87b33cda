"""Adding to the project's log of incidents."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.inputs.raw_files import load_raw, new_files, read_facts
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.sources.incidents import Incident, parse_incident, read_incidents, write_incidents


def log_incident(project: Project, start: str, end: str, note: str) -> Incident:
    """Add an incident to the log, unless it is there already. Returns it as it was understood."""
    settings, facts = load_settings(project).ingest, read_facts(project)
    if facts and (project.incidents.exists() or not new_files(project)):
        history, decisions = StoredHistory(project.ingested).outline, facts["decisions"]
    else:
        loaded = load_raw(project, settings)
        history, decisions = loaded.history, loaded.decisions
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
        if not any((other.start, other.end) == (incident.start, incident.end) for other in known):
            _add(project, known, incident, lambda file: read_incidents(file, settings, decisions, index))
    if incident.end < index[0]:
        warn(f"The incident ends before the data begins, at {index[0]}. Check the dates.")
    return incident


def _add(
    project: Project, known: list[Incident], new: Incident, read: Callable[[Path], list[Incident]]
) -> None:
    """Append a line if the log's format allows it. Otherwise rewrite the log, and keep a copy of the old one."""
    theirs = project.incidents.read_bytes() if project.incidents.exists() else b""
    header = theirs.partition(b"\n")[0].strip()
    with replacing(project.incidents) as draft:
        if header.startswith(b"start,end,note"):
            write_incidents(draft, [new])
            line = draft.read_bytes().partition(b"\n")[2].removesuffix(b"\n") + b"," * (
                header.count(b",") - 2
            )
            draft.write_bytes(b"\n".join([theirs.rstrip(b"\r\n"), line, b""]))
            with suppress(PlantwatchError):
                if read(draft) == [*known, new]:
                    return
        write_incidents(draft, [*known, new])
        if not theirs:
            return
        kept = project.root / f"incidents-{datetime.now():%Y%m%d-%H%M%S}.csv"
        kept.write_bytes(theirs)
    log.info(
        f"The log was rewritten, with the columns start, end and note. The old one is kept as {kept.name}."
    )
