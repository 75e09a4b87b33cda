"""iTrust's water testbeds, SWaT and WADI: a long file of normal running, then one with attacks.

Pass both files. A file belongs to the test span if its name contains "attack" or its labels mark one.

SWaT is read as CSV or xlsx with day-first dates. A banner row, spaces round names and the label `A ttack` do no
harm. A file with "normal" in its name loses its first six hours (21,600 rows), in which the plant starts up, as in
the papers.

WADI's dates are month-first. Title lines, the path before each tag and columns that are empty in all files are
dropped. The 2017 attack file has no labels, so pass `--incidents`. In the 2019 release −1 marks an attack, and the
times lack their hours, so the rows are counted and each file is one recording.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.errors import listed
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources.exports import read_export
from plantwatch.sources.grid import put_on_grid
from plantwatch.sources.layouts.file_search import with_suffix
from plantwatch.sources.layouts.numeric_files import noted, select_sensors, train_then_test, without_ignored
from plantwatch.sources.merge import merge
from plantwatch.sources.settings import AUTO, IngestSettings, names
from plantwatch.sources.table import LayoutData, Table

START_UP = pd.Timedelta(seconds=21_600)  # SWaT starts with empty tanks

_SUFFIXES = (".csv", ".xlsx", ".gz", ".zip", ".parquet")
_WADI_HEADER = re.compile(r"\W*row\W+date\W+time\W", re.IGNORECASE)
_WITHOUT_HOURS = re.compile(r"[^,;]*[,;][^,;]*[,;]\W*\d\d?:\d\d\.\d+\W")


def read_swat(path: Path, settings: IngestSettings | None = None) -> Table:
    """Read one SWaT file. A file with "normal" in its name loses its first six hours of start-up, as in the papers."""
    table = read_export(path, _unless_set(settings or IngestSettings(), date_order="dmy"))
    if not table.timed or "normal" not in path.name.lower() or _has_attacks(path, table):
        return table
    keep = table.readings.index >= table.readings.index[0] + START_UP
    if not keep.any():
        return table
    return replace(
        noted(table, f"{path}: the first six hours ({(~keep).sum():,} rows) are start-up, and left out."),
        readings=table.readings[keep],
        labels=None if table.labels is None else table.labels[keep],
        spoilt=None if table.spoilt is None else table.spoilt[keep],
    )


def read_wadi(path: Path, settings: IngestSettings | None = None, timed: bool = True) -> Table:
    """Read one WADI file of either release. The 2019 times lack their hours, so those rows are only counted."""
    settings = settings or IngestSettings()
    header, has_hours = _wadi_head(path)
    settings = _unless_set(settings, date_order="mdy", header_row=header or AUTO)
    ignored = (*names(settings.ignore_columns), "Row")
    if not (timed and has_hours):
        settings, ignored = _unless_set(settings, time_column=()), (*ignored, "Date", "Time")
    table = read_export(path, settings.model_copy(update={"ignore_columns": ignored}))
    tags = {name: name.rpartition("\\")[2].strip() for name in table.readings}
    if len(set(tags.values())) == len(tags):
        table = table.renamed(tags)
    if not has_hours:
        table = noted(table, f"{path}: the times have no hours, so rows are counted.")
    return without_ignored(table, settings)


def read_swat_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    files = with_suffix(files, _SUFFIXES, "SWaT's normal and attack files, as CSV or xlsx")
    return _normal_then_attacks({file: read_swat(file, settings) for file in files}, settings)


def read_wadi_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    files = with_suffix(files, _SUFFIXES, "WADI's 14-day and attack files, as CSV")
    timed = all(_wadi_head(file)[1] for file in files)
    tables = {file: read_wadi(file, settings, timed) for file in files}
    logged = {name for table in tables.values() for name in table.readings.dropna(axis=1, how="all")}
    for file, table in tables.items():
        if logged and (empty := [name for name in table.readings if name not in logged]):
            tables[file] = replace(
                select_sensors(table, [name for name in table.readings if name in logged]),
                notes=(*table.notes, f"{file}: empty columns are left out: {listed(empty)}."),
                warnings=tuple(text for text in table.warnings if "without a single reading" not in text),
            )
    return _normal_then_attacks(tables, settings)


def _unless_set(settings: IngestSettings, **known: Any) -> IngestSettings:
    return settings.model_copy(update={key: known[key] for key in known if getattr(settings, key) == AUTO})


def _wadi_head(path: Path) -> tuple[int | None, bool]:
    """The header's line, and whether the times under it have hours."""
    try:
        with path.open(encoding="utf-8", errors="replace") as text:
            lines = text.read(200_000).splitlines()
    except OSError:  # the reader says why
        lines = []
    for number, line in enumerate(lines[:-1], 1):
        if _WADI_HEADER.match(line):
            return number, not _WITHOUT_HOURS.match(lines[number])
    return None, True


def _has_attacks(path: Path, table: Table) -> bool:
    return "attack" in path.name.lower() or (table.labels is not None and (table.labels == INCIDENT).any())


def _normal_then_attacks(tables: dict[Path, Table], settings: IngestSettings) -> LayoutData:
    test = [table for file, table in tables.items() if _has_attacks(file, table)]
    training = [table for file, table in tables.items() if not _has_attacks(file, table)]
    if not training or not test:
        return LayoutData([*training, *test])
    training = [
        replace(table, labels=pd.Series(NORMAL, table.readings.index, name="label"))
        if table.labels is None
        else table
        for table in training
    ]
    if not all(table.timed for table in (*training, *test)):
        return train_then_test(training, test, settings)
    # Splits count rows of the grid, which bridges gaps and may have a longer step. One sensor shows where they fall.
    narrow = [select_sensors(table, list(table.readings)[:1]) for table in (*training, *test)]
    grid = put_on_grid(merge(narrow, test[0].name), settings, {}).history.readings.index
    row = int(grid.searchsorted(min(table.readings.index[0] for table in test)))
    return LayoutData([*training, *test], splits={"test": row} if row else {})
