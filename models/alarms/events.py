"""Rows in alarm, gathered into alarms with a start, an end and the sensors to look at."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.scoring.explanations import top_sensors

MAX_SENSORS = 5
MIN_SHARE = 0.2  # of the likeliest sensor's; below it lies the noise of all the others


@dataclass(frozen=True)
class Alarm:
    start: Any
    end: Any
    """Inclusive."""
    peak_score: float
    sensors: list[str]
    """The likely causes, the likeliest first."""


def likely_causes(contributions: Floats, sensors: tuple[str, ...]) -> list[str]:
    top = top_sensors(contributions, sensors, MAX_SENSORS)
    return list(top.index[top >= MIN_SHARE * top.max()])


def alarms_in(
    times: Any, contributions: Floats, alarm: Flags, recording: Ints, sensors: tuple[str, ...]
) -> list[Alarm]:
    return [
        Alarm(
            times[rows.start],
            times[rows.stop - 1],
            float(np.nanmax(contributions[rows].sum(axis=1))),
            likely_causes(contributions[rows], sensors),
        )
        for rows in episodes(alarm, recording)
    ]
