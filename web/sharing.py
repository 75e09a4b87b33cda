"""Lets many plants share one process's memory and processor."""

import ctypes
import os
import platform
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

TURN_SECONDS = 10
SWITCH_SECONDS = 0.0002
M_ARENA_MAX = -8  # from glibc's malloc.h
LIBRARY_DEFAULTS = {
    "OMP_NUM_THREADS": "1",  # or each plant's thread starts a pool of its own
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # Arrow's own keeps freed memory for each thread
    "NUMPY_MADVISE_HUGEPAGE": "0",  # huge pages round each monitor's arrays up
}


class Turns:
    """Has plants parse and score one at a time, in order of arrival.

    A warm-up briefly takes several times the memory of its monitor, and a page would have to compete with every busy
    plant for the interpreter lock.

    A turn lapses after `seconds`. So a plant that hangs delays the others once, and does not stop them.
    """

    def __init__(self, seconds: float = TURN_SECONDS) -> None:
        self._seconds = seconds
        self._lock = threading.Lock()
        self._queue: deque[threading.Event] = deque()
        """The first has the turn."""
        self._lapses = 0.0

    @contextmanager
    def take(self) -> Iterator[None]:
        mine = threading.Event()
        with self._lock:
            self._queue.append(mine)
            if len(self._queue) == 1:
                self._begin_next()
        while not mine.wait(max(0, self._lapses - time.monotonic())):
            with self._lock:
                if not mine.is_set() and time.monotonic() >= self._lapses:
                    self._queue.popleft()
                    self._begin_next()
        try:
            yield
        finally:
            with self._lock:
                if self._queue and self._queue[0] is mine:
                    self._queue.popleft()
                    self._begin_next()

    def _begin_next(self) -> None:
        if self._queue:
            self._lapses = time.monotonic() + self._seconds
            self._queue[0].set()


def prepare_for_many_threads() -> None:
    """Call this before NumPy is imported, and before the threads start."""
    for name, value in LIBRARY_DEFAULTS.items():
        os.environ.setdefault(name, value)
    # A page gives up the interpreter lock at each query, and by default waits 5 ms for it while a plant is scored.
    sys.setswitchinterval(SWITCH_SECONDS)
    # glibc would keep freed memory in as many as eight pools for each core.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
