"""A source and its stored readings. What is read is stored, and only what is stored is acknowledged.

- The first run begins after the project's own readings, or at `--since`. Without either, it takes all the history
  there is. Later runs go on after the stored readings.
- One process at a time reads a connected source. A `watch` beside it follows the stored readings, and takes over
  when that process ends.
- If the disk is full, 2 million readings wait in memory. Beyond that, the source is asked again once there is room.
- A source that does not answer within its `timeout` is connected anew, and then gets twice as long.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.core.secrets import hide
from plantwatch.models.timeseries.grid import Clock
from plantwatch.project.log import log
from plantwatch.serving.collecting.connection import MQTT, OPCUA, PIPE, SQL, Connection
from plantwatch.serving.collecting.entry import batch_of
from plantwatch.serving.collecting.lapses import Lapses
from plantwatch.serving.collecting.strays import Strays
from plantwatch.sources.exports.times.timestamps import NO_TIME
from plantwatch.sources.live.base import Delivery, Source
from plantwatch.sources.live.newest import newest_trusted
from plantwatch.sources.live.polling import Polling
from plantwatch.store.readings.batch import NO_READINGS, Batch
from plantwatch.store.readings.folder import Readings

MAX_UNSTORED = 2_000_000  # about 64 MB
RETRY_SECONDS, RECONNECT_SECONDS = 2, 30
FOLLOW_SECONDS = 0.05  # between two looks at what another process stores
QUIET_SECONDS = 2  # for which --once listens to a source that sends by itself
SKIPPED_SECONDS = 60  # between two lines in the log about skipped messages
OVERLAP = timedelta(minutes=1)  # read again after a restart, unless the source has an `overlap`


@dataclass
class Received:
    """The result of one poll."""

    delivered: list[Batch] = field(default_factory=list)
    new: list[Batch] = field(default_factory=list)
    """The readings that were not stored before."""
    clock: Clock | None = None
    """The grid that a file's rows lie on."""
    has_more: bool = False
    alive_until: int | None = None
    is_backlog: bool = False
    """Whether it is part of the history that the source had at the start."""
    is_revised: bool = False
    """Whether readings that were given earlier are no longer stored, so that the store must be read again."""


