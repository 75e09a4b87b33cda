"""Reading several files or sheets of one plant, so that each settles what the others leave open."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from plantwatch.sources.exports.diagnostics import Ambiguous, NoReadings
from plantwatch.sources.merge import agreed
from plantwatch.sources.table import Table

Source = TypeVar("Source")


def read_together(
    sources: Sequence[Source],
    read: Callable[[Source, Mapping[str, Any]], Table],
    remembered: Mapping[str, Any],
) -> tuple[list[Table], list[str]]:
    """The tables in order, and a warning for each source that holds no readings."""
    tables: dict[int, Table] = {}
    doubts: dict[int, Ambiguous] = {}
    empty: list[NoReadings] = []
    for place, source in enumerate(sources):
        try:
            tables[place] = read(source, remembered)
        except Ambiguous as data_warning:
            doubts[place] = data_warning
        except NoReadings as error:
            empty.append(error)
    known = {**agreed([table.decisions for table in tables.values()]), **remembered}
    if doubts and "date_order" not in known and len(sources) > 1:
        known |= _order_of_days([sources[place] for place in doubts], read, known)
    for place, source in enumerate(sources):
        if place in doubts and known == remembered:
            raise doubts[place]
        if place in doubts or (place in tables and known.keys() & set(tables[place].guessed)):
            tables[place] = read(source, known)
    if not tables:
        raise empty[0]
    return [tables[place] for place in sorted(tables)], [f"{error} It is left out." for error in empty]


def _order_of_days(
    sources: Sequence[Source], read: Callable[[Source, Mapping[str, Any]], Table], known: Mapping[str, Any]
) -> dict[str, str]:
    """Files of one day each show nothing alone, but follow each other under one order only."""
    neighbours = {}
    for order in ("dmy", "mdy"):
        tables = [read(source, {**known, "date_order": order}) for source in sources]
        days = {table.readings.index[0].toordinal() for table in tables if table.timed}
        neighbours[order] = sum(day + 1 in days for day in days)
    best, other = sorted(neighbours, key=lambda order: -neighbours[order])
    return {"date_order": best} if neighbours[best] > neighbours[other] else {}
