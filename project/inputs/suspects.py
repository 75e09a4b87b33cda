"""suspects.csv: the champion's alarms that no one has logged. They are kept out of the fit span.

Otherwise an unlogged fault would be learnt as normal. The file has the form of an incident log, and is the
user's to edit.
"""

from plantwatch.models.timeseries.history import History
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.sources.incidents import Incident, write_incidents


def add_suspects(project: Project, history: History, alarms: list[slice], note: str) -> int:
    """Add the alarms that overlap no entry in the file, so a repeated run adds nothing. Returns how many."""
    reader, times = ProjectReader.of(project), history.readings.index
    listed = reader.rows_listed_in(project.suspects, history)
    new = [
        Incident(times[rows.start], times[rows.stop - 1], note) for rows in alarms if not listed[rows].any()
    ]
    if new:
        write_incidents(project.suspects, [*reader.incidents_in(project.suspects, history), *new])
    return len(new)
