"""Restarts work that should never end, such as a connection, with exponential back-off."""

import threading
import time
from collections.abc import Callable

from tenacity import Retrying, retry_if_not_result, wait_exponential


def keep_running(work: Callable[[], object], stop: threading.Event, first: float, longest: float) -> None:
    """Call `work` again whenever it returns, until `stop` is set. It must handle its own errors.

    The pause doubles from `first` to `longest` seconds. A call that lasts longer than that resets it.
    """

    def has_lasted() -> bool:
        began = time.monotonic()
        if not stop.is_set():
            work()
        return stop.is_set() or time.monotonic() - began > longest

    def pause(seconds: float) -> None:
        stop.wait(seconds)

    pauses = wait_exponential(first, max=longest)
    while not stop.is_set():
        Retrying(sleep=pause, wait=pauses, retry=retry_if_not_result(bool))(has_lasted)
