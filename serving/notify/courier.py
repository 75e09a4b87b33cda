"""Delivers the store's events to one destination: in order, at least once, and with back-off after a failure.

- One process at a time delivers to a destination. After a kill or a timeout an event may come twice, with the same
  `event` and `id`.
- A failure is tried again, at least once a minute unless `Retry-After` asks for longer. After two minutes the other
  destinations are told.
- An event that is answered with 400, 409, 413, 415 or 422 is dropped with a warning. So is one that keeps failing
  while later ones arrive.
- On a full disk, events are sent from memory.
"""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log as logger
from plantwatch.serving.notify.channels.base import DeliveryError, Parcel
from plantwatch.serving.notify.destinations import Destination
from plantwatch.serving.notify.messages import DELIVERY_FAILED
from plantwatch.serving.notify.progress import (
    FOOTER,
    IN_USE_SECONDS,
    LASTING_SECONDS,
    Progress,
    count_waiting,
    failure_in_words,
    last_number,
    load_progress,
    save_progress,
)
from plantwatch.store.database import Store
from plantwatch.store.events import Event, LoggedEvent, add_event, events_after, stable_id

FIRST_RETRY_SECONDS, MAX_RETRY_SECONDS = 0.25, 60.0
LOCKED_SECONDS = 0.2  # the wait while another process delivers
DOUBT_SECONDS = 30.0  # after failing for this long with no clear cause, later events are tried
MAX_PROBES = 10
MAX_EVENTS = 5000  # read at once, or kept in memory

STORE_ERRORS = (OSError, PlantwatchError)


