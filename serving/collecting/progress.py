"""How far the source's time has got. Times are in microseconds; `now` is in seconds, by a monotonic clock."""

import time
from collections import deque

import numpy as np

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.exports.times.timestamps import DAY, SECOND
from plantwatch.sources.live.newest import MAX_STRAYS

MAX_AHEAD = 1000


class Progress:
    """A time far ahead of the others may be wrong. It is believed once more follow it, or nothing else has come."""

    def __init__(self, now: float) -> None:
        self.newest: int | None = None
        self._marks: deque[tuple[float, int]] = deque()
        """When each value of `newest` arrived."""
        self._ahead: Ints = np.zeros(0, dtype=np.int64)
        self._advanced_at = now

    def observe(self, times: Ints, now: float, near: int, patience: float) -> None:
        """Note the times of new readings. Within `near` of the newest, a time is believed at once."""
        newest, limit = self.newest, int(time.time() * SECOND) + DAY
        times = np.unique(times if newest is None else times[times > newest])
        if newest is None and len(times) and times[0] < limit:
            newest = int(times[0])
        if newest is not None:
            newest = _end_of_run(newest, times, near)
        is_steady = newest != self.newest
        ahead = times if is_steady else np.union1d(self._ahead, times)
        while len(ahead := ahead if newest is None else ahead[ahead > newest]):
            is_followed = len(np.unique(ahead // max(near // 10, 1))) > MAX_STRAYS
            if ahead[0] >= limit and (is_steady or not is_followed):
                break
            if not is_followed and (is_steady or now - self._advanced_at < patience):
                break
            # Later times in the future say nothing for this one.
            newest, is_steady = _end_of_run(int(ahead[0]), ahead, near), is_steady or ahead[0] < limit
        self._ahead = ahead[:MAX_AHEAD]
        if newest is not None and newest != self.newest:
            self.newest, self._advanced_at = newest, now
            self._marks.append((now, newest))
        while len(self._marks) > 1 and self._marks[1][0] < now - 2 * patience:
            self._marks.popleft()

    def time_at(self, moment: float) -> int | None:
        """What the source's clock showed at least, at a recent `moment`."""
        later = None
        for arrived, newest in reversed(self._marks):
            if arrived <= moment:
                reached = newest + int((moment - arrived) * SECOND)
                return reached if later is None else min(reached, later)
            later = newest
        return None


def _end_of_run(start: int, times: Ints, near: int) -> int:
    """The last of the sorted `times` that is reached from `start` in steps of at most `near`."""
    run = np.append(start, times[times > start])
    return int(run[np.argmax(np.diff(run, append=run[-1] + near + 1) > near)])
