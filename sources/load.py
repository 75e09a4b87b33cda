"""From a plant's files to its history: read, merge, put on the grid, label.

Each file is read whole, which needs the file and about three copies of its table at 8 bytes a reading. So give a
long history as many files: beyond 512 MB, `init` and the pipeline merge them in a scratch file and not in memory.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import PlantwatchError, listed, suggest
from plantwatch.models.timeseries.history import UNKNOWN, History
from plantwatch.sources.disk_arrays import release
from plantwatch.sources.exports import read_export
from plantwatch.sources.exports.collected import has_collected_form, read_collected
from plantwatch.sources.exports.diagnostics import NoReadingsError
from plantwatch.sources.exports.multi_file import read_together
from plantwatch.sources.exports.sensor_names import name_by_file
from plantwatch.sources.files import find_files
from plantwatch.sources.grid import median_step, put_on_grid
from plantwatch.sources.incidents import label_rows, read_log
from plantwatch.sources.merge import is_zoned, merge, merge_decisions, times_of, unify_letter_case, values_of
from plantwatch.sources.settings import AUTO, IngestSettings, setting
from plantwatch.sources.table import LayoutData, Table

__all__ = ["FileSummary", "Loaded", "find_files", "join_tables", "load", "read_files", "read_table"]
_FEW_ROWS = 5  # too few to measure an interval


@dataclass(frozen=True)
class FileSummary:
    """What an input file held, which the merged history no longer shows."""

    name: str
    sensors: list[str]
    """The file's sensors. For a tall file this includes sensors logged on change that have no row in it."""
    first: float
    last: float
    """Seconds since 1970, or row numbers where there are no times."""
    interval_seconds: float | None
    """The median interval between rows, or None if they have no regular rate."""
    is_sparse: bool
    """Whether a line holds only some of the sensors."""


@dataclass(frozen=True)
class Loaded:
    """A plant's history, with the reader's notes, warnings and decisions."""

    history: History
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    decisions: dict[str, Any] = field(default_factory=dict)
    """How the files were read, as JSON values. Pass them as `remembered` to read later files the same way."""

    splits: dict[str, int] = field(default_factory=dict)
    """The rows at which `calibration`, `validation` and `test` start, where the data set has its own."""

    files: tuple[FileSummary, ...] = ()
    is_logged: Flags | None = None
    """Where there is a grid, False for each row that only bridges a gap."""


def read_table(path: Path, settings: IngestSettings, remembered: Mapping[str, Any] | None = None) -> Table:
    """Read one file or folder into a table, sorted by time, without putting it on the time grid."""
    data, skipped = read_files([path], find_files([path]), settings, remembered or {})
    if data.history is not None:
        return Table(data.history.readings, data.history.marks["label"], str(path))
    table = merge(data.tables, str(path))
    return replace(table, warnings=(*skipped, *table.warnings))


def load(
    paths: Sequence[Path],
    settings: IngestSettings,
    incidents: Path | None = None,
    remembered: Mapping[str, Any] | None = None,
) -> Loaded:
    """Read files and folders into a history on a regular time grid, labelled by the log `incidents` if given.

    `remembered` is `Loaded.decisions` from an earlier call.
    """
    remembered = remembered or {}
    log = incidents and os.path.realpath(incidents)
    files = [file for file in find_files(paths) if os.path.realpath(file) != log]
    data, skipped = read_files(paths, files, settings, remembered)
    if data.history is not None:
        loaded = Loaded(data.history)
    else:
        tables = unify_letter_case(data.tables, remembered.get("sensors", ()))
        loaded = join_tables(tables, listed(paths, 3), settings, remembered)
        loaded = replace(loaded, warnings=(*skipped, *loaded.warnings, *_changed_sensors(tables)))
        loaded = replace(loaded, files=_summarise_files(tables, loaded.decisions.get("held", ())))
    if incidents is not None:
        loaded = _labelled(loaded, incidents, settings)
    return replace(loaded, notes=_merge_notes(loaded.notes, files), splits=dict(data.splits))


def read_files(
    paths: Sequence[Path], files: list[Path], settings: IngestSettings, remembered: Mapping[str, Any]
) -> tuple[LayoutData, list[str]]:
    """Read `files`, which were found in `paths`, each into a table. Also returns why any was skipped."""
    if not files:
        raise PlantwatchError(
            f"{listed(paths)}: there are no files of readings. Put the plant's exports there."
        )
    if settings.layout == AUTO:
        tables, skipped = _read_exports(files, settings, remembered)
        return LayoutData(tables), skipped
    from plantwatch.sources.layouts import LAYOUTS

    if settings.layout not in LAYOUTS:
        raise PlantwatchError(
            f"{setting('layout')}: there is no layout '{settings.layout}'. {suggest(settings.layout, LAYOUTS)}"
        )
    return LAYOUTS[settings.layout](files, settings), []


