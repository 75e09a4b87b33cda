"""One channel per sensor: its kind, its limits, and how a counter or an angle becomes an ordinary value."""

from dataclasses import dataclass

import numpy as np

from plantwatch.models.cleaning.settings import Kind
from plantwatch.models.core.arrays import Floats

FLOAT_NOISE = 1e-12  # of a total: a smaller change is rounding


@dataclass(frozen=True)
class Channel:
    """What cleaning knows about one sensor."""

    name: str
    kind: Kind = "analogue"
    codes: tuple[float, ...] = ()
    """Readings that stand for "no value"."""
    range: tuple[float, float] | None = None
    """What the instrument can read, where the user gave it."""
    usual: tuple[float, float] | None = None
    """The lowest and highest converted value in the history, without its glitches."""
    lively: bool = False
    """Whether the reading changes in most rows, so that a repeat is a sign of a held row."""
    sparse: bool = False
    """For a counter: whether most readings follow a missing one."""
    period: float = 360.0
    """For an angle: a full turn."""
    centre: float | None = None
    """For an angle: the middle of the arc that it uses. None if it uses the whole circle."""
    reference: str | None = None
    """For an angle: another angle, which is subtracted from it."""

    @property
    def is_differenced(self) -> bool:
        """Whether the value is a change per row."""
        return self.kind == "counter" or (self.kind == "angle" and self.centre is None)


LastReading = tuple[float, int]
"""A sensor's last reading, and the rows since then."""


def convert(
    channel: Channel, readings: Floats, reference: Floats | None, last: LastReading | None, max_gap: int
) -> tuple[Floats, LastReading | None]:
    """The values of a counter or an angle, [rows], and the state for the next rows.

    A counter gives its increment, and a reset or a wrap is a missing reading. An angle gives its position on its
    arc, its difference from the reference, or its turn per row.
    """
    if channel.kind == "angle" and channel.centre is not None:
        angles = readings if reference is None else readings - reference
        return channel.centre + wrapped(angles - channel.centre, channel.period), None
    reading, age = last or (np.nan, 0)
    rows, joined = np.arange(len(readings) + 1), np.append(reading, readings)
    seen = np.maximum.accumulate(np.where(np.isnan(joined), 0, rows))
    since = rows - seen + np.where(seen == 0, age, 0)
    changes, elapsed = readings - joined[seen[:-1]], since[:-1] + 1
    if channel.kind == "angle":
        changes = wrapped(changes, channel.period)
    else:
        changes = np.where(changes < -FLOAT_NOISE * np.abs(readings), np.nan, np.maximum(changes, 0))
    # The mean over a gap does not fit this row's other readings, so it is used only where there is nothing better.
    longest = max_gap + 1 if channel.sparse else 1
    return np.where(elapsed <= longest, changes / elapsed, np.nan), (joined[seen[-1]], int(since[-1]))


def wrapped(angles: Floats, period: float) -> Floats:
    """Each angle within half a turn of zero. One of more than two turns is no angle, and is left to show."""
    return np.where(np.abs(angles) > 2 * period, angles, (angles + period / 2) % period - period / 2)
