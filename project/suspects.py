"""suspects.csv: the champion's alarms that no one has logged. They are kept out of the fit span.

Otherwise an unlogged fault would be learnt as normal. The file has the form of an incident log, and is the
user's to edit.
"""

from pathlib import Path
from typing import Any

import numpy as np

from plantwatch.models.arrays import Flags
from plantwatch.models.history import INCIDENT, History
from plantwatch.project.folder import Project
from plantwatch.sources.incidents import Incident, label_rows, read_incidents, write_incidents
from plantwatch.sources.settings import IngestSettings


def rows_listed_in(
    log: Path,
    history: History,
    settings: IngestSettings | None = None,
    decisions: dict[str, Any] | None = None,
) -> Flags:
    if not log.exists():
        return np.zeros(len(history), dtype=bool)
    index = history.readings.index
    return label_rows(index, read_incidents(log, settings, decisions, index))[0] == INCIDENT


def add_suspects(project: Project, history: History, alarms: list[slice], note: str) -> int:
    """Add the alarms that touch none in the file, so that a repeated run adds nothing. Returns how many."""
    listed, times = rows_listed_in(project.suspects, history), history.readings.index
    new = [
        Incident(times[rows.start], times[rows.stop - 1], note) for rows in alarms if not listed[rows].any()
    ]
    if new:
        write_incidents(project.suspects, [*read_incidents(project.suspects, index=times), *new])
    return len(new)