def _read_exports(
    files: list[Path], settings: IngestSettings, remembered: Mapping[str, Any]
) -> tuple[list[Table], list[str]]:
    """Read the user's own files, and then the collected ones, which follow them in having a time zone or not."""
    tables: list[Table] = []
    skipped: list[str] = []
    if own := [file for file in files if not has_collected_form(file)]:
        tables, skipped = read_together(
            own, lambda file, known: read_export(file, settings, known), remembered
        )
        tables = name_by_file(tables, remembered)
    known = merge_decisions([*(table.decisions for table in tables), remembered])
    for file in filter(has_collected_form, files):
        zoned = {"zoned": is_zoned(tables[0])} if tables else {}
        try:
            tables.append(read_collected(file, settings, known | zoned))
        except NoReadingsError as error:
            if not tables and file == files[-1]:
                raise
            skipped.append(f"{error} It is left out.")
    return tables, skipped


def join_tables(
    tables: Sequence[Table], name: str, settings: IngestSettings, remembered: Mapping[str, Any]
) -> Loaded:
    """Merge tables into one history, on a time grid if they have times. `name` is for messages."""
    table = merge(tables, name)
    decisions = merge_decisions([remembered, table.decisions, {"sensors": list(table.readings.columns)}])
    if table.timed:
        grid = put_on_grid(table, settings, remembered, tables)
        notes, warnings = table.notes + grid.notes, table.warnings + grid.warnings
        return Loaded(
            grid.history,
            notes,
            warnings,
            merge_decisions([decisions, grid.decisions, {"zoned": is_zoned(table)}]),
            is_logged=grid.is_logged,
        )
    index = pd.RangeIndex(len(table.readings), name="time")
    marks = {
        "recording": np.repeat(np.arange(len(tables)), [len(each.readings) for each in tables]),
        "label": UNKNOWN if table.labels is None else table.labels.to_numpy(),
    }
    history = History(table.readings.set_axis(index), pd.DataFrame(marks, index=index))
    return Loaded(history, table.notes, table.warnings, decisions)


def _changed_sensors(tables: Sequence[Table]) -> list[str]:
    """Warnings that name the sensors which only earlier or only later files have."""
    if tables[0].timed:
        spans = [(times[0], times[-1]) for times in map(times_of, tables)]
    else:
        spans = [(place, place) for place in range(len(tables))]
    order = sorted(range(len(tables)), key=lambda place: spans[place])
    first = {sensor: place for place in reversed(order) for sensor in tables[place].readings}
    last = {
        sensor: place
        for place in sorted(order, key=lambda place: spans[place][1])
        for sensor in tables[place].readings
    }
    # Files that cover the same period with different sensors add and retire nothing.
    first_end, last_start = min(end for _, end in spans), max(start for start, _ in spans)
    warnings = []
    for place, table in enumerate(tables):
        if added := [s for s in table.readings if first[s] == place and spans[place][0] > first_end]:
            warnings.append(
                f"{table.name}: sensors added, which earlier files lack: {listed(added, 10)}. "
                "If one was renamed, give it one name in all files."
            )
        if retired := [s for s in table.readings if last[s] == place and spans[place][1] < last_start]:
            warnings.append(
                f"{table.name}: sensors retired, which later files lack: {listed(retired, 10)}. "
                f"To do without them, add them to {setting('ignore_columns')}."
            )
    return warnings


def _labelled(loaded: Loaded, path: Path, settings: IngestSettings) -> Loaded:
    history = loaded.history
    incidents, warnings = read_log(path, settings, loaded.decisions, history.readings.index)
    labels, outside = label_rows(history.readings.index, incidents)
    notes = [f"{path}: {len(incidents)} incidents give the labels, in place of any label column."]
    if outside:
        warnings.append(
            f"{path}: no row of the data lies in {len(outside)} of the incidents, which start at "
            f"{listed((incident.start for incident in outside), 3)}. Check their dates and zone."
        )
    return replace(
        loaded,
        history=replace(history, marks=history.marks.assign(label=labels)),
        notes=(*loaded.notes, *notes),
        warnings=(*loaded.warnings, *warnings),
    )


def _merge_notes(notes: Sequence[str], files: Sequence[Path]) -> tuple[str, ...]:
    """Merge notes that differ only in the file's name."""
    names = set(map(str, files))
    groups: dict[str, list[str]] = {}
    for note in notes:
        cuts = (place for place, char in enumerate(note) if char in ":," and note[:place] in names)
        cut = next(cuts, 0)
        groups.setdefault(note[cut:], []).append(note[:cut])
    return tuple(
        f"{named[0]} and {len(named) - 1} more{text}" if len(named) > 1 and named[0] else named[0] + text
        for text, named in groups.items()
    )


def _summarise_files(tables: Sequence[Table], held: Iterable[str]) -> tuple[FileSummary, ...]:
    """Summarise each table. `held` names the sensors that are logged on change or slowly."""
    summaries, rows = [], 0
    for table in tables:
        first, last, interval = float(rows), float(rows + len(table.readings) - 1), None
        rows += len(table.readings)
        if table.timed:
            times = times_of(table)
            first, last = times[0] / 1e6, times[-1] / 1e6
            if len(times) > _FEW_ROWS and not (table.sparse and held):
                interval = (median_step(times, values_of(table), table.sparse) or 0) / 1e6
                release()
        sensors = list(dict.fromkeys([*table.readings.columns, *(held if table.sparse else ())]))
        summaries.append(FileSummary(table.name, sensors, first, last, interval, bool(table.sparse)))
    return tuple(summaries)
