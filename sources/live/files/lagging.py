"""A folder whose files hold different sensors for the same times: rows wait a little for the slowest file."""

import time
from collections import deque
from collections.abc import Sequence

from plantwatch.sources.load import FileSummary

WAIT_SECONDS = 10
NEAR_STEPS = 3


class LaggingFiles:
    """Times of rows are in seconds since 1970."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        """The files that hold some sensor's newest reading. They must be read together."""
        self._complete = self._newest = -float("inf")
        self._waiting: deque[tuple[float, float]] = deque()

    def update(self, files: Sequence[FileSummary], step: float) -> None:
        """Take note of the files that have just been read."""
        newest = max(files, key=lambda file: file.last)
        # A file that ended before the newest began has been succeeded, and is not waited for.
        current = [file for file in files if file.last >= newest.first - NEAR_STEPS * step]
        holders = {name: file for file in sorted(current, key=lambda f: f.last) for name in file.sensors}
        self.names = {file.name for file in holders.values()}
        slowest = min(file.last for file in holders.values())
        self._complete, self._newest = max(self._complete, slowest), newest.last
        self._waiting.append((time.monotonic() + WAIT_SECONDS, newest.last))

    def held_after(self) -> float | None:
        """The time after which rows must still wait, or None if none must."""
        while self._waiting and (
            self._waiting[0][1] <= self._complete or self._waiting[0][0] <= time.monotonic()
        ):
            self._complete = max(self._complete, self._waiting.popleft()[1])
        return self._complete if self._complete < self._newest else None
