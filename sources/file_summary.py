"""A summary of each input file (sensors, period, interval), which the merged history no longer shows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from plantwatch.sources.disk_arrays import release
from plantwatch.sources.merge import times_of, values_of
from plantwatch.sources.sampling import median_step
from plantwatch.sources.table import Table

FEW_ROWS = 5  # too few to measure an interval


@dataclass(frozen=True)
class FileSummary:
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


def summarise_files(tables: Sequence[Table], held: Iterable[str]) -> tuple[FileSummary, ...]:
    """Summarise each table. `held` names the sensors that are logged on change or slowly."""
    summaries, rows = [], 0
    for table in tables:
        first, last, interval = float(rows), float(rows + len(table.readings) - 1), None
        rows += len(table.readings)
        if table.timed:
            times = times_of(table)
            first, last = times[0] / 1e6, times[-1] / 1e6
            if len(times) > FEW_ROWS and not (table.sparse and held):
                interval = (median_step(times, values_of(table), table.sparse) or 0) / 1e6
                release()
        sensors = list(dict.fromkeys([*table.readings.columns, *(held if table.sparse else ())]))
        summaries.append(FileSummary(table.name, sensors, first, last, interval, bool(table.sparse)))
    return tuple(summaries)
