"""How far the source's time has got. Times are in microseconds; `now` is in seconds, by a monotonic clock.

A time that leaves a gap may come from a wrong clock, or have overtaken other rows. So it is believed only once the gap
is filled, as much real time has passed as the gap lasts, or more than three further rows have followed it.
"""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.exports.times.timestamps import DAY, MINUTE, SECOND
from plantwatch.sources.live.newest import MAX_STRAYS

MAX_AHEAD = 1000
JITTER = 2 * SECOND
IN_TRANSIT = 5 * MINUTE  # a time that this machine's clock has passed by no more than this is of the present


class Progress:
    def __init__(
        self, step: int, patience: float, clock: Callable[[], int], takes_future: bool = False
    ) -> None:
        """`clock` gives this machine's time as one of the project's. Times a day past it need `takes_future`."""
        self._step, self._patience, self._clock = step, patience, clock
        self._horizon = np.inf if takes_future else DAY
        self.newest: int | None = None
        self.lead: int | None = None
        """The most by which the source's time has been ahead of `clock`. For a replay it is far below zero."""
        self._marks: deque[tuple[float, int]] = deque()
        """When each value of `newest` arrived."""
        self._ahead: Ints = np.zeros(0, dtype=np.int64)

    def resume(self, newest: int, age: float) -> None:
        """Go on from a time that was the newest `age` seconds ago."""
        self._advance(newest, time.monotonic(), age)

    def believe(self, times: Ints, any_time: bool) -> None:
        """Take the latest of `times` that this machine's clock has passed, or with `any_time` the very latest."""
        times = times if any_time else times[times <= self._clock()]
        if len(times):
            self._advance(int(times.max()), time.monotonic())

    def observe(self, times: Ints, pending: Ints, now: float) -> None:
        """Note the times of new readings. `pending` are those of all that wait, these among them."""
        clock, before = self._clock(), self.newest
        if before is None and len(times):
            self._advance(int(times.min()), now)
        if self.newest is None or self.lead is None:
            return
        waiting = np.unique(pending[pending > self.newest])
        newest = self._end_of_run(self.newest, waiting)
        # Rows that go on from the last one speak against those that had jumped ahead.
        ahead = np.unique(times) if newest != before else np.union1d(self._ahead, times)
        ahead = ahead[(ahead > newest) & (ahead < clock + max(self.lead, 0) + self._horizon)]
        firsts = ahead[np.diff(ahead // self._step, prepend=-(2**62)) > 0]
        slack = max(self._step // 2, JITTER)
        is_present = (waiting >= clock - IN_TRANSIT) & (waiting <= clock + slack)
        due = waiting[is_present | (waiting <= clock + self.lead + slack)]
        newest = self._end_of_run(int(max([newest, *due[-1:], *firsts[:-MAX_STRAYS][-1:]])), waiting)
        self._ahead = ahead[ahead > newest][:MAX_AHEAD]
        self._advance(newest, now)

    def time_at(self, moment: float) -> int | None:
        """What the source's clock showed at least, at a recent `moment`."""
        later = None
        for arrived, newest in reversed(self._marks):
            if arrived <= moment:
                reached = newest + int((moment - arrived) * SECOND)
                return reached if later is None else min(reached, later)
            later = newest
        return None

    def _advance(self, newest: int, now: float, age: float = 0) -> None:
        if self.newest is None or newest > self.newest:
            lead = newest - self._clock() + int(age * SECOND)
            self.newest, self.lead = newest, lead if self.lead is None else max(self.lead, lead)
            self._marks.append((now, newest))
        while len(self._marks) > 1 and self._marks[1][0] < now - 2 * self._patience:
            self._marks.popleft()

    def _end_of_run(self, start: int, times: Ints) -> int:
        """The last of the sorted `times` that is reached from `start` without a gap."""
        run, near = np.append(start, times[times > start]), self._step * 3 // 2
        return int(run[np.argmax(np.diff(run, append=run[-1] + near + 1) > near)])
