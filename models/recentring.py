"""Sensors that wander, such as a temperature with the season, are judged against their own recent level.

The level follows no faster than the sensor wandered in training. So a fault that drifts faster leaves it behind,
and a large fault drags it only a little.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from plantwatch.models.arrays import Floats, Ints, stretches

BLOCKS = 4
WANDERING = 0.4  # of a sensor's variance, where it lies between the blocks of the fit span
MOST_ROWS = 500

Levels = tuple[Floats, int]
"""Each wandering sensor's level, and the rows seen."""


@dataclass(frozen=True)
class Recentring:
    sensors: Ints
    """The places of those that wander."""
    rows: int
    """The rows that a level averages."""
    reach: Floats
    """For each, the furthest that a normal reading lies from its level. No reading pulls harder than that."""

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
        free = cls(sensors, int(np.clip(len(values) // 8, 2, MOST_ROWS)), np.full(len(sensors), np.inf))
        distances = np.concatenate(
            [free.apply(values[rows], None)[0][:, sensors] for rows in stretches(recording)]
        )
        return replace(free, reach=np.maximum(np.quantile(np.abs(distances), 0.999, axis=0), floor[sensors]))

    def apply(self, values: Floats, state: Levels | None) -> tuple[Floats, Levels]:
        """[rows, sensors], with each wandering sensor less its level. Early in a recording that is their mean."""
        from scipy.signal import lfilter  # slow to import

        readings, keep = values[:, self.sensors], 1 - 1 / self.rows
        before, seen = state or (readings[0], 0)
        weights = 1 - keep ** np.arange(seen, seen + len(values) + 1.0)
        sums, _ = lfilter([1 - keep], [1, -keep], readings - before, axis=0, zi=np.zeros((1, len(before))))
        levels = before + sums / weights[1:, None]
        pulls = readings - np.vstack([before, levels[:-1]])
        for place in np.flatnonzero((np.abs(pulls) > self.reach).any(axis=0)):
            gains = (1 - keep) / weights[1:]
            levels[:, place] = _follow(readings[:, place], gains, before[place], self.reach[place])
        centred = values.copy()
        centred[:, self.sensors] -= levels
        return centred, (levels[-1].copy(), seen + len(values))


def _follow(readings: Floats, gains: Floats, level: float, reach: float) -> list[float]:
    levels, level, reach = [], float(level), float(reach)
    for reading, gain in zip(readings.tolist(), gains.tolist(), strict=True):
        level += gain * min(max(reading - level, -reach), reach)
        levels.append(level)
    return levels
