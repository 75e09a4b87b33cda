"""Merge tables from files that follow each other, overlap, arrive twice or hold different sensors.

Of two readings for one time in one file, the first logged is kept. Between files, the one that ends later wins.
Conflicts are counted in a warning; a file that arrives twice counts once.

The sensors are those of all files, and a warning names any that were added or retired. Names that differ only in
letter case between files are one sensor.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.timeseries.history import UNKNOWN
from plantwatch.sources import limits
from plantwatch.sources.disk_arrays import by_sensor, gathered, release
from plantwatch.sources.settings import setting
from plantwatch.sources.table import Table

BAD_READING = np.inf
"""Marks a reading that was logged as bad. NaN means not logged, and the last reading may be held over that."""


def index_of(times: Ints, zoned: bool) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(times.view("datetime64[us]"), name="time")
    return index.tz_localize("UTC") if zoned else index


def times_of(table: Table) -> Ints:
    """Return the table's times in microseconds since 1970."""
    return np.asarray(table.readings.index.as_unit("us").asi8)


def is_zoned(table: Table) -> bool:
    return table.timed and table.readings.index.tz is not None


def values_of(table: Table) -> Floats:
    """Return the readings as [sensors, rows], with BAD_READING for bad ones. Do not write to the array."""
    values = table.readings.to_numpy(dtype=np.float64).T
    if table.spoilt is None:
        return np.asarray(values)
    return gathered(map(np.where, table.spoilt.to_numpy().T, repeat(BAD_READING), values), *values.shape)


def table_of(
    times: Ints | None, zoned: bool, sensors: list[str], values: Floats, labels: Ints | None
) -> Table:
    """Build a table from `values` [sensors, rows], which may hold BAD_READING. The array is changed in place."""
    index = pd.RangeIndex(values.shape[1], name="time") if times is None else index_of(times, zoned)
    spoilt = None
    if any(np.isinf(sensor).any() for sensor in by_sensor(values)):
        bad = np.stack([np.isinf(sensor) for sensor in by_sensor(values)])
        for sensor, its_bad in zip(by_sensor(values), bad, strict=True):
            sensor[its_bad] = np.nan
        spoilt = pd.DataFrame(bad.T, index=index, columns=sensors, copy=False)
    readings = pd.DataFrame(values.T, index=index, columns=sensors, copy=False)
    return Table(readings, None if labels is None else pd.Series(labels, index, name="label"), spoilt=spoilt)


def differ(one: Floats, other: Floats) -> Flags:
    """Return where both arrays hold a reading and the two differ by more than float32 rounding."""
    return np.isfinite(one) & np.isfinite(other) & ~np.isclose(one, other, rtol=1e-6, atol=0)


def merge_decisions(decisions: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge the decisions of several files. The last file wins a conflict, since new files will be most like it."""
    merged: dict[str, Any] = {}
    for key, value in (item for each in decisions for item in each.items()):
        if key == "utc_offsets":
            value = sorted([*merged.get(key, []), *value])
            value = [
                change for place, change in enumerate(value) if not place or change[1] != value[place - 1][1]
            ]
        elif key == "encoding" and value.startswith("utf"):
            value = merged.get(key, value)  # only a code page needs remembering
        merged[key] = {**merged.get(key, {}), **value} if isinstance(value, dict) else value
    return merged


def unify_letter_case(tables: Sequence[Table], known: Iterable[str] = ()) -> list[Table]:
    """Give one spelling to names that differ only in letter case, unless one file has both. `known` names win."""
    known = list(known)
    groups = [known, *(list(table.readings.columns) for table in tables)]
    distinct = {
        key for group in groups for key, count in Counter(map(str.casefold, group)).items() if count > 1
    }
    spelling = {name.casefold(): name for group in reversed(groups) for name in group}
    result = []
    for table in tables:
        names = {
            name: spelling[name.casefold()] for name in table.readings if name.casefold() not in distinct
        }
        if changed := [f"{old} as {new}" for old, new in names.items() if old != new]:
            table = replace(
                table.renamed(names),
                notes=(*table.notes, f"{table.name}: names are spelt as before: {listed(changed)}."),
            )
        result.append(table)
    return result


def merge(tables: Sequence[Table], name: str) -> Table:
    """Merge tables into one. Without times they are concatenated; with times, the later file wins an overlap."""
    if len(tables) == 1:
        return tables[0]
    _check_alike(tables)
    tables = unify_letter_case(tables)
    timed = tables[0].timed
    if timed:
        tables = sorted(tables, key=lambda table: table.readings.index[-1])
    sensors = list(dict.fromkeys(sensor for table in tables for sensor in table.readings))
    ends = np.cumsum([len(table.readings) for table in tables])
    own = [
        times_of(t) if timed else np.arange(end - len(t.readings), end)
        for t, end in zip(tables, ends, strict=True)
    ]
    times = np.concatenate(own)
    times = times if (np.diff(times) > 0).all() else np.unique(times)
    limits.check_cells(name, len(times), len(sensors))

    values = gathered(repeat(np.array(np.nan), len(sensors)), len(sensors), len(times))
    labels = np.full(len(times), UNKNOWN)
    taken, places = np.zeros(len(times), dtype=bool), {sensor: place for place, sensor in enumerate(sensors)}
    notes, warnings = [], []
    for table, its_times in zip(tables, own, strict=True):
        at = np.searchsorted(times, its_times)
        rows = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
        overlaps, again, conflicts = taken[rows].any(), np.zeros(len(at), dtype=bool), {}
        for sensor, new in zip(table.readings, values_of(table), strict=True):
            if overlaps:
                old = values[places[sensor], rows]
                again |= np.isfinite(old)
                conflicts[sensor] = differ(old, new)
                new = np.where(np.isfinite(new) | np.isnan(old), new, old)
            values[places[sensor], rows] = new
        taken[rows] = True
        release()
        if table.labels is not None:
            labels[rows] = np.maximum(labels[rows], table.labels.to_numpy())
        if count := sum(int(lost.sum()) for lost in conflicts.values()):
            first = table.readings.index[np.any(list(conflicts.values()), axis=0).argmax()]
            warnings.append(
                f"{table.name}: overlaps earlier data with {count:,} conflicting readings of "
                f"{listed(sensor for sensor, lost in conflicts.items() if lost.any())}, first at {first}. "
                "This file's are kept; remove it if they are the wrong ones. If the files hold different sensors, "
                "give their columns different names."
            )
        elif again.any():
            notes.append(f"{table.name}: {again.sum():,} rows repeat earlier data, and are counted once.")
    labelled = any(table.labels is not None for table in tables)
    return replace(
        table_of(
            times if timed else None, is_zoned(tables[0]), sensors, values, labels if labelled else None
        ),
        name=name,
        notes=(*(note for table in tables for note in table.notes), *notes),
        warnings=(*(warning for table in tables for warning in table.warnings), *warnings),
        decisions=merge_decisions([table.decisions for table in tables]),
        guessed=tuple(key for table in tables for key in table.guessed),
        sparse=any(table.sparse for table in tables),
    )


def _check_alike(tables: Sequence[Table]) -> None:
    for has, what, cure in (
        (lambda table: table.timed, "times", f"Move it out of the data, or set {setting('time_column')}"),
        (is_zoned, "time zone", f"Set {setting('time_zone')} to the zone of its clock"),
    ):
        kinds = {has(table): table.name for table in reversed(tables)}
        if len(kinds) > 1:
            raise PlantwatchError(
                f"{kinds[False]}: has no {what}, but {kinds[True]} has, so they cannot be merged. {cure}."
            )
