"""Alarm events: consecutive rows in alarm, gathered into one alarm with a start, an end and likely causes.

Merging changes no row's `alarm`. `watch` tells of a merged alarm's end once `alarm.merge` has passed, and gives the
last row in alarm as the end. A project's `merge` applies to all its registered versions at once.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes, stretches
from plantwatch.models.scoring.scored import likely_causes


@dataclass(frozen=True)
class Alarm:
    """A run of rows in alarm, or several runs that `alarm.merge` joins."""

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


@dataclass
class AlarmGatherer:
    """Turns scored rows into open and close events. The result does not depend on how the rows are batched."""

    open: Alarm | None = None
    quiet_rows: int = 0
    """How many rows have passed since the open alarm's last row."""

    def push(
        self, times: Any, contributions: Floats, alarm: Flags, sensors: tuple[str, ...], merge_rows: int = 0
    ) -> Iterator[AlarmEvent]:
        """Take in the next rows of a recording. `times` and `alarm` are [rows]; `contributions` is [rows, sensors].

        An alarm closes once more than `merge_rows` rows have passed without a row in alarm.
        """
        for run in stretches(alarm):
            first = run.start
            if not alarm[first]:
                self.quiet_rows += run.stop - first
                if self.quiet_rows > merge_rows:
                    yield from self.close()
                continue
            self.quiet_rows = 0
            if self.open is None:
                start = times[first]
                self.open = Alarm(start, start).extended(start, contributions[first : first + 1], sensors)
                first += 1
                yield AlarmEvent("open", self.open)
            self.open = self.open.extended(times[run.stop - 1], contributions[first : run.stop], sensors)

    def close(self) -> Iterator[AlarmEvent]:
        """Close the open alarm, if there is one. Call this at the end of a recording."""
        if self.open is not None:
            closed, self.open = self.open, None
            yield AlarmEvent("close", closed)


def alarms_in(
    times: Any,
    contributions: Floats,
    alarm: Flags,
    recording: Ints,
    sensors: tuple[str, ...],
    merge_rows: int = 0,
) -> list[Alarm]:
    """All alarms in rows that are already scored. An alarm ends where its recording does."""
    gatherer, events = AlarmGatherer(), list[AlarmEvent]()
    for rows in stretches(recording):
        events += gatherer.push(times[rows], contributions[rows], alarm[rows], sensors, merge_rows)
        events += gatherer.close()
    return [event.alarm for event in events if event.kind == "close"]


def alarm_rows(alarm: Flags, recording: Ints, merge_rows: int = 0) -> list[slice]:
    """The rows of each alarm that `alarms_in` would give, from its first row in alarm to its last."""
    found: list[slice] = []
    for run in episodes(alarm, recording):
        if (
            found
            and run.start - found[-1].stop <= merge_rows
            and recording[run.start] == recording[found[-1].start]
        ):
            run = slice(found.pop().start, run.stop)
        found.append(run)
    return found
