"""A source and its store: what is read is kept, and after a restart reading goes on where it stopped."""

import hashlib
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta

import pandas as pd
from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.core.secrets import hide
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.identity import identity_of
from plantwatch.project.inputs.raw_files import raw_files, read_facts
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.batch import Batch, Form, Sensors
from plantwatch.serving.collecting.connection import SQL, Connection
from plantwatch.serving.collecting.plant_time import PlantTime
from plantwatch.serving.collecting.store import Readings
from plantwatch.sources.exports.collected import has_collected_form
from plantwatch.sources.live.base import Delivery, Source
from plantwatch.sources.live.local_files import kept_file, make_room_for
from plantwatch.sources.live.newest import newest_trusted

MAX_UNSTORED = 2_000_000  # readings kept in memory while the disk is full: about 64 MB
RETRY_SECONDS = 2
QUIET_SECONDS = 2  # for which --once listens to a source that sends by itself
SKIPPED_SECONDS = 60  # between two lines in the log about skipped messages
OVERLAP = timedelta(minutes=1)  # read again after a restart, unless the source has an `overlap`


@dataclass(frozen=True)
class Received:
    """The result of one poll."""

    batch: Batch
    new: Batch
    """The readings that were not stored before."""
    has_more: bool = False
    alive_until: int | None = None


