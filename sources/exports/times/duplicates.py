"""Sort the rows of one file by time, and merge those that share a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources.exports.sheet import Sheet
from plantwatch.sources.exports.times.timestamps import HOUR
from plantwatch.sources.merge import differ
from plantwatch.sources.settings import setting


@dataclass(frozen=True)
class SortedRows:
    """Rows sorted by time, one for each time, and what had to be changed to get them."""

    times: Ints
    readings: dict[str, Floats]
    labels: Ints | None
    repeats: int = 0
    conflicts: dict[str, Ints] = field(default_factory=dict)
    """For each sensor, the times at which a second, different reading was dropped."""

    line: int | None = None
    """The line of the first conflict."""

    was_unsorted: bool = False


def sort_and_deduplicate(
    times: Ints, readings: dict[str, Floats], labels: Ints | None, rows: Ints, lines: Ints
) -> SortedRows:
    """Sort `rows` by time. Of several readings for one time the first is kept, as from a live source."""
    if len(rows) == len(times) and (np.diff(times) > 0).all():
        return SortedRows(times, readings, labels)
    was_unsorted = bool((np.diff(times[rows]) < 0).any())
    rows = rows[np.argsort(times[rows], kind="stable")]
    ordered = times[rows]
    new = np.diff(ordered, prepend=ordered[:1] - 1) > 0
    starts, group = np.flatnonzero(new), np.cumsum(new) - 1
    kept, conflicts, line = {}, {}, None
    for name, values in readings.items():
        values = values[rows]
        kept[name] = values[starts]
        if new.all():
            continue
        for usable in (np.isinf(values), np.isfinite(values)):
            backwards = np.flatnonzero(usable)[::-1]
            kept[name][group[backwards]] = values[backwards]
        if (lost := differ(values, kept[name][group])).any():
            conflicts[name], line = ordered[lost], line or int(lines[rows[lost.argmax()]])
    labels = None if labels is None else np.maximum.reduceat(labels[rows], starts)
    return SortedRows(ordered[starts], kept, labels, len(rows) - len(starts), conflicts, line, was_unsorted)


def warn_of_repeats(parts: Sequence[SortedRows], zoned: bool, sheet: Sheet) -> None:
    context = sheet.context
    conflicts = {name: times for part in parts for name, times in part.conflicts.items()}
    repeats = counted(sum(part.repeats for part in parts), "row")
    if conflicts:
        times = np.concatenate(list(conflicts.values()))
        stamps = pd.DatetimeIndex(times.view("datetime64[us]"))
        at_night = (stamps.hour < 4).all() and stamps.month.isin((3, 4, 9, 10, 11)).all()
        hint = "If the export has lost its seconds or mixes machines, export it again."
        if not zoned and at_night and len(np.unique(times // HOUR)) <= stamps.year.nunique():
            hint = (
                f"This looks like the hour that repeats when the clocks go back: set {setting('time_zone')}."
            )
        context.warn(
            f"{repeats} with a repeated time, first {stamps.min()}, and {counted(len(times), 'conflicting reading')} "
            f"of {listed(conflicts)}. The earlier reading is kept. {hint}",
            min(part.line for part in parts if part.line),
        )
    elif any(part.repeats for part in parts):
        context.note(f"{repeats} with a repeated time and no conflicting readings merged.")
    if any(part.was_unsorted for part in parts):
        context.note("the rows are not in order of time, and are sorted.")
