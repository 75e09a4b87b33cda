"""Lets many plants share one process's memory and processor."""

import ctypes
import os
import platform
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

TURN_SECONDS = 10
SWITCH_SECONDS = 0.0005
M_ARENA_MAX = -8  # from glibc's malloc.h
LIBRARY_DEFAULTS = {
    "OMP_NUM_THREADS": "1",  # or each plant's thread starts a pool of its own
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # Arrow's own keeps freed memory for each thread
    "NUMPY_MADVISE_HUGEPAGE": "0",  # huge pages round each monitor's arrays up
}


class Turns:
    """Has plants score one at a time, since a warm-up briefly takes several times the memory of its monitor.

    A turn lapses after `seconds`. So a plant that hangs delays the others once, and does not stop them.
    """

    def __init__(self, seconds: float = TURN_SECONDS) -> None:
        self._seconds = seconds
        self._changed = threading.Condition()
        self._holder: object | None = None
        self._lapses = 0.0

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._changed:
            while self._holder is not None and (left := self._lapses - time.monotonic()) > 0:
                self._changed.wait(left)
            self._holder = mine = object()
            self._lapses = time.monotonic() + self._seconds
        try:
            yield
        finally:
            with self._changed:
                if self._holder is mine:
                    self._holder = None
                    self._changed.notify()


def prepare_for_many_threads() -> None:
    """Call this before NumPy is imported, and before the threads start."""
    for name, value in LIBRARY_DEFAULTS.items():
        os.environ.setdefault(name, value)
    # A page gives up the interpreter lock at each query, and by default waits 5 ms for it while a plant is scored.
    sys.setswitchinterval(SWITCH_SECONDS)
    if (
        platform.libc_ver()[0] == "glibc"
    ):  # it would keep freed memory in as many as eight pools for each core
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
