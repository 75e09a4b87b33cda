"""Sensors that wander, such as a temperature with the season, are judged against their own recent level.

The level follows no faster than the sensor wandered in training. So a fault that drifts faster leaves it behind,
and a large fault drags it only a little.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints, stretches

BLOCKS = 4
WANDERING = 0.4  # of a sensor's variance, where it lies between the blocks of the fit span
FIRST_ROWS, MAX_ROWS = 9, 500

Levels = tuple[Floats, int, Floats]
"""Each wandering sensor's level, the rows seen, and the first few readings."""


@dataclass(frozen=True)
class LevelTracking:
    sensors: Ints
    """The places of those that wander."""
    rows: int
    """The rows that a level averages."""
    reach: Floats
    """For each, the furthest that a normal reading lies from its level. No reading pulls harder than that."""
    bounds: Floats
    """[2, sensors]: where a level may start. A fault that is there when a recording begins must not pass for one."""
    slope: Floats
    """Per row, in the fit span. It is taken out first, or a level would lag less early in a recording than later."""

    @classmethod
    def fit(cls, values: Floats, recording: Ints, floor: Floats) -> Self | None:
        """None where no sensor wanders. One that is only on or off never does."""
        between = np.var([block.mean(axis=0) for block in np.array_split(values, BLOCKS)], axis=0)
        suspects = np.flatnonzero(between > WANDERING * values.var(axis=0) + floor**2)
        sensors = np.array(
            [place for place in suspects if len(np.unique(values[:, place])) > 2], dtype=np.int64
        )
        if not len(sensors):
            return None
        low, high = np.quantile(values[:, sensors], [0.001, 0.999], axis=0)
        # The later spans are as long again as the fit span.
        bounds = np.array([2 * low - high, 2 * high - low])
        rows = int(np.clip(len(values) // 8, 2, MAX_ROWS))
        free = cls(
            sensors, rows, np.full(len(sensors), np.inf), bounds, _slope(values[:, sensors], recording)
        )
        distances = np.concatenate(
            [free.apply(values[rows], None)[0][:, sensors] for rows in stretches(recording)]
        )
        reach = np.quantile(np.abs(distances + free._lag), 0.999, axis=0)
        return replace(free, reach=np.maximum(reach, floor[sensors]))

    @property
    def _lag(self) -> Floats:
        """What the slope adds to each reading's pull. Counting it lets a level stop or turn when its sensor does."""
        return self.slope * self.rows

    def apply(self, values: Floats, state: Levels | None) -> tuple[Floats, Levels]:
        """[rows, sensors], with each wandering sensor less its level. That starts as a median, for glitches."""
        level, seen, first = state or (self.bounds[0], 0, self.bounds[:0])
        readings = values[:, self.sensors] - np.outer(seen + np.arange(len(values)), self.slope)
        levels, early = np.empty(readings.shape), min(len(values), max(0, FIRST_ROWS - seen))
        for row in range(early):
            first = np.vstack([first, readings[row]])
            levels[row] = level = np.clip(np.median(first, axis=0), *self.bounds)
        if early < len(values):
            levels[early:] = self._running_mean(readings[early:], level, seen + early)
        centred = values.copy()
        centred[:, self.sensors] = readings - levels
        return centred, (levels[-1].copy(), seen + len(values), first)

    def _running_mean(self, readings: Floats, before: Floats, seen: int) -> Floats:
        from scipy.signal import lfilter  # slow to import

        keep = 1 - 1 / self.rows
        weights = 1 - keep ** np.arange(seen + 1.0, seen + len(readings) + 1)
        sums, _ = lfilter([1 - keep], [1, -keep], readings - before, axis=0, zi=np.zeros((1, len(before))))
        levels = before + sums / weights[:, None]
        pulls = readings - np.vstack([before, levels[:-1]])
        for place in np.flatnonzero((np.abs(pulls + self._lag) > self.reach).any(axis=0)):
            least, most = (sign * self.reach[place] - self._lag[place] for sign in (-1, 1))
            levels[:, place] = _follow(readings[:, place], (1 - keep) / weights, before[place], least, most)
        return levels


def _slope(readings: Floats, recording: Ints) -> Floats:
    """By least squares, within recordings."""
    ticks = np.arange(len(readings), dtype=float)
    for rows in stretches(recording):
        ticks[rows] -= ticks[rows].mean()
    return ticks @ readings / max(ticks @ ticks, 1)


def _follow(readings: Floats, gains: Floats, level: float, least: float, most: float) -> list[float]:
    levels, level, least, most = [], float(level), float(least), float(most)
    for reading, gain in zip(readings.tolist(), gains.tolist(), strict=True):
        level += gain * min(max(reading - level, least), most)
        levels.append(level)
    return levels
