"""How far a source's time has advanced while no value changes."""

import pandas as pd

SECOND = 10**9
MAX_OFFSET = 300 * SECOND  # readings stamped this near to their arrival come from a plant in real time


class SourceClock:
    """Compares the times of readings with a real clock. All times are in nanoseconds since 1970.

    In a real plant, time passes while values rest. In a replay, or where the plant's clock is wrong, only the
    readings tell what time it is.
    """

    def __init__(self) -> None:
        self.newest: int | None = None
        self.is_real_time = False
        self._lag = 0

    def observe(self, time: int, arrival: int) -> None:
        """Note a change that was stamped `time`, and came at `arrival` by the real clock."""
        if self.newest is None or time >= self.newest:
            self.newest, self._lag = time, max(arrival - time, 0)
            self.is_real_time = abs(arrival - time) <= MAX_OFFSET

    def observe_resting(self, time: int, is_real_time: bool) -> None:
        """Note a value that was stamped `time` at some moment before the connection was made."""
        if self.newest is None or time > self.newest:
            self.newest, self.is_real_time = time, is_real_time

    def time_at(self, now: int) -> int | None:
        """The source's time when the real clock shows `now`, or None before the first reading."""
        return now - self._lag if self.is_real_time else self.newest


def time_text(time: int) -> str:
    """A time in nanoseconds since 1970, for a message."""
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M:%S} UTC"
