"""A rate-limited EWMA of each sensor that drifts, such as a temperature with the season, is subtracted from it.

The level follows no faster than the sensor wandered in training. So a fault that drifts faster leaves it behind,
and a large fault drags it only a little.

A sensor wanders if over 40% of its variance lies between the four quarters of the fit span. Its level is a mean of
up to 500 rows. A slower drift is not detected in that sensor. Neither is an offset that is already there when a
recording begins, unless its distance from the fit span's range is more than the width of that range. In training
and calibration the level goes on across each incident that is cut out, as it would in service.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints, ewma, stretches

BLOCKS = 4
WANDERING = 0.4  # of a sensor's variance, where it lies between the blocks of the fit span
FIRST_ROWS, MAX_ROWS = 9, 500

Levels = tuple[Floats, int, Floats]
"""Each wandering sensor's level, the rows seen, and the first few readings."""


@dataclass(frozen=True)
class LevelTracking:
    sensors: Ints
    """The column numbers of the sensors that drift."""
    rows: int
    """The span of the EWMA, in rows."""
    reach: Floats
    """For each sensor, the largest normal distance from its level. Larger distances are clipped in the update."""
    bounds: Floats
    """[2, sensors]: the limits of a starting level, so that a fault in the first rows is not taken as normal."""
    slope: Floats
    """The linear trend per row in the fit span. It is removed first, so that the EWMA's lag stays constant."""

    @classmethod
    def fit(cls, values: Floats, recording: Ints, floor: Floats) -> Self | None:
        """Returns None if no sensor drifts. A sensor with only two values never does."""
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
        """The EWMA's lag behind the trend. The clipping allows for it, so that the level can follow a turn."""
        return self.slope * self.rows

    def apply(self, values: Floats, state: Levels | None) -> tuple[Floats, Levels]:
        """Subtract each drifting sensor's level from [rows, sensors]. It starts as a median, to resist glitches."""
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
        keep = 1 - 1 / self.rows
        weights = 1 - keep ** np.arange(seen + 1.0, seen + len(readings) + 1)
        sums, _ = ewma(readings - before, keep, np.zeros((1, len(before))))
        levels = before + sums / weights[:, None]
        pulls = readings - np.vstack([before, levels[:-1]])
        for place in np.flatnonzero((np.abs(pulls + self._lag) > self.reach).any(axis=0)):
            least, most = (sign * self.reach[place] - self._lag[place] for sign in (-1, 1))
            levels[:, place] = _follow(readings[:, place], (1 - keep) / weights, before[place], least, most)
        return levels


def _slope(readings: Floats, recording: Ints) -> Floats:
    """Each sensor's least-squares slope per row, within recordings."""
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
