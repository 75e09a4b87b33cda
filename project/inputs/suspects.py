"""suspects.csv: the champion's alarms that no one has logged. They are kept out of the fit span.

Otherwise an unlogged fault would be learnt as normal. The file has the form of an incident log, and is the
user's to edit.
"""

import re
from dataclasses import dataclass

from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.timeseries.history import UNKNOWN, History
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.sources.incidents import Incident, write_incidents


@dataclass(frozen=True)
class AlarmReview:
    """The champion's alarms on new rows outside logged incidents."""

    rate: float | None
    """The share of those rows that are in alarm. None if there are no such rows."""
    has_changed: bool
    """Whether the rate is so high that the plant seems to have changed. There are then no suspects."""
    suspects: list[slice]


def review_alarms(history: History, alarm: Flags, unlogged: Flags, max_share: float) -> AlarmReview:
    """Choose the suspects: the alarms on `unlogged` rows whose label is UNKNOWN."""
    rate = float(alarm[unlogged].mean()) if unlogged.any() else None
    if rate is not None and rate > max_share:
        return AlarmReview(rate, True, [])
    return AlarmReview(
        rate, False, episodes(alarm & unlogged & (history.labels == UNKNOWN), history.recording)
    )


def alarm_note(monitor: str) -> str:
    """The note that marks a line as an alarm of `monitor`. The gate recognises the champion's own alarms by it."""
    return f"alarm of {monitor}"


def is_alarm_of(detector: str, note: str) -> bool:
    """Whether `note` holds the `alarm_note` of any version of `detector`."""
    return re.search(rf"{re.escape(alarm_note(detector))}(?![\w-])", note) is not None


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
