"""The contract that every source keeps: files, OPC UA, MQTT and SQL."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from plantwatch.models.timeseries.grid import Clock

MAX_TEXT = 200
Value = float | str | None


class Reading(NamedTuple):
    """One value of one sensor."""

    time: int
    """The source's own time, in nanoseconds since 1970. It is UTC if the delivery `is_zoned`."""
    sensor: str
    value: Value
    """None where the source says that the value is bad. Text, such as "OPEN", is read as in an export."""


class ListedTag(NamedTuple):
    """A tag that a source offers. Only OPC UA has paths and node ids."""

    name: str
    value: Value
    path: str | None = None
    node: str | None = None


@dataclass
class Delivery:
    """What a source has received since it was last polled. Readings may be late, out of order or repeated."""

    readings: list[Reading] = field(default_factory=list)
    rows: pd.DataFrame | None = None
    """In place of `readings`: whole rows by their time, to which nothing will be added."""
    clock: Clock | None = None
    """The grid that `rows` lie on, in microseconds."""
    is_zoned: bool = True
    on_change: bool = False
    """Whether a sensor sends only when its value changes, so that its last value stands until the next."""
    may_lapse: bool = False
    """Whether `on_change` is only assumed, so that a sensor which reported regularly and stops is taken for dead."""
    is_wide: bool = False
    """Whether readings come as rows that hold many sensors for one time, as JSON objects or a wide table do."""
    has_more: bool = False
    """Whether the source is still working through its history, so that `--once` must not end yet."""
    is_last: bool = False
    """Whether nothing will ever follow, as when a pipe is closed."""
    alive_until: int | None = None
    """A time of the source's up to which it vouches that no value has changed unseen."""
    missed: list[str] = field(default_factory=list)
    """A sentence for each period whose readings are lost for good."""
    skipped: list[str] = field(default_factory=list)
    """Why each malformed or oversized message was skipped."""


class Source(Protocol):
    """A read-only connection to a plant. After `open`, it reconnects by itself and `poll` does not raise.

    Its methods may be slow, or hang. They are called from a thread that nothing else waits for.
    """

    name: str
    """For messages. It holds no secret."""
    problem: str | None
    """Why nothing can be read at present, or None while the connection is up."""

    def open(self, since: pd.Timestamp | None) -> None:
        """Connect. A source that keeps history first delivers its readings from `since`.

        Raises `PlantwatchError` for a wrong password, certificate, topic or tag. A source that cannot be
        reached sets `problem`, and keeps trying.
        """

    def poll(self, wait: float) -> Delivery:
        """What has arrived. Waits up to `wait` seconds, but returns as soon as there is something."""

    def confirm(self) -> None:
        """Called once all that `poll` has returned is safely stored."""

    def close(self) -> None:
        """Disconnect."""


def as_value(content: object, is_float32: bool = False) -> Value:
    """What a device has sent, as a reading's value. All but a number or a short text is a bad one."""
    if isinstance(content, str):
        return content if len(content) <= MAX_TEXT and content.isprintable() else None
    if not (isinstance(content, int | float) and abs(content) < 1e300):
        return None
    # 0.1 in 32 bits is 0.1 in an export, and not 0.10000000149
    return float(str(np.float32(content)) if is_float32 else content)
