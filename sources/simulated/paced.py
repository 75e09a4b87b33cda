"""The water plant as it runs: a history, and then one row after another at a chosen speed."""

import time
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import pandas as pd

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.incidents import Incident
from plantwatch.sources.simulated.water import DEFAULT_DAYS, STEP, simulate_plant

DEFAULT_SPEED = 1800  # three rows a second, and a fault about every two minutes
MAX_SPEED = 60_000
DAYS_AT_ONCE = 30


class Row(NamedTuple):
    time: pd.Timestamp
    values: dict[str, float]
    begins: Incident | None
    """The incident whose first row this is."""


class PacedPlant:
    """Has the rows of `simulate_plant`, with their times taken as UTC.

    `speed` is how many times faster than a real plant it runs. Its times never pass the real clock's: once it has
    caught up with today, it runs in real time.
    """

    def __init__(
        self, days: int = DEFAULT_DAYS, first_day: int = 0, speed: float = DEFAULT_SPEED, **options: Any
    ) -> None:
        """The history has `days` days from `first_day`. `options` are those of `simulate_plant`."""
        if not 0 < speed <= MAX_SPEED:
            raise PlantwatchError(f"The speed is {speed:g}. Give more than 0, and up to {MAX_SPEED}.")
        self.speed, self._options, self._live_day = speed, options, first_day + days
        self.history, self.incidents = self._days(days, first_day)
        """`incidents` grows as each one begins."""
        if self.history.index[-1] > pd.Timestamp.now("UTC"):
            raise PlantwatchError(
                f"The history would run to {self.history.index[-1]:%Y-%m-%d}. Give fewer days."
            )
        self._first_days = self._days(DAYS_AT_ONCE, self._live_day)

    def coming(self) -> list[tuple[float, Incident]]:
        """The next incidents, each with the seconds from the start of `rows` until it begins."""
        return [(self._seconds_to(incident.start), incident) for incident in self._first_days[1]]

    def rows(self, pause: Callable[[float], object] = time.sleep) -> Iterator[Row]:
        """Yield each row after the history when it is due. It ends if `pause` returns true, as `Event.wait` can."""
        started = time.monotonic()
        for day in count(self._live_day, DAYS_AT_ONCE):
            readings, incidents = self._first_days if day == self._live_day else self._days(DAYS_AT_ONCE, day)
            starts = {incident.start: incident for incident in incidents}
            for moment, values in zip(readings.index, readings.to_dict("records"), strict=True):
                by_speed = started + self._seconds_to(moment) - time.monotonic()
                if pause(max(by_speed, moment.timestamp() - time.time(), 0)):
                    return
                if moment in starts:
                    self.incidents.append(starts[moment])
                yield Row(moment, values, starts.get(moment))

    def _seconds_to(self, moment: pd.Timestamp) -> float:
        return float((moment - self.history.index[-1] - STEP).total_seconds() / self.speed)

    def _days(self, days: int, first_day: int) -> tuple[pd.DataFrame, list[Incident]]:
        readings, log = simulate_plant(days, first_day, **self._options)
        incidents = [
            Incident(start.tz_localize("UTC"), end.tz_localize("UTC"), note)
            for start, end, note in log[["start", "end", "note"]].itertuples(index=False)
        ]
        return readings.tz_localize("UTC"), incidents
