"""Detects each sensor's kind from its readings, and learns how to convert counters and angles.

- `state`: detected when it has up to eight values, all whole numbers. What is scored is the reading; it is never
  interpolated.
- `counter`: detected when it only rises, apart from resets. What is scored is the increment per row. A reset or a
  wrap is a missing reading.
- `angle`: detected when it crosses north in small steps, or is named like a direction. What is scored is its
  position, if 150° of the circle are unused; or else its difference from an angle that it follows; or else its turn
  per row.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantwatch.models.cleaning.channels import FLOAT_NOISE, Channel, wrapped
from plantwatch.models.cleaning.settings import Kind
from plantwatch.models.core.arrays import Floats, episodes

MAX_STATES = 8
MIN_RISES, MAX_RESET_SHARE = 20, 0.1
CIRCLES = ((0.0, 360.0), (-180.0, 360.0), (0.0, 2 * np.pi), (-np.pi, 2 * np.pi))  # the start, and a full turn
# The circle is cut only where 150 degrees are unused, so that new readings stay clear.
ARCS, MIN_EMPTY_ARCS = (72, 30)
MIN_TRACKING = 0.8  # the mean resultant length of the difference between two angles
_DIRECTION = re.compile(r"(?<![a-z])(dir|direction|azimuth|heading|yaw)(?![a-z])", re.IGNORECASE)


def detect_kind(name: str, column: Floats) -> Kind:
    """From one sensor's readings in time order, without codes and glitches. `context` is never detected."""
    readings = column[~np.isnan(column)]
    distinct = np.unique(readings)
    if len(distinct) < 2:
        return "analogue"
    if len(distinct) <= MAX_STATES and (distinct % 1 == 0).all():
        return "state"
    if any(_wraps(readings, *circle) for circle in CIRCLES):
        return "angle"
    if _counts(readings):
        return "counter"
    # A direction that has not crossed north yet can only be known by its name.
    in_degrees = distinct[0] >= -180 and 2 * np.pi < distinct[-1] <= 360
    is_direction = in_degrees and _DIRECTION.search(name) and _arc_centre(readings, 360) is not None
    return "angle" if is_direction else "analogue"


def _counts(readings: Floats) -> bool:
    """Whether the readings only rise, apart from resets to the bottom and two other falls."""
    changes, noise = np.diff(readings), FLOAT_NOISE * np.abs(readings).max()
    rises, falls = changes[changes > noise], changes < -noise
    if len(rises) < MIN_RISES or falls.sum() > MAX_RESET_SHARE * len(rises):
        return False
    bottom = readings.min() + 2 * np.quantile(rises, 0.99)  # a signed register wraps to below zero
    return bool((readings[1:][falls] > bottom).sum() <= 2 + len(rises) / 1000)


def _wraps(readings: Floats, start: float, period: float) -> bool:
    """Whether the readings lie on this circle, and cross its ends in steps like their other steps."""
    turns = (readings - start) / period
    if turns.min() < -1e-3 or turns.max() > 1 + 1e-3:
        return False
    steps = np.abs(np.diff(turns))
    jumps = steps > 0.75
    if jumps.sum() <= (np.abs(steps - 0.5) < 0.125).sum():
        return False
    # A flow that switches between 0 and 350 jumps too, but is much steadier at 0, or does not come near 360.
    sides = [steps[~jumps & (steps > 0) & side] for side in (turns[1:] < 0.25, turns[1:] > 0.75)]
    if min(map(len, sides)) < 3:
        return False
    usual = min(np.quantile(side, 0.75) for side in sides)
    return bool(np.median(1 - steps[jumps]) <= 4 * usual)


def with_conversions(channels: Sequence[Channel], readings: Floats) -> list[Channel]:
    """The channels, with what their counters and angles need. `readings` is [rows, sensors]."""
    fitted, angles = list(channels), list[int]()
    for place, channel in enumerate(channels):
        if channel.kind not in ("counter", "angle") or np.isnan(readings[:, place]).all():
            continue
        column = readings[:, place]
        present = ~np.isnan(column)
        channel = replace(channel, sparse=bool((present[1:] & present[:-1]).sum() < present.sum() / 2))
        if channel.kind == "angle":
            period = 2 * np.pi if np.nanmax(np.abs(column)) <= 2 * np.pi + 0.01 else 360.0
            channel = replace(channel, period=period, centre=_arc_centre(column[present], period))
            earlier = {channels[at].name: readings[:, at] for at in angles if fitted[at].period == period}
            if channel.centre is None:
                channel = _with_reference(channel, column, earlier)
            angles.append(place)
        fitted[place] = channel
    return fitted


def _arc_centre(angles: Floats, period: float) -> float | None:
    """The point opposite the middle of the widest empty arc, or None if no wide arc is empty."""
    counts = np.bincount((angles % period / period * ARCS).astype(int) % ARCS, minlength=ARCS)
    empty = episodes(np.tile(counts <= len(angles) // 5000, 2))
    widest = max(empty, key=lambda arcs: arcs.stop - arcs.start, default=slice(0, 0))
    if widest.stop - widest.start < MIN_EMPTY_ARCS:
        return None
    centre, median = ((widest.start + widest.stop) / 2 / ARCS + 0.5) % 1 * period, float(np.median(angles))
    # So that most readings keep their value.
    return median + float(wrapped(np.array(centre - median), period))


def _with_reference(channel: Channel, column: Floats, others: dict[str, Floats]) -> Channel:
    """Take as the reference the angle that this one follows most closely, if it follows any."""
    best = MIN_TRACKING
    for name, other in others.items():
        differences = (column - other)[~np.isnan(column - other)]
        mean = np.exp(2j * np.pi * differences / channel.period).sum() / max(1, (~np.isnan(column)).sum())
        if abs(mean) > best:
            best, centre = abs(mean), float(np.angle(mean)) / (2 * np.pi) * channel.period
            channel = replace(channel, reference=name, centre=centre)
    return channel