class Collector:
    def __init__(
        self,
        connection: Connection,
        make_source: Callable[[], Source],
        readings: Readings,
        aside: Readings | None,
        lock: FileLock | None,
        on_change: list[str],
    ) -> None:
        """`aside` takes strays. `lock` keeps other processes out. The sensors in `on_change` send only changes."""
        self.connection, self._make_source, self.readings = connection, make_source, readings
        self._aside, self._lock, self._on_change = aside, lock, [readings.sensors[name] for name in on_change]
        self.stored = self.skipped = 0
        """How many readings this run has stored, and how many messages it has skipped."""
        self.notices: list[str] = []
        self.disk_error: OSError | None = None
        self.has_caught_up = self.has_ended = False
        """Whether all is read that the source had at the start, and whether nothing more can come."""
        self.since: pd.Timestamp | None = None
        """From when the source was last asked for its history."""
        self.kept_from = NO_TIME
        """Earlier readings are not stored. Only those of files may be left out."""
        self.is_follower = True
        self._polling: Polling | None = None
        self._trouble: str | None = None
        self._timeout = connection.timeout
        self._may_lapse = False
        self.unstored: deque[Batch] = deque()
        self.dropped = 0
        """On a full disk, the readings that wait in memory, and how many more found no room there."""
        self._retry_at = self._reconnect_at = self._next_complaint = 0.0

    @property
    def problem(self) -> str | None:
        """Why nothing can be read at present, if that is known."""
        problem = self._trouble or (self._polling and self._polling.source.problem)
        return hide(problem).rstrip(".") if problem else None

    def take_over(self) -> bool:
        """Become the process that reads this source. False if another one is."""
        try:
            if self._lock:
                self._lock.acquire(blocking=False)
        except Timeout:
            return False
        self.is_follower = False
        self.readings.reopen()
        recent = self.readings.recent()
        self._strays = self._aside and Strays(self.readings, self._aside)
        self._lapses = Lapses(recent if recent.form.shape == "changes" else NO_READINGS, self._on_change)
        self._reached = newest_trusted(recent.times) if len(recent) and recent.form.is_zoned else 0
        return True

    def open(self, since: pd.Timestamp | None, otherwise: Callable[[], pd.Timestamp | None]) -> None:
        """Connect. Reading begins at `since`, or else after the stored readings, or else at `otherwise()`."""
        self._asked, self._otherwise = since, otherwise
        if not self.is_follower:
            try:
                self._connect().answer(self._timeout.total_seconds() if self._timeout else RECONNECT_SECONDS)
            except PlantwatchError as error:
                name, message = self.connection.name, hide(str(error))
                raise PlantwatchError(message if name in message else f"{name}: {message}") from None

    def poll(self, wait: float) -> Received:
        """Read and store what has come."""
        if self.is_follower:
            return self._follow(wait)
        received = Received(is_backlog=self.connection.has_history and not self.has_caught_up)
        if delivery := self._delivery(wait):
            self._take(delivery, received)
        self._store_waiting(received)
        return received

    def close(self) -> None:
        try:
            if self._polling:
                with suppress(PlantwatchError, OSError):
                    if delivery := self._polling.answer(1):
                        self._take(delivery, Received())
                self._retry_at = 0
                self._store_waiting(Received())
        finally:
            self._disconnect()
            if self._lock:
                self._lock.release()

    def _follow(self, wait: float) -> Received:
        if self.take_over():
            log.info(f"The other process has ended, so this one now reads {self.connection.name}.")
            self.has_caught_up = False
            return Received(has_more=True, is_revised=True)
        added = self.readings.follow()
        self.has_caught_up = added == []
        time.sleep(min(wait, FOLLOW_SECONDS) if self.has_caught_up else 0)
        return Received(added or [], added or [], is_revised=added is None)

    def _connect(self) -> Polling:
        source, connection = self._make_source(), self.connection
        if not connection.is_export:
            resume = self._after_stored(getattr(source, "overlap", OVERLAP))
            self.since = (self._asked or resume or self._otherwise()) if connection.has_history else resume
        self._polling, self._busy_at = Polling(source, self.since), time.monotonic()
        return self._polling

    def _disconnect(self) -> None:
        if self._polling:
            self._polling.close()
        self._polling = None

    def _delivery(self, wait: float) -> Delivery | None:
        if self._polling is None and time.monotonic() < self._reconnect_at:
            time.sleep(wait)
            return None
        try:
            polling = self._polling or self._connect()
            delivery = polling.poll(wait)
        except (
            PlantwatchError
        ) as error:  # a refusal on connecting anew, such as of a password that has changed
            if self.connection.is_export:
                raise
            self._disconnect()
            self._trouble, self._reconnect_at = str(error), time.monotonic() + RECONNECT_SECONDS
            return None
        if delivery:
            self._trouble = None
        elif self._timeout and polling.unanswered_seconds > self._timeout.total_seconds():
            self._disconnect()
            self._trouble = f"it has not answered for {format_duration(self._timeout)}"
            self._timeout *= 2
            return None
        if delivery and delivery.readings and not delivery.has_more and self.has_caught_up:
            self._timeout = self.connection.timeout
        return delivery

    def _take(self, delivery: Delivery, received: Received) -> None:
        clock, now = self.readings.time, time.monotonic()
        # Only the order of arrival tells apart the two passes of the hour that repeats.
        batch = batch_of(delivery, self.readings.sensors, clock, self._reached)
        self._tell_of(delivery)
        if len(batch):
            self._reached, self._may_lapse = int(batch.times[-1]), delivery.may_lapse
            received.delivered.append(batch)
            if sum(map(len, self.unstored)) < MAX_UNSTORED:
                self.unstored.append(
                    batch
                    if batch.times.min() >= self.kept_from
                    else batch.take(batch.times >= self.kept_from)
                )
            else:
                self.dropped += len(batch)
        received.clock, received.has_more, self.has_ended = (
            delivery.clock,
            delivery.has_more,
            delivery.is_last,
        )
        if delivery.alive_until and batch.form.is_zoned:
            received.alive_until = int(clock.converted(np.array([delivery.alive_until // 1000]), True)[0])
        self._busy_at = now if delivery.has_more else self._busy_at
        must_listen = self.connection.kind in (MQTT, OPCUA) and now - self._busy_at < QUIET_SECONDS
        if not (delivery.has_more or must_listen or self.problem or self.connection.kind == PIPE):
            self.has_caught_up, self._asked = True, None

    def _store_waiting(self, received: Received) -> None:
        """What the disk has no room for counts as new, so that it is scored all the same."""
        try:
            while self.unstored and time.monotonic() >= self._retry_at:
                self._store(self.unstored[0], received)
                self.unstored.popleft()
        except OSError as error:
            if not self.disk_error:
                self.notices.append(
                    f"Readings cannot be stored in {self.readings.folder}: {error.strerror}. Check that its disk has "
                    "room. They wait in memory, and are not acknowledged until then."
                )
            self.disk_error, self._retry_at = error, time.monotonic() + RETRY_SECONDS
        if self.disk_error:
            received.new = received.delivered
        if self.unstored:
            return
        if self.disk_error:
            again = (
                f"Memory had no room for {counted(self.dropped, 'reading')}, so the source is asked again."
            )
            self.notices.append(f"Readings are stored again. {again if self.dropped else 'None is lost.'}")
        if self.dropped and not self.connection.is_export:
            self._disconnect()
        elif self._polling and self._polling.is_idle:
            self._polling.source.confirm()
        self.disk_error, self.dropped = None, 0

    def _store(self, batch: Batch, received: Received) -> None:
        may_correct = self.connection.kind != MQTT
        for part in self._strays.parts(batch) if self._strays else [batch]:
            if self._strays and len(part) and len(strays := self._strays.before(part)):
                received.is_revised = True
                times = [
                    self.readings.time.moment(time, strays.form.is_zoned) for time in np.unique(strays.times)
                ]
                self.notices.append(
                    f"{self.connection.name}: {counted(len(strays), 'reading')} dated {listed(times)} came long "
                    f"before that time, and are set aside in {self._strays.aside.folder}. Check the sender's clock."
                )
            new = self.readings.add(self._strays.without(part) if self._strays else part, may_correct)
            self.stored += len(new)
            if self._strays:
                self._strays.note(new)
            if self._may_lapse and new.form.shape == "changes" and len(ended := self._lapses.ended_by(new)):
                new = new.plus(self.readings.add(ended, may_correct))
                names = listed(self.readings.sensors.names[each] for each in ended.sensors)
                self.notices.append(
                    f"{self.connection.name}: no more comes from {names}, "
                    "so its last value ends. If it sends only changes, set the source's `on_change: true`."
                )
            received.new.append(new)

    def _after_stored(self, overlap: timedelta) -> pd.Timestamp | None:
        """Where to go on. A source with history is asked again for the last readings, since some may have been late."""
        readings, moments = self.readings, []
        # If the zone was changed, the source's local times are the sure sign. Otherwise both give the same.
        for is_zoned in {False, any(file.form.is_zoned for file in readings.files)}:
            if not len(times := readings.latest_times(is_zoned)):
                return None
            start = newest_trusted(times)
            if self.connection.has_history:
                earlier = start - overlap // timedelta(microseconds=1)
                earlier = min(earlier, int(times[-1000:][0])) if self.connection.kind == SQL else earlier
                start = max(
                    earlier, min(file.bounds(is_zoned).first for file in readings.files if file.extents)
                )
            moments.append(readings.time.moment(start, is_zoned))
        return min(moments)

    def _tell_of(self, delivery: Delivery) -> None:
        name = self.connection.name
        self.notices += [hide(f"{name}: {period}") for period in delivery.missed]
        self.skipped += len(delivery.skipped)
        if delivery.skipped and time.monotonic() >= self._next_complaint:
            self._next_complaint = time.monotonic() + SKIPPED_SECONDS
            log.warning(f"{name}: {delivery.skipped[0].rstrip('.')}. Skipped so far: {self.skipped:,}.")
