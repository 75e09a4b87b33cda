"""The contract of a feed: what `watch` needs from any source of live rows."""

from dataclasses import dataclass
from typing import Any, Protocol

from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import History


@dataclass(frozen=True)
class Arrival:
    """Rows on the monitor's time grid. They may overlap rows that were given before."""

    history: History
    complete_until: Any = None
    """The last grid time for which nothing more is expected. None if that holds for all rows."""


class Feed(Protocol):
    name: str
    """For messages. It holds no secret."""
    key: str
    """The same on every run with this source, and different for any other. It holds no secret."""
    has_ended: bool
    """Whether nothing more will come: a pipe is closed, or `--once` has read all that there is."""
    problem: str | None
    """Why nothing can be read at present, if the feed knows."""

    @property
    def skipped(self) -> int:
        """How many malformed lines or messages it has left out."""

    def start(self, monitor: Monitor, after: Any) -> None:
        """Open the source. `after` is the last row that an earlier run scored, or None."""

    def poll(self, wait: float, monitor: Monitor) -> Arrival | None:
        """The rows that have come, if any. Waits up to `wait` seconds for them."""

    def take_notices(self) -> list[str]:
        """What people must be told since the last call, such as readings that are lost for good."""

    def close(self) -> None:
        """Let go of the source."""
