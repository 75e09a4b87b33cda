"""The feed of a file, a folder or standard input.

What it does with files that are not whole or in order:

- If a last line has no line break, the feed waits for one, or until the file has not changed for 30 s.
- If a line is half-written or damaged, it is left out, with a warning.
- If a file is truncated, and goes on without a header, its earlier header is used.
- If files hold different sensors for the same times, rows wait up to 10 s for the slowest.
- If a file comes late, it is scored as a separate recording, which closes any open alarm.
- If a file cannot be read, it is skipped with a warning, and tried again when it changes.
"""

import re
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import sensor_changes
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.reading import load_for
from plantwatch.serving.watching.feed import Arrival
from plantwatch.serving.watching.lagging_files import LaggingFiles
from plantwatch.sources.exports.diagnostics import LineError
from plantwatch.sources.live.files import Batch, FileFollower, PipeFollower
from plantwatch.sources.live.repairs import Repairs
from plantwatch.sources.load import Loaded

MEMORY_FOLDER = Path("/dev/shm")
MAX_REPAIRS = 100  # each costs one more reading of the batch


class FileFeed:
    """Reads copies of the files that change. A file that cannot be read is tried again when it next changes."""

    def __init__(
        self, project: Project | None, path: Path | None, flags: dict[str, Any], interval: float, once: bool
    ) -> None:
        """`path` is None for standard input."""
        self._path, self._interval, self._once = path, interval, once
        # Read once, so that a later mistake in params.yaml does not stop the feed.
        self._reader = ProjectReader.of(project, flags)
        self.name = str(path or "standard input")
        place = path.resolve() if path else Path("-")
        self.key = str(
            place.relative_to(project.root) if project and place.is_relative_to(project.root) else place
        )
        self.repairs = Repairs()
        self.turn: Callable[[], AbstractContextManager[None]] = nullcontext
        """Is entered while files are parsed."""
        self.has_ended = False
        self.problem: str | None = None
        self._folder, self._next_look = Path(), 0.0
        self._lagging = LaggingFiles()
        self._together: set[str] = set()
        self._held: Arrival | None = None
        self._said: set[str] = set()
        self._saying: set[str] = set()

    @property
    def skipped(self) -> int:
        return self.repairs.count

    def start(self, monitor: Monitor, after: Any) -> None:
        if self._path and not self._path.exists():
            raise PlantwatchError(
                f"{self._path} does not exist. Name a file, a folder, - for standard input, an address, or a "
                "source in connections.yaml."
            )
        shorten = monitor.scorer.clock is not None  # rows without times are told apart by counting
        self._follower = (
            FileFollower(self._path, shorten, self.repairs)
            if self._path
            else PipeFollower(sys.stdin.fileno(), shorten, self.repairs)
        )

    def poll(self, wait: float, monitor: Monitor) -> Arrival | None:
        if self._path:
            time.sleep(min(wait, max(0, self._next_look - time.monotonic())))
            if time.monotonic() < self._next_look:
                return None
            self._next_look = time.monotonic() + self._interval
        try:
            batch, loaded = (
                (None, None) if self._once and self._held else self._poll_in_scratch(wait, monitor)
            )
        except OSError as error:
            if self._once:
                raise
            self.problem = f"{error.filename or self.name} cannot be read: {error.strerror}."
            return None
        if batch and loaded:
            self.problem, self._held = None, Arrival(loaded.history, _complete_until(loaded, batch))
            if loaded.history.step:
                self._lagging.update(loaded.files, loaded.history.step.total_seconds())
                self._together = set(map(self._shown, self._lagging.names))
        return self._release()

    def take_notices(self) -> list[str]:
        return []

    def close(self) -> None:
        """Does nothing: no file stays open between polls."""

    def _release(self) -> Arrival | None:
        """The rows that need not wait for a lagging file. The others are held for the next poll."""
        arrival, limit = self._held, self._lagging.held_after()
        if arrival is None:
            return None
        if self._once and self._path:
            self.has_ended = limit is None
        if limit is None:
            self._held = None
            return arrival
        index = arrival.history.readings.index
        ready = index[index.as_unit("ns").asi8 / 1e9 <= limit]
        return Arrival(arrival.history, ready[-1]) if len(ready) else None

    def _poll_in_scratch(self, wait: float, monitor: Monitor) -> tuple[Batch | None, Loaded | None]:
        """Copy and read what has changed. If the disk has no room for the copies, they are made in memory."""
        if not self._follower.has_news(wait):
            self.has_ended = self._once if self._path else self._follower.has_ended
            return None, None
        try:
            return self._poll_in(None, monitor)
        except OSError:
            if not MEMORY_FOLDER.is_dir():
                raise
            return self._poll_in(MEMORY_FOLDER, monitor)

    def _poll_in(self, parent: Path | None, monitor: Monitor) -> tuple[Batch, Loaded | None]:
        with TemporaryDirectory(prefix="plantwatch-", dir=parent) as folder:
            self._folder = Path(folder)
            batch = self._follower.copy_to(self._folder, self._together)
            self.has_ended = self._once if self._path else self._follower.has_ended
            with self.turn():
                loaded = self._read(monitor, batch)
        for message in self.repairs.take_messages():
            log.warning(message)
        return batch, loaded

    def _read(self, monitor: Monitor, batch: Batch) -> Loaded | None:
        self._said, self._saying = self._saying, set()
        files = batch.files
        loaded = self._attempt(monitor, batch, files, is_last_try=len(files) == 1) if files else None
        if loaded or len(files) <= 1:
            return loaded
        sound = [file for file in files if self._attempt(monitor, batch, [file], is_last_try=True)]
        for file in set(files) - set(sound):
            self._follower.discard(file.relative_to(self._folder))
        return self._attempt(monitor, batch, sound, is_last_try=True) if sound else None

    def _attempt(self, monitor: Monitor, batch: Batch, files: list[Path], is_last_try: bool) -> Loaded | None:
        try:
            loaded = self._load(monitor, files)
            changes = sensor_changes(monitor.sensors, loaded.history.sensors)
        except PlantwatchError as error:
            # A header with no rows under it yet is not an error.
            has_no_rows = not batch.is_final and all(file.read_bytes().count(b"\n") < 2 for file in files)
            if not is_last_try or has_no_rows:
                return None
            if self.has_ended and len(batch.files) == 1:
                raise PlantwatchError(self._shown(str(error))) from None
            self._warn(f"Skipped: {error}")
            self.problem = self._shown(str(error)) if len(batch.files) == 1 else None
            return None
        for message in (*loaded.warnings, *changes):
            self._warn(message)
        return loaded

    def _load(self, monitor: Monitor, files: list[Path]) -> Loaded:
        """Read `files`, less any line that spoils them."""
        for _ in range(MAX_REPAIRS):
            try:
                return load_for(monitor, files, self._reader)
            except LineError as error:
                file = Path(error.file)
                if file not in files or not self.repairs.leave_out(file, self._shown(error.file), error.line):
                    raise
        return load_for(monitor, files, self._reader)

    def _warn(self, message: str) -> None:
        """Batches overlap, so a warning is given only if the batch before did not have it."""
        key = re.sub(r"line \d+", "", message)
        if key not in self._said | self._saying:
            log.warning(self._shown(message))
        self._saying.add(key)

    def _shown(self, message: str) -> str:
        return message.replace(f"{self._folder}/", "")


def _complete_until(loaded: Loaded, batch: Batch) -> Any:
    """The last grid time that no later line can change. In a tall file, more tags may follow for the same time."""
    if loaded.history.step is None or batch.is_final:
        return None
    newest, index = max(loaded.files, key=lambda file: file.last), loaded.history.readings.index
    seconds = index.as_unit("ns").asi8 / 1e9
    whole = index[seconds < newest.last if newest.is_sparse else seconds <= newest.last]
    return whole[-1] if len(whole) else index[0] - loaded.history.step
