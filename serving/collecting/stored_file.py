"""One collected file. It is indexed in blocks, so that the readings of any time are found without reading it all."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.core.files import read_json, write_json
from plantwatch.serving.collecting.batch import Batch, Form, Sensors
from plantwatch.serving.collecting.lines import batch_of, cells_of, times_of
from plantwatch.sources.exports.collected import Shape
from plantwatch.sources.exports.sheet import clean_name
from plantwatch.sources.exports.times.timestamps import NO_TIME

BLOCK_BYTES = 2**18


class Extent(NamedTuple):
    """Whole lines from the byte `start` to just before `stop`, with their earliest and latest time."""

    start: int
    stop: int
    first: int
    last: int


class StoredFile:
    """A last line without its line break was cut off by a kill. It is ignored, and the next `append` replaces it."""

    def __init__(self, path: Path, indexes: Path) -> None:
        """The folder `indexes` may hold the file's index, which saves reading it."""
        self.path, self._index_file = path, indexes / f"{path.stem}.json"
        self.blocks: list[Extent] = []
        self._has_saved_index = False
        with path.open("rb") as file:
            self.header = [clean_name(name) for name in cells_of(file.readline())[1:]]
            self.size = file.tell()
            is_zoned = re.match(rb"[^,]*[+-]\d\d:\d\d,", file.readline()) is not None
            self._load_index()
            file.seek(self.size)
            while (data := file.read(BLOCK_BYTES) + file.readline()).count(b"\n"):
                self._index(data.rfind(b"\n") + 1, times_of(data.split(b"\n")[:-1]))
        self.form = Form(cast(Shape, path.stem.rpartition("-")[2]), is_zoned)
        self._size_on_disk = path.stat().st_size

    @property
    def is_intact(self) -> bool:
        """Whether nobody else has changed or removed the file."""
        return self.path.exists() and self.path.stat().st_size == self._size_on_disk

    def append(self, data: bytes, times: Ints) -> None:
        """Add lines, and wait until the disk has them. If that fails, none is added."""
        with self.path.open("r+b", buffering=0) as file:
            try:
                if self._size_on_disk != self.size:
                    file.truncate(self.size)
                file.seek(self.size)
                written = 0
                while written < len(data):
                    written += file.write(data[written:])
                os.fsync(file.fileno())
            except OSError:
                with suppress(OSError):
                    file.truncate(self.size)
                    self._size_on_disk = self.size
                raise
        self._index(len(data), times)
        self._size_on_disk = self.size

    def lines(self, block: Extent) -> list[bytes]:
        with self.path.open("rb") as file:
            file.seek(block.start)
            return file.read(block.stop - block.start).split(b"\n")[:-1]

    def read(
        self, blocks: list[Extent], wanted: Callable[[Ints], Flags], sensors: Sensors
    ) -> Iterator[Batch]:
        """For each block, the readings whose times are `wanted`."""
        for block in blocks:
            times = times_of(lines := self.lines(block))
            rows = np.flatnonzero(wanted(times) & (times != NO_TIME))
            if len(rows):
                yield batch_of([lines[row] for row in rows], times[rows], self.header, self.form, sensors)

    def read_from(self, time: int, sensors: Sensors) -> Iterator[Batch]:
        return self.read([b for b in self.blocks if b.last >= time], lambda times: times >= time, sensors)

    def read_before(self, time: int, sensors: Sensors) -> Iterator[Batch]:
        """The last block comes first."""
        return self.read(
            [b for b in self.blocks[::-1] if b.first < time], lambda times: times < time, sensors
        )

    def save_index(self) -> None:
        """For a file that will grow no more. The index only saves time, so a failure is no error."""
        with suppress(OSError):
            if not self._has_saved_index and self.is_intact:
                write_json(self._index_file, {"mark": self._mark, "size": self.size, "blocks": self.blocks})
                self._has_saved_index = True

    @property
    def _mark(self) -> list[int]:
        status = self.path.stat()
        return [status.st_size, status.st_mtime_ns]

    def _load_index(self) -> None:
        with suppress(OSError, ValueError):
            saved = read_json(self._index_file)
            if saved["mark"] == self._mark:
                self.blocks, self.size = [Extent(*block) for block in saved["blocks"]], saved["size"]
                self._has_saved_index = True

    def _index(self, length: int, times: Ints) -> None:
        if len(times := times[times != NO_TIME]):
            block = Extent(self.size, self.size + length, int(times.min()), int(times.max()))
            if self.blocks and block.stop - (last := self.blocks[-1]).start <= BLOCK_BYTES:
                block = Extent(
                    last.start, block.stop, min(last.first, block.first), max(last.last, block.last)
                )
                self.blocks.pop()
            self.blocks.append(block)
        self.size += length