class Collector:
    def __init__(
        self, project: Project, connection: Connection, reader: ProjectReader, keeps: bool = True
    ) -> None:
        """Unless it `keeps` readings, nothing in the project's folder is written."""
        self._project, self.connection, self._reader, self.keeps = project, connection, reader, keeps
        self.time, self.sensors = PlantTime(reader.settings, reader.decisions or {}), Sensors()
        self.stored = self.skipped = 0
        """How many readings this run has stored, and how many messages it has skipped."""
        self.notices: list[str] = []
        self.disk_error: OSError | None = None
        self.has_caught_up = False
        """Whether all is read that the source had at the start."""
        self._unstored: deque[Batch] = deque()
        self._dropped, self._retry_at, self._next_complaint = 0, 0.0, 0.0
        self._reached = 0
        self._source: Source | None = None
        self._resources = ExitStack()

    @property
    def problem(self) -> str | None:
        problem = self._source and self._source.problem
        return hide(problem) if problem else None

    def take_store(self) -> bool:
        """Look at the stored readings. False if another process keeps this source's, and so this one cannot."""
        is_free = True
        if self.keeps:
            make_room_for(lock := kept_file(self._project.root, f"{self.connection.key}.lock"))
            try:
                self._resources.enter_context(FileLock(lock, blocking=False))
            except Timeout:
                self.keeps = is_free = False
        self.store = Readings(self._project, self.connection.key, self.sensors, self.time.zone)
        return is_free

    def open(self, since: pd.Timestamp | None, role: str = "") -> None:
        """Connect, and read from `since`, or else after the stored readings. Each `role` has a queue of its own."""
        plant = identity_of(self._project) if self._project.params.exists() else self._project.root
        digest = hashlib.sha256(f"{plant} {self.connection.key} {role}".encode()).hexdigest()[:12]
        with self._naming_the_source():
            source = self._source = self.connection.source(self._reader.settings, f"plantwatch-{digest}")
            self._resources.callback(source.close)
            resume = self._after_stored(getattr(source, "overlap", OVERLAP))
            if not self.connection.has_history:
                self.since = resume
            else:
                self.since = since or resume or self.end_of_history()
            source.open(self.since)
        self._busy_at = time.monotonic()

    def poll(self, wait: float) -> Received:
        """Read and store what has come. What the disk has no room for is stored later."""
        assert self._source
        delivery = self._source.poll(wait)
        received = self._received(delivery)
        self._tell_of(delivery, len(delivery.readings) - len(received.batch))
        if self.keeps:
            received = replace(received, new=self.keep(received.batch))
        self._source.confirm()  # even if the disk is full, since a broker would otherwise stop sending
        now = time.monotonic()
        self._busy_at = now if delivery.has_more else self._busy_at
        is_asked = self.connection.kind == SQL
        self.has_caught_up = not delivery.has_more and (is_asked or now - self._busy_at > QUIET_SECONDS)
        return received

    def keep(self, batch: Batch | None = None) -> Batch:
        """Store `batch` after any readings that wait in memory. Returns its new readings, or all if it must wait."""
        if batch:
            self._unstored.append(batch)
        new = self.sensors.batch([], Form("tall", True)) if batch is None else batch
        if batch is not None and time.monotonic() < self._retry_at:
            return new
        try:
            while self._unstored:
                added = self.store.add(self._unstored[0])
                new = added if self._unstored.popleft() is batch else new
                self.stored += len(added)
            self.store.move_in()
        except OSError as error:
            self._note_failure(error)
        else:
            self._note_success()
        return new

    def end_of_history(self) -> pd.Timestamp | None:
        """The time of the project's last row, but for those collected since the last training."""
        project = self._project
        if read_facts(project):
            index = StoredHistory(project.ingested).outline.marks.index
        elif exports := [
            project.raw / name for name in raw_files(project) if not has_collected_form(project.raw / name)
        ]:
            index = self._reader.load(exports).history.marks.index
        else:
            return None
        return self.time.of(index[-1]) if isinstance(index, pd.DatetimeIndex) else None

    def close(self) -> None:
        with self._resources:
            if self.keeps and self._source:
                self.keep()

    def _after_stored(self, overlap: timedelta) -> pd.Timestamp | None:
        """Where to go on. A source with history is asked again for the last readings, since some may have been late."""
        if not len(times := self.store.recent_times()):
            return None
        start = newest_trusted(times)
        if self.connection.has_history:
            first = min(block.first for file in self.store.files for block in file.blocks)
            earlier = start - overlap // timedelta(microseconds=1)
            start = max(
                first, min(earlier, int(times[-1000:][0])) if self.connection.kind == SQL else earlier
            )
        return self.time.moment(start, self.store.files[-1].form.is_zoned)

    def _received(self, delivery: Delivery) -> Received:
        form = Form(
            "changes" if delivery.on_change else "wide" if delivery.is_wide else "tall", delivery.is_zoned
        )
        batch = self.sensors.batch(delivery.readings, form)
        if len(batch) and self.time.is_zone_set and not form.is_zoned:
            # Only the order of arrival tells apart the two passes of the hour that repeats.
            times = self.time.utc(batch.times, None if self.connection.has_history else self._reached)
            batch, self._reached = (
                replace(batch, times=times, form=form._replace(is_zoned=True)),
                int(times[-1]),
            )
        alive_until = delivery.alive_until // 1000 if delivery.alive_until and form.is_zoned else None
        return Received(batch, batch, delivery.has_more, alive_until)

    def _tell_of(self, delivery: Delivery, nameless: int) -> None:
        self.notices += [hide(f"{self.connection.name}: {period}") for period in delivery.missed]
        skipped = [*delivery.skipped, *["A reading was skipped: its name is empty or 'time'."] * nameless]
        self.skipped += len(skipped)
        if skipped and time.monotonic() >= self._next_complaint:
            self._next_complaint = time.monotonic() + SKIPPED_SECONDS
            log.warning(
                f"{self.connection.name}: {skipped[0].rstrip('.')}. Skipped so far: {self.skipped:,}."
            )

    def _note_failure(self, error: OSError) -> None:
        if not self.disk_error:
            self.notices.append(
                f"Readings cannot be stored in {self._project.raw}: {error.strerror}. Check that its disk has room. "
                "They are kept in memory until then."
            )
        self.disk_error, self._retry_at = error, time.monotonic() + RETRY_SECONDS
        excess = sum(map(len, self._unstored)) - MAX_UNSTORED
        while excess > 0 and len(self._unstored) > 1:
            dropped = len(self._unstored.popleft())
            excess, self._dropped = excess - dropped, self._dropped + dropped

    def _note_success(self) -> None:
        if self.disk_error:
            cure = (
                " To fetch them, run `plantwatch collect` with --since."
                if self.connection.has_history
                else ""
            )
            lost = f"Memory had no room for {counted(self._dropped, 'reading')}.{cure}"
            self.notices.append(f"Readings are stored again. {lost if self._dropped else 'None is lost.'}")
        self.disk_error, self._dropped = None, 0

    @contextmanager
    def _naming_the_source(self) -> Iterator[None]:
        try:
            yield
        except PlantwatchError as error:
            name, message = self.connection.name, hide(str(error))
            raise PlantwatchError(message if message.startswith(name) else f"{name}: {message}") from None
