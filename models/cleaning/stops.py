"""Shutdown detection: most of the varying sensors fall to rest together, and stay there.

It is cautious, since a row that is taken for a stop gets no score.

Stops are routine if there are more than three, and they cover 5% of the rows. Routine stops are learnt as normal
operation, as with `off_when: none`, if they cover a logged incident, or if neither a state sensor nor three
analogue ones show them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantwatch.models.cleaning.channels import Channel
from plantwatch.models.cleaning.conditions import quoted
from plantwatch.models.core.arrays import Flags, Floats, episodes, run_lengths

MIN_ROWS = 12
AT_REST, CLEAR_OF_REST = 0.1, 0.3  # as shares of a sensor's span, from its bottom
AGREEMENT = 0.8  # the Jaccard index of two sensors' rows at rest
MIN_TOGETHER = 0.25  # of the varying sensors
MAX_COMPARISONS, MAX_LEADERS = 3, 50
SETTLING_FACTOR = 3  # a first-order lag needs about this many times longer to vanish than to come into range


class StopCondition(NamedTuple):
    text: str
    is_certain: bool
    """Whether a state sensor or several analogue ones show the stop. Two could also mean a low load."""


def stop_condition(channels: Sequence[Channel], values: Floats) -> StopCondition | None:
    """A condition for `operation.off_when` that holds during the stops in these rows, if there are any.

    `values` is [rows, sensors], with counters and angles converted.
    """
    varying = [
        place
        for place, channel in enumerate(channels)
        if channel.kind in ("analogue", "counter")
        and np.nanmax(np.abs(np.diff(values[:, place])), initial=0) > 0
    ]
    limits = {place: limit for place in varying if (limit := _rest_limit(values[:, place])) is not None}
    resting = {place: values[:, place] < limit for place, limit in limits.items()}
    together: list[int] = []
    for leader in list(resting)[:: 1 + len(resting) // MAX_LEADERS]:
        group = [place for place in resting if _agreement(resting[leader], resting[place]) >= AGREEMENT]
        together = max(together, group, key=len)
    if len(together) < max(2, MIN_TOGETHER * len(varying)):
        return None
    stopped = np.mean([resting[place] for place in together], axis=0) > 0.5
    if not _is_whole_plant(values[:, varying], stopped):
        return None

    for place, channel in enumerate(channels):
        column = values[:, place]
        if channel.kind == "state" and not np.isnan(column[stopped]).all():
            level = np.nanquantile(column[stopped], 0.5, method="lower")
            if _agreement(column == level, stopped) >= 0.9:
                return StopCondition(f"{quoted(channel.name)} == {level:.12g}", True)
    # Several sensors must agree, so that one that fails to zero still raises an alarm.
    plain = [place for place in together if channels[place].kind == "analogue"]
    best = sorted(plain, key=lambda place: -_agreement(resting[place], stopped))[:MAX_COMPARISONS]
    comparisons = [f"{quoted(channels[place].name)} < {limits[place]:.12g}" for place in best]
    return StopCondition(" and ".join(comparisons), len(best) == MAX_COMPARISONS) if len(best) > 1 else None


def _rest_limit(column: Floats) -> float | None:
    """The value below which a sensor is at rest, if it has a resting level that is clear of its running ones."""
    ordered = np.sort(column[~np.isnan(column)])
    if len(ordered) < 4 * MIN_ROWS:
        return None
    low, high = ordered[MIN_ROWS // 2], ordered[int(0.99 * len(ordered))]
    if high <= low or abs(low) > 0.5 * high:  # at rest, a flow, a current or a speed is near zero
        return None
    limit = low + AT_REST * (high - low)
    at_rest, near = np.searchsorted(ordered, [limit, low + CLEAR_OF_REST * (high - low)])
    lasting = sum(
        run.stop - run.start for run in episodes(column < limit) if run.stop - run.start >= MIN_ROWS
    )
    if lasting < 0.8 * at_rest or near - at_rest > 0.25 * min(at_rest, len(ordered) - near):
        return None
    return round(float(limit), 1 - int(np.floor(np.log10(limit - low))))


def _agreement(first: Flags, second: Flags) -> float:
    return int(np.count_nonzero(first & second)) / max(1, int(np.count_nonzero(first | second)))


def _is_whole_plant(values: Floats, stopped: Flags) -> bool:
    """Whether more than half of the sensors are low in the stop, and no standby equipment takes over."""
    low = high = 0
    for column in values.T:
        during, running = (part[~np.isnan(part)] for part in (column[stopped], column[~stopped]))
        if len(during) and len(running):
            bottom, top = np.quantile(running, [0.05, 0.95])
            low += bool(np.median(during) <= bottom)
            high += bool(np.median(during) > top + (top - bottom))
    return low > values.shape[1] / 2 and high < max(2, low / 4)


def settling_rows(values: Floats, off: Flags) -> int:
    """How long after a start the sensors need to settle, from the median time until all are in their range."""
    runs = [run for run in episodes(~off) if run.start and run.stop - run.start >= MIN_ROWS]
    if not runs:
        return 0
    longest = int(np.median([run.stop - run.start for run in runs])) // 4
    settled = values[run_lengths(~off, len(off)) > longest]
    known = ~np.isnan(settled).all(axis=0)
    low, high = np.nanquantile(settled[:, known], [0.001, 0.999], axis=0)
    outside = ((values[:, known] < low) | (values[:, known] > high)).any(axis=1)
    times = [np.append(outside[run], False).argmin() for run in runs]
    return min(longest, int(SETTLING_FACTOR * np.median(times)))
