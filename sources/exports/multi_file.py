"""Read several files or sheets of one plant, and resolve each one's ambiguities from the others."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from plantwatch.sources.exports.diagnostics import AmbiguousError, NoReadingsError
from plantwatch.sources.merge import merge_decisions, times_of
from plantwatch.sources.table import Table

Source = TypeVar("Source")


def read_together(
    sources: Sequence[Source],
    read: Callable[[Source, Mapping[str, Any]], Table],
    remembered: Mapping[str, Any],
) -> tuple[list[Table], list[str]]:
    """Return the tables in order, and a warning for each source that holds no readings."""
    tables: dict[int, Table] = {}
    ambiguous: dict[int, AmbiguousError] = {}
    empty: list[NoReadingsError] = []
    for place, source in enumerate(sources):
        try:
            tables[place] = read(source, remembered)
        except AmbiguousError as error:
            ambiguous[place] = error
        except NoReadingsError as error:
            empty.append(error)
    known = {**merge_decisions([table.decisions for table in tables.values()]), **remembered}
    if ambiguous and "date_order" not in known and len(sources) > 1:
        known |= _order_of_days([sources[place] for place in ambiguous], read, known)
    if len(tables) > 1 and any("file_ends" in table.guessed for table in tables.values()):
        known["file_ends"] = [
            time for t in tables.values() if t.timed for time in times_of(t)[[0, -1]].tolist()
        ]
    for place, source in enumerate(sources):
        if place in ambiguous and known == remembered:
            raise ambiguous[place]
        if place in ambiguous or (place in tables and known.keys() & set(tables[place].guessed)):
            tables[place] = read(source, known)
    if not tables:
        raise empty[0]
    return [tables[place] for place in sorted(tables)], [f"{error} It is left out." for error in empty]


def _order_of_days(
    sources: Sequence[Source], read: Callable[[Source, Mapping[str, Any]], Table], known: Mapping[str, Any]
) -> dict[str, str]:
    """Find the date order of daily files: the one under which more of them are on consecutive days."""
    neighbours = {}
    for order in ("dmy", "mdy"):
        tables = [read(source, {**known, "date_order": order}) for source in sources]
        days = {table.readings.index[0].toordinal() for table in tables if table.timed}
        neighbours[order] = sum(day + 1 in days for day in days)
    best, other = sorted(neighbours, key=lambda order: -neighbours[order])
    return {"date_order": best} if neighbours[best] > neighbours[other] else {}
