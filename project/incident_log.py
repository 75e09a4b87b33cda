"""Adding to the project's log of incidents."""

from filelock import FileLock

from plantwatch.models.arrays import episodes
from plantwatch.models.errors import counted
from plantwatch.models.history import INCIDENT
from plantwatch.project.folder import Project
from plantwatch.project.histories import StoredHistory
from plantwatch.project.raw import load_raw, new_files, read_facts
from plantwatch.project.settings import load_settings
from plantwatch.sources.incidents import Incident, parse_incident, read_incidents, write_incidents


def log_incident(project: Project, start: str, end: str, note: str) -> tuple[Incident, list[str]]:
    """The incident as it was understood, and notes for the user. Logging one twice adds nothing."""
    settings, facts = load_settings(project).ingest, read_facts(project)
    if facts and (project.incidents.exists() or not new_files(project)):
        history, decisions = StoredHistory(project.ingested).outline, facts["decisions"]
    else:
        loaded = load_raw(project, settings)
        history, decisions = loaded.history, loaded.decisions
    index, notes = history.readings.index, []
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
                notes.append(
                    f"The log now replaces the label columns. It begins with their {counted(len(known), 'incident')}."
                )
        if not any((other.start, other.end) == (incident.start, incident.end) for other in known):
            write_incidents(project.incidents, [*known, incident])
    if incident.end < index[0]:
        notes.append(f"Warning: it ends before the data begins, at {index[0]}. Check the dates.")
    return incident, notes
