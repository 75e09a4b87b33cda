"""A project's raw data and incident log, as they were known at any earlier time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Ints, stretches
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, History
from plantwatch.project.inputs.raw_files import raw_paths
from plantwatch.project.paths import Project
from plantwatch.sources.incidents import Incident, label_rows, read_incidents
from plantwatch.sources.load import Loaded, join_tables, read_files
from plantwatch.sources.merge import unify_letter_case
from plantwatch.sources.settings import IngestSettings
from plantwatch.sources.table import Table


class Past:
    """Parses the files once. The time grid is chosen again for each earlier time, from the rows before it.

    A `cut` is a time, or a row number in data without times. The rows before it are known.
    """

    def __init__(self, project: Project, settings: IngestSettings) -> None:
        self._settings, paths = settings, raw_paths(project)
        data, _ = read_files(paths, paths, settings, {})
        self._tables = unify_letter_case(data.tables)
        whole = self._joined(self._tables) if data.history is None else Loaded(data.history)
        if whole.history.beat:
            raise PlantwatchError(
                "`backtest` does not take ECG, whose records do not follow each other in time."
            )
        self.history, self.decisions = whole.history, whole.decisions
        """All rows, with the labels of the files' own label columns; and how they were read."""
        self._log: list[Incident] | None = None
        if project.incidents.exists():
            self._log = read_incidents(project.incidents, settings, self.decisions, self.history.marks.index)

    def before(self, cut: Any) -> Loaded:
        """What `ingest` would have made just before `cut`. Incidents that had not ended are not labelled."""
        loaded = Loaded(self.history, decisions=self.decisions)
        if self.history.step is not None:
            tables = (_table_before(table, cut) for table in self._tables)
            if not (known := [table for table in tables if table.readings.size]):
                raise PlantwatchError("No sensor has a reading yet.")
            loaded = self._joined(known)
        history = loaded.history.take(loaded.history.marks.index < cut)
        history = replace(history, readings=history.readings.dropna(axis="columns", how="all"))
        return replace(loaded, history=self.labelled(history, cut))

    def on_grid(self, decisions: Mapping[str, Any]) -> History:
        """All rows, on the time grid that `before` chose with these `decisions`."""
        if all(decisions.get(key) == self.decisions.get(key) for key in ("step_us", "phase_us", "held")):
            return self.history
        # Later rows must not change which sensors hold their last reading. So the others get a hold of 0 steps.
        held = dict.fromkeys(self.history.sensors, 0) | decisions["held"]
        return self._joined(self._tables, {**decisions, "held": held}).history

    def incidents_before(self, cut: Any) -> list[Incident] | None:
        """The logged incidents that had ended before `cut`. None if the project has no log."""
        return self._log and [incident for incident in self._log if incident.end < cut]

    def labels(self, history: History, cut: Any = None) -> Ints:
        """The labels of rows that end at `cut`, as known then. Without a `cut`, as known today."""
        incidents = self._log if cut is None else self.incidents_before(cut)
        if incidents is not None:
            return label_rows(history.marks.index, incidents)[0]
        labels = history.labels.copy()
        if cut is not None and len(labels) and labels[-1] == INCIDENT:  # no row shows yet that it has ended
            start = stretches(labels)[-1].start
            labels[start:] = labels[start - 1] if start else NORMAL
        return labels

    def labelled(self, history: History, cut: Any = None) -> History:
        return replace(history, marks=history.marks.assign(label=self.labels(history, cut)))

    def _joined(self, tables: list[Table], decisions: Mapping[str, Any] | None = None) -> Loaded:
        return join_tables(tables, "data/raw", self._settings, decisions or {})


def _table_before(table: Table, cut: Any) -> Table:
    """The rows of `table` before `cut`, without the sensors that had logged nothing by then."""
    rows = slice(int(table.readings.index.searchsorted(cut)))
    readings = table.readings.iloc[rows]
    logged = np.flatnonzero(readings.notna().any())
    return replace(
        table,
        readings=readings.iloc[:, logged],
        labels=None if table.labels is None else table.labels.iloc[rows],
        spoilt=None if table.spoilt is None else table.spoilt.iloc[rows, logged],
    )
