"""Files of bare numbers, without names or times."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources import limits
from plantwatch.sources.settings import IngestSettings, names, setting
from plantwatch.sources.table import LayoutData, Table

FETCH_AGAIN = f"Fetch the file again, or check {setting('layout')}."


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise PlantwatchError(
                f"{path}: is larger than the limit of {limits.FILE_BYTES:,} bytes. {FETCH_AGAIN}"
            )
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise PlantwatchError(
            f"{path}: cannot be opened ({error.strerror}). Check its path and permissions."
        ) from None
    except UnicodeDecodeError as error:
        raise PlantwatchError(
            f"{path}, byte {error.start:,}: this is not plain text. {FETCH_AGAIN}"
        ) from None


def read_matrix(path: Path) -> Floats:
    """Read numbers separated by commas or spaces into an array [lines, numbers]."""
    lines = read_text(path).replace(",", " ").splitlines()
    rows = {number: cells for number, line in enumerate(lines, 1) if (cells := line.split())}
    if not rows:
        raise PlantwatchError(f"{path}: the file is empty. {FETCH_AGAIN}")
    values = np.empty((len(rows), len(next(iter(rows.values())))))
    for row, (number, cells) in zip(values, rows.items(), strict=True):
        if len(cells) != len(row):
            raise PlantwatchError(
                f"{path}, line {number}: has {len(cells)} values where the first line has {len(row)}. {FETCH_AGAIN}"
            )
        try:
            row[:] = cells
        except ValueError:
            raise PlantwatchError(
                f"{path}, line {number}: '{' '.join(cells)[:60]}' is not all numbers. {FETCH_AGAIN}"
            ) from None
    return values


def labels_at(rows: int, incidents: Iterable[Sequence[int]] = ()) -> Ints:
    """Return labels for `rows` rows. Each of `incidents` is a first and a last row, counted from 0."""
    labels = np.full(rows, NORMAL)
    for first, last in incidents:
        labels[first : last + 1] = INCIDENT
    return labels


def table_without_times(
    path: Path, values: Floats, sensors: Sequence[str], labels: Ints | None, note: str = ""
) -> Table:
    if values.shape[1] != len(sensors):
        raise PlantwatchError(
            f"{path}: has {values.shape[1]} columns where this layout has {len(sensors)}. {FETCH_AGAIN}"
        )
    index = pd.RangeIndex(len(values), name="time")
    readings = pd.DataFrame(np.where(np.isfinite(values), values, np.nan), index, list(sensors), dtype=float)
    marked = None if labels is None else pd.Series(labels, index, name="label")
    return Table(readings, marked, str(path), (f"{path}: {note}",) if note else ())


def noted(table: Table, note: str) -> Table:
    return replace(table, notes=(*table.notes, note))


def matches(sensor: str, patterns: str | tuple[str, ...]) -> bool:
    return any(fnmatchcase(sensor.casefold(), pattern.casefold()) for pattern in names(patterns))


def train_then_test(training: Sequence[Table], test: Sequence[Table], settings: IngestSettings) -> LayoutData:
    """Put the training tables before the test tables, and drop the sensors in ingest.ignore_columns."""
    tables = [without_ignored(table, settings) for table in (*training, *test)]
    return LayoutData(
        tables, splits={"test": sum(len(t.readings) for t in training)} if training and test else {}
    )


def without_ignored(table: Table, settings: IngestSettings) -> Table:
    kept = [sensor for sensor in table.readings if not matches(sensor, settings.ignore_columns)]
    if not kept:
        raise PlantwatchError(
            f"{table.name}: {setting('ignore_columns')} leaves no sensor. Shorten the list."
        )
    return select_sensors(table, kept)


def select_sensors(table: Table, sensors: list[str]) -> Table:
    spoilt = None if table.spoilt is None else table.spoilt[sensors]
    return replace(table, readings=table.readings[sensors], spoilt=spoilt)
