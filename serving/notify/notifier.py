"""Delivers the store's events in the background, with a thread for each destination.

Events wait in the store, so a restart loses none, and scoring never waits for a receiver. `watch`, `serve` and
`schedule` deliver while they run. `watch --once`, `retrain`, `dvc repro` and `registry` deliver their own before
they end. A new destination gets no earlier events, unless it replaces one for which they wait.
"""

import signal
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from plantwatch.models.core.errors import counted, warn
from plantwatch.project.log import log as logger
from plantwatch.serving.notify.courier import STORE_ERRORS, Courier
from plantwatch.serving.notify.destinations import Destination
from plantwatch.serving.notify.messages import UNSHELVED
from plantwatch.serving.notify.progress import last_number, register
from plantwatch.store.alarms import select_alarms
from plantwatch.store.database import Store
from plantwatch.store.events import Event, add_event

POLL_SECONDS = 1.0
ENDING_SECONDS = 15.0  # on exit, the wait for a destination that takes nothing
STOPPING_SECONDS = 3.0  # the whole wait on exit, once the process has been asked to stop
MAX_ENDING_FAILURES = 5  # on exit, a destination that has failed this often is not waited for

_ENDED_AND_UNTOLD = f"""
    WHERE closed IS NULL AND shelved_until <= ? AND NOT EXISTS (
        SELECT 1 FROM events WHERE events.machine = alarms.machine AND kind = '{UNSHELVED}'
        AND events.id = alarms.id || '-' || CAST(shelved_until AS INTEGER)
    )
"""
"""Selects the alarms that still last, and whose shelving was over at a given time and has no event yet."""


class Notifier:
    """Use it in one `with` block. A new destination gets what is logged from the start of the block on.

    No method waits for a receiver, except the end of the block.
    """

    def __init__(
        self,
        store: Store,
        destinations: Sequence[Destination],
        console_url: str | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        """`console_url` replaces `console` in connections.yaml. Setting `stop` shortens the wait at the end."""
        self.store, self.destinations, self._console = store, destinations, console_url
        self._stop = stop or threading.Event()
        self._lanes: list[_Lane] = []
        self._ending = threading.Event()
        self._poller: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.change(self.store, self.destinations, self._console)
        return self

    def change(self, store: Store, destinations: Sequence[Destination], console_url: str | None) -> None:
        """Deliver to these destinations from now on. Those that stay the same are not interrupted."""
        is_same = (store, console_url) == (self.store, self._console)
        self.store, self.destinations, self._console = store, destinations, console_url
        kept = {lane.courier.destination: lane for lane in self._lanes if is_same}
        for lane in self._lanes:
            if not (is_same and lane.courier.destination in destinations):
                lane.abandon()
        if destinations:
            with suppress(*STORE_ERRORS):  # the couriers report it
                register(store, destinations)
            self._poller = self._poller or _start_thread(self._poll)
        self._lanes = [kept.get(each) or _Lane(Courier(store, each, console_url)) for each in destinations]

    def __exit__(self, *_: object) -> None:
        """Deliver for as long as the receivers take events, and warn of the rest."""
        self._ending.set()
        start = time.monotonic()
        for lane in self._lanes:
            lane.end()
        try:
            for lane in self._lanes:
                lane.join(start, self._stop)
        finally:
            for lane in self._lanes:
                lane.abandon()
        for courier in (lane.courier for lane in self._lanes):
            if waiting := courier.waiting():
                warn(
                    f"{counted(waiting, 'event')} of {self.store.plant} did not reach {courier.destination.name} yet. "
                    f"{courier.progress.error or 'It is slow to answer.'} In a project, the next run sends the rest."
                )
        self._lanes = []

    def send(self, events: Sequence[Event], is_logged: bool = True) -> None:
        """Have new events sent at once. Those in the store would otherwise be found within a second.

        Those that could not be logged wait in memory, and are lost if the process ends before they arrive.
        """
        if not is_logged:
            for lane in self._lanes:
                lane.courier.carry(events)
        if events:
            self._wake()

    def _wake(self) -> None:
        for lane in self._lanes:
            lane.news.set()

    def _poll(self) -> None:
        """Look for shelvings that have ended, and for the events of other processes."""
        newest = None
        while not self._ending.wait(POLL_SECONDS):
            with suppress(*STORE_ERRORS), self.store.reading() as store:  # the couriers report it
                _log_ended_shelvings(store)
                if (number := last_number(store)) != newest:
                    newest = number
                    self._wake()


class _Lane:
    """A courier on a thread of its own."""

    def __init__(self, courier: Courier) -> None:
        self.courier = courier
        self.news, self._ending = threading.Event(), threading.Event()
        self._thread = _start_thread(self._run)

    def end(self) -> None:
        self._ending.set()
        self.news.set()

    def join(self, start: float, stop: threading.Event) -> None:
        while self._thread.is_alive():
            deadline = max(start, self.courier.last_success) + ENDING_SECONDS
            if time.monotonic() >= (start + STOPPING_SECONDS if stop.is_set() else deadline):
                return
            self._thread.join(0.1)

    def abandon(self) -> None:
        self.courier.is_stopped = True
        self.end()

    def _run(self) -> None:
        courier, last_error = self.courier, ""
        while not courier.is_stopped:
            self.news.clear()
            is_ending = self._ending.is_set()
            try:
                wait, last_error = courier.deliver(is_ending), ""
            except Exception as error:  # most likely the store cannot be read, which may pass
                text = str(error) if isinstance(error, STORE_ERRORS) else type(error).__name__
                if text != last_error:
                    logger.warning(f"Notifications to {courier.destination.name} are held up: {text}")
                wait, last_error = POLL_SECONDS, text
            if is_ending:
                if wait is None or last_error or courier.failures >= MAX_ENDING_FAILURES:
                    return
                time.sleep(min(wait, ENDING_SECONDS))
            elif courier.failures and wait:
                self._ending.wait(wait)  # new events do not cut the back-off short
            else:
                self.news.wait(courier.idle_seconds() if wait is None else wait)


def _start_thread(work: Callable[[], None]) -> threading.Thread:
    def run() -> None:
        # Otherwise this thread would take a signal that the main thread has blocked for a moment.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        work()

    thread = threading.Thread(target=run, name="plantwatch-notify", daemon=True)
    thread.start()
    return thread


def _log_ended_shelvings(store: Store) -> None:
    for alarm in select_alarms(store, _ENDED_AND_UNTOLD, (time.time(),)):
        id = f"{alarm.id}-{int(alarm.shelved_until or 0)}"
        add_event(store, UNSHELVED, id, alarm=alarm.id, start=alarm.start, sensors=alarm.sensors)
