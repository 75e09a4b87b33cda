"""What each file brought, which the merged history no longer shows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from plantwatch.sources.disk_arrays import release
from plantwatch.sources.merge import times_of, values_of
from plantwatch.sources.sampling import median_step
from plantwatch.sources.table import Table

FEW_ROWS = 5  # show no rate


@dataclass(frozen=True)
class FileFacts:
    name: str
    sensors: list[str]
    """With those logged on change, which a file lacks when they had nothing to say."""
    first: float
    last: float
    """Seconds since 1970, or row numbers where there are no times."""
    interval_seconds: float | None
    """Between its rows, where they come at a rate."""
    is_sparse: bool
    """Whether a line holds only some of the sensors."""


def inventory(tables: Sequence[Table], held: Iterable[str]) -> tuple[FileFacts, ...]:
    found, rows = [], 0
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
        found.append(FileFacts(table.name, sensors, first, last, interval, bool(table.sparse)))
    return tuple(found)
