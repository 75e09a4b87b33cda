"""Rows in alarm, gathered into alarms with a start, an end and the sensors to look at."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.scoring.scored import likely_causes


@dataclass(frozen=True)
class Alarm:
    start: Any
    end: Any
    """Inclusive."""
    peak_score: float
    sensors: list[str]
    """The likely causes, the likeliest first."""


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
