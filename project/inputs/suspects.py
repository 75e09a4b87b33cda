"""suspects.csv: the champion's alarms that no one has logged. They are kept out of the fit span.

Otherwise an unlogged fault would be learnt as normal. The file has the form of an incident log, and is the
user's to edit. A verdict that calls an alarm normal takes its line out, and an undo puts it back. Only lines that
`retrain` wrote are moved. The user's own lines stay as they are, byte for byte.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.core.files import content_of, write_bytes
from plantwatch.models.timeseries.history import UNKNOWN, History
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.sources.incidents import Incident, write_incidents
from plantwatch.store.verdicts import VerdictLine, cleared_suspects, save_cleared, standing_verdicts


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
    suspected = alarm & unlogged & (history.labels == UNKNOWN)
    return AlarmReview(rate, False, episodes(suspected, history.recording))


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


_WRITTEN_BY_RETRAIN = re.compile(rf"([^,]+),([^,]+),{alarm_note('')}\w+( \(version \d+\))?".encode())


def clear_suspects(project: Project, verdicts: Iterable[VerdictLine] | None = None) -> int:
    """Move the suspects that lie within a `false` or `new-normal` verdict aside, and all others back.

    The verdicts are by default those of the store. Returns how many suspects were moved aside.
    """
    store = store_of(project, plant="")
    if verdicts is None:
        verdicts = (each.line for each in standing_verdicts(store).values())
    normal = [
        (datetime.fromisoformat(line.start), datetime.fromisoformat(line.end))
        for line in verdicts
        if line.says_normal and line.has_times
    ]

    def is_cleared(line: bytes) -> bool:
        with suppress(ValueError, TypeError):  # not such times as `retrain` writes
            if match := _WRITTEN_BY_RETRAIN.fullmatch(line.rstrip(b"\r")):
                start, end = (datetime.fromisoformat(time.decode()) for time in match.group(1, 2))
                return any(first <= start and end <= last for first, last in normal)
        return False

    text = content_of(project.suspects)
    listed = text.removesuffix(b"\n").split(b"\n") if text else []
    leaving = [line for line in listed if is_cleared(line)]
    returning = [line for line in cleared_suspects(store) if not is_cleared(line)]
    if leaving or returning:
        save_cleared(store, leaving)  # a line reaches its new place first, so that a kill loses none
        staying = [line for line in listed if line not in leaving] or [b"start,end,note"]
        staying += [line for line in returning if line not in staying]
        write_bytes(project.suspects, b"\n".join([*staying, b""]))
        save_cleared(store, returning, is_cleared=False)
    return len(leaving)
