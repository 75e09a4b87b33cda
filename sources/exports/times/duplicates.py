"""Sort the rows of one file by time, and merge those that share a time."""

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.times.timestamps import HOUR
from plantwatch.sources.merge import differ
from plantwatch.sources.settings import setting


class RowSorter:
    """Sorts the rows of a sheet, or those of each of its tags in turn, and then reports what it had to change."""

    def __init__(self) -> None:
        self._repeats, self._was_unsorted = 0, False
        self._conflicts: dict[str, Ints] = {}
        """For each sensor, the times at which a second, different reading was dropped."""
        self._lines: list[int] = []
        """The line of the first conflict in each call of `sort`."""

    def sort(
        self, times: Ints, readings: dict[str, Floats], labels: Ints | None, keep: Flags, lines: Ints
    ) -> tuple[Ints, dict[str, Floats], Ints | None]:
        """One row for each time in `keep`. Of several readings the first logged is kept, as from a live source."""
        if keep.all() and (np.diff(times) > 0).all():
            return times, readings, labels
        rows = np.flatnonzero(keep)
        rows = (
            rows[::-1] if np.sign(np.diff(times)).sum() < 0 else rows
        )  # the order in which they were logged
        self._was_unsorted |= bool((np.diff(times[rows]) < 0).any())
        rows = rows[np.argsort(times[rows], kind="stable")]
        ordered = times[rows]
        new = np.diff(ordered, prepend=ordered[:1] - 1) > 0
        starts, group = np.flatnonzero(new), np.cumsum(new) - 1
        self._repeats += len(rows) - len(starts)
        kept, first_lines = {}, []
        for name, values in readings.items():
            values = values[rows]
            kept[name] = values[starts]
            if new.all():
                continue
            for usable in (np.isinf(values), np.isfinite(values)):
                backwards = np.flatnonzero(usable)[::-1]
                kept[name][group[backwards]] = values[backwards]
            if (lost := differ(values, kept[name][group])).any():
                self._conflicts[name] = ordered[lost]
                first_lines.append(int(lines[rows[lost.argmax()]]))
        self._lines += first_lines[:1]
        return ordered[starts], kept, None if labels is None else np.maximum.reduceat(labels[rows], starts)

    def report(self, zoned: bool, context: ReadContext) -> None:
        repeats = f"{counted(self._repeats, 'row')} with a repeated time"
        if self._conflicts:
            times = np.concatenate(list(self._conflicts.values()))
            stamps = pd.DatetimeIndex(times.view("datetime64[us]"))
            at_night = (stamps.hour < 4).all() and stamps.month.isin((3, 4, 9, 10, 11)).all()
            hint = "If the export has lost its seconds or mixes machines, export it again."
            if not zoned and at_night and len(np.unique(times // HOUR)) <= stamps.year.nunique():
                hint = f"This looks like the hour that repeats when the clocks go back: set {setting('time_zone')}."
            context.at(min(self._lines)).warn(
                f"{repeats}, first {stamps.min()}, and {counted(len(times), 'conflicting reading')} "
                f"of {listed(self._conflicts)}. The earlier reading is kept. {hint}"
            )
        elif self._repeats:
            context.note(f"{repeats} and no conflicting readings merged.")
        if self._was_unsorted:
            context.note("the rows are not in order of time, and are sorted.")
