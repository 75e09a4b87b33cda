"""A file, a folder or standard input as a source. It gives the rows that `detect` would read there.

- If a last line has no line break, it waits for one, or until the file has not changed for 30 s.
- If a line is half-written or damaged, it is left out, with a warning.
- If a file is truncated, and goes on without a header, its earlier header is used.
- If files hold different sensors for the same times, rows wait up to 10 s for the slowest.
- If a file cannot be read, it is skipped with a warning, and tried again when it changes.
"""

import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.timeseries.grid import Clock
from plantwatch.sources.exports.diagnostics import LineError
from plantwatch.sources.live.base import Delivery
from plantwatch.sources.live.files.follower import Copies, FileFollower, PipeFollower
from plantwatch.sources.live.files.lagging import LaggingFiles
from plantwatch.sources.live.files.repairs import Repairs
from plantwatch.sources.load import Loaded
from plantwatch.sources.merge import index_of

NUMBERED, RECORDING = Clock(1, 0), "(recording)"
"""Rows without times are a microsecond apart, from the start of 1970. This column numbers their recordings."""

DELIVERY_CELLS = 250_000
MEMORY_FOLDER = Path("/dev/shm")
MAX_REPAIRS = 100  # each costs one more reading of the files


class FileSource:
    """Keeps the contract of `Source`. It reads copies of the files that change."""

    def __init__(
        self,
        name: str,
        path: Path | None,
        load: Callable[[list[Path]], Loaded],
        headers: dict[str, str],
        interval: float | None,
    ) -> None:
        """`path` is None for standard input. It is looked at every `interval` seconds, or without that only once."""
        self.name, self._path, self._load_files, self._interval = name, path, load, interval
        self.problem: str | None = None
        self._repairs = Repairs(headers)
        self._follower = (
            FileFollower(path, self._repairs) if path else PipeFollower(sys.stdin.fileno(), self._repairs)
        )
        self._folder, self._next_look = Path(), 0.0
        self._clock = NUMBERED
        self._lagging = LaggingFiles()
        self._waiting = pd.DataFrame()
        self._given = np.zeros(0, dtype=np.uint64)
        """A hash of each row that was read last time. Copies overlap, and such a row is not delivered again."""
        self._said: set[str] = set()
        self._saying: set[str] = set()

    def open(self, since: pd.Timestamp | None) -> None:
        if self._path and not self._path.exists():
            raise PlantwatchError(
                f"{self._path} does not exist. Name a file, a folder, - for standard input, an address, or a "
                "source in connections.yaml."
            )

    def poll(self, wait: float) -> Delivery:
        if not self._ready():
            pause = self._next_look - time.monotonic() if self._path else 0
            time.sleep(max(0, min(wait, pause)))
            if pause <= wait:
                self._next_look = time.monotonic() + (self._interval or np.inf)
                self._look(wait)
        count = self._ready()
        rows, rest = self._waiting.iloc[:count], self._waiting.iloc[count:]
        self._waiting = rest if len(rest) else pd.DataFrame()
        return Delivery(
            rows=rows if count else None,
            is_zoned=getattr(rows.index, "tz", None) is not None,
            clock=self._clock,
            is_wide=True,
            has_more=bool(self._ready() or (len(self._waiting) and not self._interval)),
            is_last=self._follower.has_ended and not len(self._waiting),
            skipped=self._repairs.take_messages(),
        )

    def confirm(self) -> None:
        """Does nothing: the files keep their rows."""

    def close(self) -> None:
        """Does nothing: no file stays open between polls."""

    @property
    def _is_last_look(self) -> bool:
        return not self._interval if self._path else self._follower.has_ended

    def _ready(self) -> int:
        """How many rows to deliver now. Others wait for a lagging file, or for the next delivery."""
        if not len(rows := self._waiting):
            return 0
        limit = self._lagging.held_after()
        count = len(rows) if limit is None else int((rows.index.asi8 / 1e6 <= limit).sum())
        return min(count, max(1, DELIVERY_CELLS // rows.shape[1]))

    def _look(self, wait: float) -> None:
        try:
            if not self._follower.has_news(wait):
                return
            try:
                copies, loaded = self._copy_and_read(None)
            except OSError:  # the disk may have no room for the copies
                copies, loaded = self._copy_and_read(MEMORY_FOLDER if MEMORY_FOLDER.is_dir() else None)
        except OSError as error:
            if not self._interval:
                raise
            self.problem = f"{error.filename or self.name} cannot be read: {error.strerror}."
            return
        if loaded is None:
            return
        if step := loaded.history.step:
            self._lagging.update(loaded.files, step.total_seconds())
        self._clock = Clock(loaded.decisions["step_us"], loaded.decisions["phase_us"]) if step else NUMBERED
        self._follower.shortens = step is not None  # rows without times are told apart by counting
        rows = _whole_rows(loaded, copies.is_final)
        weights = np.random.default_rng(0).integers(2**63, size=rows.shape[1], dtype=np.uint64) | 1
        cells = pd.util.hash_array(rows.to_numpy().ravel("F")).reshape(rows.shape, order="F")
        hashes = cells @ weights + rows.index.asi8.view(np.uint64)
        is_new = ~np.isin(hashes, self._given)
        if len(self._waiting):  # later files may have brought what these rows lacked
            is_new |= rows.index.isin(self._waiting.index)
        self._waiting, self._given, self.problem = rows[is_new], hashes, None

    def _copy_and_read(self, parent: Path | None) -> tuple[Copies, Loaded | None]:
        together = set(map(self._shown, self._lagging.names))
        with TemporaryDirectory(prefix="plantwatch-", dir=parent) as folder:
            self._folder = Path(folder)
            copies = self._follower.copy_to(self._folder, together)
            return copies, self._read(copies)

    def _read(self, copies: Copies) -> Loaded | None:
        self._said, self._saying = self._saying, set()
        files = copies.files
        loaded = self._attempt(copies, files, is_last_try=len(files) == 1) if files else None
        if loaded or len(files) <= 1:
            return loaded
        sound = [file for file in files if self._attempt(copies, [file], is_last_try=True)]
        for file in set(files) - set(sound):
            self._follower.discard(file.relative_to(self._folder))
        return self._attempt(copies, sound, is_last_try=True) if sound else None

    def _attempt(self, copies: Copies, files: list[Path], is_last_try: bool) -> Loaded | None:
        try:
            loaded = self._load(files)
        except PlantwatchError as error:
            # A header with no rows under it yet is not an error.
            has_no_rows = not copies.is_final and all(file.read_bytes().count(b"\n") < 2 for file in files)
            if not is_last_try or has_no_rows:
                return None
            if self._is_last_look and len(copies.files) == 1:
                raise PlantwatchError(self._shown(str(error))) from None
            self._warn(f"Skipped: {error}")
            self.problem = self._shown(str(error)) if len(copies.files) == 1 else None
            return None
        for message in loaded.warnings:
            self._warn(message)
        return loaded

    def _load(self, files: list[Path]) -> Loaded:
        """Read `files`, less any line that spoils them."""
        for _ in range(MAX_REPAIRS):
            try:
                return self._load_files(files)
            except LineError as error:
                file = Path(error.file)
                if file not in files or not self._repairs.leave_out(
                    file, self._shown(error.file), error.line
                ):
                    raise
        return self._load_files(files)

    def _warn(self, message: str) -> None:
        """Copies overlap, so a warning is given only if the ones before did not have it."""
        key = re.sub(r"line \d+", "", message := self._shown(message))
        if key not in self._said | self._saying:
            warn(message)
        self._saying.add(key)

    def _shown(self, message: str) -> str:
        return message.replace(f"{self._folder}/", "")


def _whole_rows(loaded: Loaded, is_final: bool) -> pd.DataFrame:
    """The rows that were logged, and that no later line can change. In a tall file, more tags may follow for a time."""
    history = loaded.history
    if loaded.is_logged is None:
        rows = history.readings.assign(**{RECORDING: history.recording.astype(float)})
        return rows.set_axis(index_of(history.readings.index.to_numpy(np.int64), False))
    newest, seconds = max(loaded.files, key=lambda file: file.last), history.readings.index.asi8 / 1e6
    is_whole = is_final | (seconds < newest.last if newest.is_sparse else seconds <= newest.last)
    return history.readings[loaded.is_logged & is_whole]
