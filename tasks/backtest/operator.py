"""A simulated operator, who gives each alarm the verdict that the labels of its own rows call for.

- `new-normal`, as soon as an alarm has lasted 100 rows outside any incident. It takes effect from the next row.
- `fault`, for an alarm that met an incident, and `false` for one that ended without. They take effect at the next
  retraining.

This operator judges every alarm and never errs, which no real one does. An unlogged fault is called normal. `arima`
gets verdicts on its own alarms too.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from plantwatch.models.alarms.events import alarm_rows
from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.files import write_bytes
from plantwatch.models.feedback import with_levels, with_verdicts
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.project.inputs.answered_alarms import answered_alarms
from plantwatch.project.inputs.suspects import alarm_note
from plantwatch.project.inputs.verdict_log import readings_file, write_verdicts
from plantwatch.project.paths import Project
from plantwatch.sources.csv_output import format_time
from plantwatch.sources.incidents import Incident
from plantwatch.store.rows import ROWS_AFTER, ROWS_BEFORE
from plantwatch.store.verdicts import FALSE, FAULT, NEW_NORMAL, AlarmReadings, VerdictLine

LASTING_ROWS = 100  # this many rows of one alarm, with no incident among them, are called the new normal


@dataclass
class Operator:
    """Never errs, and never looks at a later row. `history` must have the true labels."""

    scratch: Project
    """Where its verdicts are written."""
    name: str
    lines: list[VerdictLine] = field(default_factory=list)
    faults: list[Incident] = field(default_factory=list)
    """The alarms that met an incident, each with the note that names its detector."""

    def lasting_alarm(self, history: History, first: int, alarm: Flags, merge_rows: int) -> slice | None:
        """The rows so far of the first alarm that lasts outside incidents. `alarm` begins at the row `first`."""
        period = slice(first, first + len(alarm))
        is_faulty = history.labels[period] == INCIDENT
        raised = alarm & ~is_faulty
        for rows in alarm_rows(raised, history.recording[period] + np.cumsum(is_faulty), merge_rows):
            if len(found := np.flatnonzero(raised[rows])) >= LASTING_ROWS:
                return slice(first + rows.start, first + rows.start + int(found[LASTING_ROWS - 1]) + 1)
        return None

    def call_new_normal(self, history: History, rows: slice) -> None:
        self._give(NEW_NORMAL, history, rows, rows.stop)

    def review(self, history: History, first: int, alarm: Flags, monitor: Monitor) -> None:
        """Judge a period's alarms at its end. One that is still open, and has met no incident, gets no verdict."""
        stop, merge_rows, index = first + len(alarm), monitor.alarms.merge_rows, history.marks.index
        for found in alarm_rows(alarm, history.recording[first:stop], merge_rows):
            rows = slice(first + found.start, first + found.stop)
            if (history.labels[rows] == INCIDENT).any():
                note = alarm_note(monitor.detector)
                self.faults.append(Incident(index[rows.start], index[rows.stop - 1], note))
            elif rows.stop + merge_rows < stop:
                self._give(FALSE, history, rows, min(stop, rows.stop + ROWS_AFTER))

    def with_new_normals(self, monitor: Monitor) -> Monitor:
        """`monitor` as `watch` would use it."""
        return replace(monitor, scorer=with_levels(monitor.scorer, answered_alarms(self.scratch.raw)))

    def retrained(self, monitor: Monitor, project: Project) -> Monitor:
        """`monitor`, which was trained with the verdicts of `project`, with this operator's verdicts as well."""
        answered = [*answered_alarms(project.raw), *answered_alarms(self.scratch.raw)]
        return replace(monitor, scorer=with_verdicts(monitor.scorer, answered))

    def noted(self, incidents: list[Incident]) -> list[Incident]:
        """The logged incidents, each with the notes that the verdict `fault` would have given it."""
        noted = []
        for each in incidents:
            notes = {own.note for own in self.faults if own.start <= each.end and each.start <= own.end}
            noted.append(replace(each, note=" ".join([each.note, *sorted(notes)]).strip()))
        return noted

    def counts(self) -> dict[str, int]:
        """How often each verdict was given."""
        given = [line.verdict for line in self.lines]
        return {FAULT: len(self.faults), FALSE: given.count(FALSE), NEW_NORMAL: given.count(NEW_NORMAL)}

    def _give(self, verdict: str, history: History, rows: slice, stop: int) -> None:
        index, id = history.marks.index, f"{self.name}-{len(self.lines) + 1}"
        numbers = index.to_numpy() if history.step is None else index.as_unit("ns").asi8
        kept = slice(max(0, rows.start - ROWS_BEFORE), stop)
        values, span = history.readings.iloc[kept].to_numpy(), (numbers[rows.start], numbers[rows.stop - 1])
        readings = AlarmReadings(tuple(history.sensors), numbers[kept], values, span)
        write_bytes(readings_file(self.scratch.raw, id), readings.as_bytes())
        start, end = (str(format_time(index[row])) for row in (rows.start, rows.stop - 1))
        self.lines.append(VerdictLine(id, verdict, start, end, self.name, "1970-01-01T00:00:00+00:00"))
        write_verdicts(self.scratch.verdicts, self.lines)