class Courier:
    """One thread calls `deliver`. A lock file keeps other processes from sending the same events."""

    def __init__(self, store: Store, destination: Destination, console: str | None) -> None:
        self.store, self.destination, self._console = store, destination, console or destination.console
        self.failures = 0
        """Attempts that have failed in a row."""
        self.last_success = 0.0
        """By `time.monotonic`."""
        self.is_stopped = False
        """Once this is set, no further event is sent."""
        self._lock = FileLock(store.file.with_name(f"notify-{destination.key}.lock"), blocking=False)
        self._unlogged = _Unlogged()
        self._refresh_due = 0.0
        self._is_saved = True
        self.progress = Progress(destination.name, sorted(destination.topics), done=-1)
        with suppress(*STORE_ERRORS):
            self._load()

    def carry(self, events: Sequence[Event]) -> None:
        """Take events that are not in the store."""
        self._unlogged.add([event for event in events if self.destination.wants(event)])

    def waiting(self) -> int:
        """How many events have not been delivered."""
        with suppress(*STORE_ERRORS):
            stored = load_progress(self.store).get(self.destination.key) or self.progress
            furthest = max(stored, self.progress, key=lambda progress: progress.done)
            return count_waiting(self.store, furthest) + len(self._unlogged)
        return len(self._unlogged)

    def deliver(self, is_ending: bool = False) -> float | None:
        """Send what is due. Returns the seconds until more is due, or None if nothing waits.

        With `is_ending`, nothing is held back for a summary.
        """
        with ExitStack() as stack:
            logged: list[LoggedEvent] = []
            try:
                stack.enter_context(self._lock)
                self._load()
                logged = events_after(self.store, self.progress.done, MAX_EVENTS)
            except Timeout:
                return LOCKED_SECONDS
            except STORE_ERRORS:
                if not self._unlogged:
                    raise
            try:
                return self._deliver(logged, is_ending)
            except DeliveryError as error:
                return 0.0 if self.is_stopped else self._note_failure(error)

    def idle_seconds(self) -> float:
        """How long `deliver` need not be called if no event comes."""
        if self.destination.channel.refresh_seconds is None:
            return IN_USE_SECONDS / 4
        return max(0.0, self._refresh_due - time.monotonic())

    def _deliver(self, logged: list[LoggedEvent], is_ending: bool) -> float | None:
        channel = self.destination.channel
        waiting = self._unlogged.merged([each for each in logged if self.destination.wants(each.event)])
        may_hold = waiting and channel.is_for_people and not is_ending
        if may_hold and (hold := self.progress.seconds_to_hold(waiting, time.time())):
            return hold
        while waiting:
            events = self.progress.next_message(waiting) if channel.is_for_people else waiting[:1]
            waiting = waiting[self._send_first(events, waiting) :]
            if self.is_stopped or (waiting and self.progress.quiet_until and not is_ending):
                return 0.0
        if logged and logged[-1].number > self.progress.done:
            self.progress.done, self._is_saved = logged[-1].number, False
        if not self._is_saved or time.time() - self.progress.seen > IN_USE_SECONDS / 5:
            self._save()
        if len(logged) == MAX_EVENTS:
            return 0.0
        if channel.refresh_seconds is not None and time.monotonic() >= self._refresh_due:
            with suppress(*STORE_ERRORS):
                channel.refresh(self.store, self._console)
            self._refresh_due = time.monotonic() + channel.refresh_seconds
        if self.progress.failing_since is not None:
            self._note_success()
            self._save()
        self.failures = 0
        return None

    def _send_first(self, events: Sequence[LoggedEvent], waiting: Sequence[LoggedEvent]) -> int:
        """Send `events`, with which `waiting` begins. Returns how many of `waiting` need no more work."""
        error = self._attempt(events)
        if error is None or error.blame == "event":
            self._finish(events, error)
            return len(events)
        failing_for = time.time() - (self.progress.failing_since or time.time())
        if error.blame == "unknown" and failing_for >= DOUBT_SECONDS:
            # If a later event arrives, the receiver works, and what still fails after that is refused for good.
            for place in range(1 if len(events) == 1 else 0, min(len(waiting), MAX_PROBES)):
                if self._attempt([waiting[place]]) is None:
                    for earlier in waiting[:place]:
                        again = self._attempt([earlier])
                        if again and again.blame == "receiver":
                            raise again
                        self._finish([earlier], again)
                    self._finish([waiting[place]], None)
                    return place + 1
        raise error

    def _attempt(self, events: Sequence[LoggedEvent]) -> DeliveryError | None:
        channel = self.destination.channel
        is_flood = channel.is_for_people and self.progress.is_flood(events, time.time())
        return channel.attempt(Parcel(events, self.store, self._console, FOOTER if is_flood else ""))

    def _finish(self, events: Sequence[LoggedEvent], refusal: DeliveryError | None) -> None:
        progress = self.progress
        if refusal:
            progress.refused += len(events)
            progress.refused_at, progress.refusal = time.time(), str(refusal)
            event = events[0].event
            logger.warning(
                f"{progress.name} refused the event '{event['event']}' {event['id']} of {self.store.plant}, "
                f"which is not sent there again. {refusal}"
            )
        elif self.destination.channel.is_for_people:
            progress.record_message(events, time.time())
        for logged in events:
            if logged.number:
                progress.done = logged.number
            else:
                self._unlogged.finish(logged)
        self._note_success()
        self._save()

    def _note_success(self) -> None:
        if self.progress.failing_since is not None and self.failures:
            logger.info(f"Notifications of {self.store.plant} to {self.progress.name} no longer fail.")
        self.progress.failing_since, self.progress.error = None, ""
        self.failures, self.last_success = 0, time.monotonic()

    def _note_failure(self, error: DeliveryError) -> float:
        """Record the failure and tell of it. Returns the seconds until the next attempt."""
        progress, now = self.progress, time.time()
        since = progress.failing_since = progress.failing_since or now
        progress.error = str(error)
        self.failures += 1
        self._save()
        if self.failures == 1:
            logger.warning(f"{progress.name} cannot be notified of {self.store.plant}. {error} Trying again.")
        if now - since >= LASTING_SECONDS:
            with suppress(*STORE_ERRORS):
                self._tell_of_failure(since)
        back_off = min(FIRST_RETRY_SECONDS * 2 ** min(self.failures - 1, 20), MAX_RETRY_SECONDS)
        return max(back_off, error.retry_after)

    def _tell_of_failure(self, since: float) -> None:
        """Log an event, once for each failure, so that the other destinations hear of it."""
        id = stable_id(DELIVERY_FAILED, self.destination.key, since)
        if not self.store.query("SELECT 1 FROM events WHERE id = ?", (id,)):
            message = failure_in_words(self.progress, since, self.waiting())
            add_event(self.store, DELIVERY_FAILED, id, destination=self.progress.name, message=message)
            logger.warning(f"{self.store.plant}: {message}")

    def _load(self) -> None:
        """Take up what other processes have delivered. What could not be saved here is not sent twice."""
        stored = load_progress(self.store).get(self.destination.key)
        if stored and (self._is_saved or stored.done > self.progress.done):
            self.progress = stored
        elif self.progress.done < 0:
            self.progress.done, self._is_saved = last_number(self.store), False

    def _save(self) -> None:
        self._is_saved = False
        if self._lock.is_locked and self.progress.done >= 0:
            with suppress(*STORE_ERRORS):
                with self.store.transaction() as store:  # a corrected address may have taken over meanwhile
                    stored = load_progress(store).get(self.destination.key, self.progress)
                    self.progress.is_replaced = self.is_stopped and stored.is_replaced
                    save_progress(store, self.destination.key, self.progress)
                self._is_saved = True


class _Unlogged:
    """Events that the store could not take, as on a full disk. It may take them later, and they are still sent once.

    Any thread may call `add`. One thread calls the rest.
    """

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
        unsent = [each for each in logged if self._sent.get(_key(each)) != each.number]
        return [*unsent, *self._waiting.copy()]

    def finish(self, event: LoggedEvent) -> None:
        self._waiting.remove(event)
        self._sent[_key(event)] = None


def _key(logged: LoggedEvent) -> tuple[str, str]:
    return logged.event["event"], logged.event["id"]
