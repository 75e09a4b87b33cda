"""Alarm events: consecutive rows in alarm, gathered into one alarm with a start, an end and likely causes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.scoring.scored import likely_causes


@dataclass(frozen=True)
class Alarm:
    """One unbroken run of rows in alarm."""

    start: Any
    end: Any
    """The last row in alarm so far."""
    peak_score: float = 0.0
    contributions: Mapping[str, float] = field(default_factory=dict)
    """Each sensor's contribution, summed over the alarm's rows."""

    @property
    def sensors(self) -> list[str]:
        """The likely causes, the likeliest first."""
        return likely_causes(np.array([list(self.contributions.values())]), tuple(self.contributions))

    def extended(self, end: Any, contributions: Floats, sensors: tuple[str, ...]) -> "Alarm":
        """This alarm with further rows, up to `end`. `contributions` is [rows, sensors]."""
        totals = dict(self.contributions)
        for name, added in zip(sensors, np.nansum(contributions, axis=0).tolist(), strict=True):
            totals[name] = totals.get(name, 0.0) + added
        peak = float(np.nanmax(contributions.sum(axis=1), initial=self.peak_score))
        return Alarm(self.start, end, peak, totals)


class AlarmEvent(NamedTuple):
    kind: Literal["open", "close"]
    alarm: Alarm
    rows_done: int = 0
    """How many of the pushed rows the gatherer has taken in at this event."""


@dataclass
class AlarmGatherer:
    """Turns scored rows into open and close events. The result does not depend on how the rows are batched."""

    open: Alarm | None = None

    def push(
        self, times: Any, contributions: Floats, alarm: Flags, sensors: tuple[str, ...]
    ) -> Iterator[AlarmEvent]:
        """Take in the next rows of a recording. `times` and `alarm` are [rows]; `contributions` is [rows, sensors]."""
        for run in stretches(alarm):
            first = run.start
            if not alarm[first]:
                yield from self.close(first)
                continue
            if self.open is None:
                start = times[first]
                self.open = Alarm(start, start).extended(start, contributions[first : first + 1], sensors)
                first += 1
                yield AlarmEvent("open", self.open, first)
            self.open = self.open.extended(times[run.stop - 1], contributions[first : run.stop], sensors)

    def close(self, rows_done: int = 0) -> Iterator[AlarmEvent]:
        """Close the open alarm, if there is one. Call this at the end of a recording."""
        if self.open is not None:
            closed, self.open = self.open, None
            yield AlarmEvent("close", closed, rows_done)


def alarms_in(
    times: Any, contributions: Floats, alarm: Flags, recording: Ints, sensors: tuple[str, ...]
) -> list[Alarm]:
    """All alarms in rows that are already scored. An alarm ends where its recording does."""
    gatherer, events = AlarmGatherer(), list[AlarmEvent]()
    for rows in stretches(recording):
        events += gatherer.push(times[rows], contributions[rows], alarm[rows], sensors)
        events += gatherer.close()
    return [event.alarm for event in events if event.kind == "close"]
