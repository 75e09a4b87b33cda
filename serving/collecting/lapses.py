"""Ends the value of a sensor that has a topic of its own, and has died.

Its messages do not say whether it sends at a fixed rate or only changes. So a sensor that has sent regularly is taken
for dead after ten times its longest pause, while others go on. It then gets a bad reading, which is stored like any
other. A value of 0 or 1, or a word, may rest for any time, unless the sensor is known to repeat itself.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from plantwatch.sources.merge import BAD_READING
from plantwatch.store.readings.batch import Batch

PAUSES, MIN_PAUSES = 10, 5
UNEVENNESS = 3  # the longest pause of a regular sensor, in mean pauses


@dataclass(slots=True)
class _Rhythm:
    first: int
    last: int
    value: float
    heard: int = 0
    """The source's busy time at its last reading."""
    pauses: int = 0
    longest: int = 0
    repeats: bool = False

    @property
    def is_regular(self) -> bool:
        may_rest = self.value in (0, 1) and not self.repeats
        is_even = self.longest * self.pauses <= UNEVENNESS * (self.last - self.first)
        return self.pauses >= MIN_PAUSES and is_even and not may_rest and self.value != BAD_READING


class Lapses:
    def __init__(self, recent: Batch, on_change: Collection[int]) -> None:
        """`recent` shows the rhythms so far. The sensors in `on_change` are known to send only changes."""
        self._rhythms: dict[int, _Rhythm] = {}
        self._on_change = on_change
        self._newest = self._busy = self._checked = self._beat = 0
        """`_busy` is a clock that stands still while the whole source is silent. `_beat` is the usual pause."""
        self._observe(recent, is_past=True)

    def ended_by(self, new: Batch) -> Batch:
        """A bad reading for each sensor that these new readings show to have died."""
        times, sensors = np.array(self._observe(new), dtype=np.int64).reshape(-1, 2).T
        return Batch(new.form, times, sensors, np.full(len(times), BAD_READING), np.full(len(times), None))

    def _observe(self, batch: Batch, is_past: bool = False) -> list[tuple[int, int]]:
        ended = []
        for time, sensor, value in zip(
            *map(np.ndarray.tolist, (batch.times, batch.sensors, batch.values)), strict=True
        ):
            if time > self._newest or time < self._newest - PAUSES * self._beat:  # or else a clock was wrong
                self._busy += max(0, min(time - self._newest, self._beat))
                self._newest = time
            rhythm = self._rhythms.get(sensor) or self._rhythms.setdefault(sensor, _Rhythm(time, time, value))
            if time > rhythm.last:
                # A pause that all sensors share says nothing of this one.
                pause = time - rhythm.last
                if self._beat and pause > (own := self._busy - rhythm.heard) + PAUSES * self._beat:
                    rhythm.first, pause = rhythm.first + pause - own, own
                rhythm.pauses, rhythm.longest = rhythm.pauses + 1, max(rhythm.longest, pause)
                rhythm.repeats |= value == rhythm.value
                self._beat = self._beat or pause
            rhythm.last, rhythm.value, rhythm.heard = time, value, self._busy
            if self._beat and self._busy - self._checked >= self._beat:
                self._checked = self._busy
                for dead in self._dead():
                    if not is_past:
                        self._rhythms[dead].value = BAD_READING
                        ended.append((time, dead))
        return ended

    def _dead(self) -> list[int]:
        regular = {sensor: each for sensor, each in self._rhythms.items() if each.is_regular}
        self._beat = int(np.median([each.longest for each in regular.values()])) if regular else self._beat
        return [
            sensor
            for sensor, each in regular.items()
            if self._busy - each.heard > PAUSES * each.longest
            and (each.repeats or sensor not in self._on_change)
        ]
