"""Memory-mapped arrays in a temporary file, for histories that do not fit in memory."""

import mmap
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.sources import limits

MEMORY_BYTES = 2**29
SCRATCH_BYTES = 8 * 8 * limits.CELLS  # room for every copy made in loading; the file is sparse


@dataclass
class _Scratch:
    folder: Path
    in_memory: int = 0
    used: int = 0
    file: IO[bytes] | None = None
    pages: mmap.mmap | None = field(default=None, repr=False)

    def take(self, size: int) -> memoryview:
        if self.file is None or self.pages is None:
            self.file = TemporaryFile(dir=self.folder)  # noqa: SIM115 (it has no name, and goes with the map)
            self.file.truncate(SCRATCH_BYTES)
            self.pages = mmap.mmap(self.file.fileno(), SCRATCH_BYTES)
        # A full disk is an error here, and a crash in the midst of a write.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(self.file.fileno(), self.used, size)
        self.used += size
        return memoryview(self.pages)[self.used - size : self.used]


_scratch: ContextVar[_Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def spilling_into(folder: Path) -> Iterator[None]:
    """Within this block, arrays beyond MEMORY_BYTES are backed by a file in `folder`. They stay valid after it."""
    folder.mkdir(parents=True, exist_ok=True)
    scratch = _Scratch(folder)
    token = _scratch.set(scratch)
    try:
        yield
    finally:
        _scratch.reset(token)
        if scratch.file:
            scratch.file.close()


def room(sensors: int, rows: int) -> Floats:
    """Return an uninitialised array [sensors, rows], on disk if the memory budget is used up."""
    scratch, size = _scratch.get(), 8 * sensors * rows
    if scratch and scratch.in_memory + size > MEMORY_BYTES:
        return np.frombuffer(scratch.take(size)).reshape(sensors, rows)
    if scratch:
        scratch.in_memory += size
    return np.empty((sensors, rows))


def release() -> None:
    """Drop the temporary file's pages from memory. The system reads them again when they are needed."""
    scratch = _scratch.get()
    if scratch and scratch.pages:
        scratch.pages.madvise(mmap.MADV_DONTNEED, 0, scratch.used)


def by_sensor(values: Floats) -> Iterator[Floats]:
    """Iterate over the rows of [sensors, rows], and release mapped memory after each."""
    for sensor in values:
        yield sensor
        release()


def gathered(sensors: Iterable[Floats], count: int, rows: int) -> Floats:
    """Stack the sensors' readings into a new array [count, rows], one sensor at a time."""
    values = room(count, rows)
    for target, source in zip(by_sensor(values), sensors, strict=True):
        target[:] = source
    return values
