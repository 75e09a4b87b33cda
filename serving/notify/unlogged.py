"""Events that the store could not take, as on a full disk. It may take them later, and they are still sent once."""

import time
from collections import deque
from collections.abc import Sequence

from plantwatch.store.events import Event, LoggedEvent

MAX_EVENTS = 5000


class Unlogged:
    """Any thread may call `add`. One thread calls the rest."""

    def __init__(self) -> None:
        self._waiting: deque[LoggedEvent] = deque()
        self._sent: dict[tuple[str, str], int | None] = {}
        """The kind and id of each event that was sent from memory, and its number once it is in the store."""

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, events: Sequence[Event]) -> None:
        self._waiting.extend(LoggedEvent(0, time.time(), each) for each in events[: MAX_EVENTS - len(self)])

    def merged(self, logged: Sequence[LoggedEvent]) -> list[LoggedEvent]:
        """What is to be sent: those of `logged` that were not sent from memory, then those only in memory."""
        numbers = {_key(each): each.number for each in logged}
        self._sent = {key: number or numbers.get(key) for key, number in self._sent.items()}
        for each in self._waiting.copy():
            if _key(each) in numbers:
                self._waiting.remove(each)
        return [
            *(each for each in logged if self._sent.get(_key(each)) != each.number),
            *self._waiting.copy(),
        ]

    def finish(self, event: LoggedEvent) -> None:
        self._waiting.remove(event)
        self._sent[_key(event)] = None


def _key(logged: LoggedEvent) -> tuple[str, str]:
    return logged.event["event"], logged.event["id"]
