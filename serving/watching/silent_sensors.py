"""Tells when single sensors stop reporting, and when they are back."""

from collections.abc import Sequence

import numpy as np

from plantwatch.models.core.errors import listed
from plantwatch.models.scoring.steps.residuals import MAX_ESTIMATED
from plantwatch.store.rows import ScoredRows


class SilentSensors:
    """Counts each sensor's rows without a reading. A row that lacks most sensors is an outage, and is not counted."""

    def __init__(self, missing_rows: dict[str, int], is_resumed: bool) -> None:
        """`missing_rows` is kept up to date."""
        self._missing_rows, self._rows = missing_rows, np.inf if is_resumed else 0

    def names(self, sensors: Sequence[str], max_gap: int) -> tuple[str, ...]:
        """Those that have been silent for more than `max_gap` rows, or have never reported."""
        least = min(max_gap + 1, max(self._rows, 1))
        return tuple(name for name in sensors if self._missing_rows.get(name, 0) >= least)

    def after_rows(self, rows: ScoredRows, max_gap: int) -> list[str]:
        """A sentence for each row at which sensors have been silent for more than `max_gap` rows, or are back."""
        missing = np.isnan(rows.readings)
        counted = np.flatnonzero(missing.mean(axis=1) <= MAX_ESTIMATED)
        self._rows += len(counted)
        if not len(counted) or not (self._missing_rows or missing[counted].any()):
            return []
        before = np.array([self._missing_rows.get(name, 0) for name in rows.sensors])
        place = np.arange(len(counted))[:, None]
        lasted = place - np.maximum.accumulate(np.where(missing[counted], -1 - before, place), axis=0)
        self._missing_rows.clear()
        self._missing_rows |= {name: int(n) for name, n in zip(rows.sensors, lasted[-1], strict=True) if n}
        changes = np.diff(np.vstack([before, lasted]) > max_gap, axis=0)
        messages = []
        for row in np.flatnonzero(changes.any(axis=1)):
            names, time = np.array(rows.sensors)[changes[row]], rows.times[counted[row]]
            is_silent = lasted[row, changes[row]] > 0
            if is_silent.any():
                messages.append(
                    f"Sensors that stop reporting are estimated from the others and not scored meanwhile: "
                    f"{listed(names[is_silent], 20)}, at {time}."
                )
            if not is_silent.all():
                messages.append(f"Sensors report again from {time}: {listed(names[~is_silent], 20)}.")
        return messages
