"""Asks a source in a thread of its own, so that one which hangs holds nothing else up."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from queue import SimpleQueue
from typing import Any

import pandas as pd

from plantwatch.sources.live.base import Delivery, Source

GRACE_SECONDS = 0.1  # for a source to answer after its own wait


class Polling:
    """The source is asked again only once its last delivery is taken, so `confirm` covers just what was taken."""

    def __init__(self, source: Source, since: pd.Timestamp | None) -> None:
        self.source = source
        self._requests: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        # Not a pool's thread, since the process would wait for that at its end.
        threading.Thread(target=self._serve, name=threading.current_thread().name, daemon=True).start()
        self._answer: Future[Any] | None = self._ask(partial(source.open, since))

    @property
    def is_idle(self) -> bool:
        """Whether all that the source has delivered is taken."""
        return self._answer is None

    @property
    def unanswered_seconds(self) -> float:
        return time.monotonic() - self._asked_at if self._answer and not self._answer.done() else 0.0

    def poll(self, seconds: float) -> Delivery | None:
        """What has arrived within about `seconds`. None if the source has not answered yet."""
        if self._answer is None:
            self._answer = self._ask(partial(self.source.poll, seconds))
        return self.answer(seconds + GRACE_SECONDS)

    def answer(self, seconds: float) -> Delivery | None:
        """Wait for the answer that is due, if any. Raises the error with which the source has answered."""
        if self._answer is None or not wait([self._answer], seconds).done:
            return None
        answer, self._answer = self._answer, None
        delivery: Delivery | None = answer.result()
        return delivery

    def close(self) -> None:
        self._requests.put(None)
        self.source.close()

    def _ask(self, work: Callable[[], Any]) -> Future[Any]:
        answer, self._asked_at = Future[Any](), time.monotonic()
        self._requests.put((work, answer))
        return answer

    def _serve(self) -> None:
        for work, answer in iter(self._requests.get, None):
            try:
                answer.set_result(work())
            except Exception as error:
                answer.set_exception(error)
