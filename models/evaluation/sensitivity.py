"""The smallest step that a monitor catches in each sensor, found by bisection on normal rows with steps added.

A step up and a step down are tried, and must raise an alarm within 30 rows. The result is a guide, not a guarantee.
The monitor is blind to a sensor if that step is larger than the sensor's whole normal range.
"""

from copy import deepcopy

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import ALARM, Alarms
from plantwatch.models.cleaning.channels import Channel
from plantwatch.models.core.arrays import Floats, episodes
from plantwatch.models.scoring.scorer import Scorer, StreamStates

STEP_ROWS, MAX_ROWS = 30, 3000
ROUNDING = 1e-6
SIGNS = (1, -1)  # of the step at each place. It must be caught at both.
SMALLEST, LARGEST, HALVINGS = 1 / 2000, 5, 6  # in widths of the sensor's range; the result is exact to 15%


def smallest_steps(scorer: Scorer, normal: Floats) -> pd.DataFrame:
    """For each sensor: `step`, the width of its normal `range`, both in its own units, and whether it is `blind`.

    `scorer` has all of a monitor's steps, and `normal` is one recording, [rows, sensors]. A step is caught if it
    raises an alarm within STEP_ROWS rows and the on-delay. It is infinite if none is caught. States and context
    sensors are left out, and all are if the monitor is never quiet for that long.
    """
    alarms = scorer.step(Alarms)
    length = STEP_ROWS + (alarms.min_rows if alarms else 0)
    places = _quiet_places(scorer, normal[-MAX_ROWS - length :], length)
    channels = scorer.cleaner.channels if scorer.cleaner else tuple(map(Channel, scorer.sensors))
    found = {}
    for sensor, channel in enumerate(channels):
        if places and channel.kind not in ("state", "context"):
            width = channel.usual[1] - channel.usual[0] if channel.usual else 0.0
            unit = max(width, 2 * float(scorer.preprocessing.scale[sensor]))
            step = _bisect(scorer, places, sensor, channel, unit)
            is_constant = width <= ROUNDING * unit  # any step is larger than such a sensor's range
            found[channel.name] = (
                step,
                width if channel.usual else unit,
                step > (unit if is_constant else width),
            )
    return pd.DataFrame.from_dict(found, orient="index", columns=["step", "range", "blind"])


def _quiet_places(scorer: Scorer, normal: Floats, length: int) -> list[tuple[StreamStates, Floats]]:
    """Stretches of rows with scores and no alarm, evenly spread, each with the stream's state before it."""
    scored = scorer.run(normal, {})
    quiet = ~scored.flags(ALARM) & (np.cumsum(~np.isnan(scored.score)) > 0)
    starts = [
        start
        for rows in episodes(quiet)
        for start in range(rows.stop - length, rows.start - 1, -length)
        if np.isnan(scored.score[start : start + length]).mean() < 0.9
    ]
    if not starts:
        return []
    places, streams, done = [], StreamStates(), 0
    for start in (
        np.quantile(starts, np.linspace(0.3, 0.9, len(SIGNS)), method="nearest").astype(int).tolist()
    ):
        scorer.run(normal[done:start], streams)
        places.append((_copy(scorer, streams), normal[start : start + length]))
        done = start
    return places


def _bisect(
    scorer: Scorer, places: list[tuple[StreamStates, Floats]], sensor: int, channel: Channel, unit: float
) -> float:
    def is_caught(size: float) -> bool:
        for sign, (streams, rows) in zip(SIGNS, places, strict=True):
            faulty = rows.copy()
            # A counter's step is one of its rate.
            faulty[:, sensor] += size * (np.arange(1, len(rows) + 1) if channel.kind == "counter" else sign)
            if not scorer.run(faulty, _copy(scorer, streams)).flags(ALARM).any():
                return False
        return True

    largest = min(LARGEST * unit, channel.period / 2) if channel.kind == "angle" else LARGEST * unit
    low, high = SMALLEST * unit, largest
    for _ in range(HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if is_caught(middle) else (middle, high)
    return high if high < largest or is_caught(high) else np.inf


def _copy(scorer: Scorer, streams: StreamStates) -> StreamStates:
    """A stream state may refer to its step, which never changes and so is not copied."""
    return deepcopy(streams, {id(step): step for step in scorer.steps})
