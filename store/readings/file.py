"""One collected file. It is indexed in extents, so that the readings of any time are found without reading it all."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.files import read_json, replacing, write_json
from plantwatch.sources.exports.collected import OFFSET, Shape
from plantwatch.sources.exports.sheet import clean_name
from plantwatch.sources.exports.times.timestamps import DAY, HOUR, NO_TIME
from plantwatch.store.readings.batch import NO_READINGS, Batch, Form, Sensors
from plantwatch.store.readings.lines import batch_in, cells_in, times_in
from plantwatch.store.readings.plant_time import PlantTime

EXTENT_BYTES = 2**18
DAYS_IN_A_SEASON = 30  # the clocks do not change twice within this time


class Extent(NamedTuple):
    """Whole lines from the byte `start` to just before `stop`, with their earliest and latest time."""

    start: int
    stop: int
    first: int
    last: int


class Bounds(NamedTuple):
    """A file's earliest and latest time in another clock, and the least and the most that the clock adds to a time."""

    first: int
    last: int
    least: int
    most: int


class ReadingsFile:
    """A last line without its line break was cut off by a kill. It is ignored, and the next `append` replaces it."""

    def __init__(self, path: Path, indexes: Path, time: PlantTime) -> None:
        """The folder `indexes` may hold the file's index, which saves reading it."""
        self.path, self._index_file = path, indexes / f"{path.stem}.json"
        self._time, self._bounds = time, dict[tuple[int, bool], Bounds]()
        self.extents: list[Extent] = []
        with path.open("rb") as file:
            self._status = os.fstat(file.fileno())
            self.header = [clean_name(name) for name in cells_in(file.readline())[0].as_py()[1:]]
            self.start = self.size = file.tell()
            is_zoned = re.search(OFFSET, file.readline().partition(b",")[0].decode("latin-1")) is not None
        self.form = Form(cast(Shape, path.stem.rpartition("-")[2]), is_zoned)
        self._has_saved_index = False
        with suppress(OSError, ValueError):
            if (saved := read_json(self._index_file))["mark"] == self._mark:
                self.extents, self.size = [Extent(*each) for each in saved["blocks"]], saved["size"]
                self._has_saved_index = True
        self.catch_up()

    @staticmethod
    def write(path: Path, content: bytes) -> None:
        """Make or replace a file as a whole."""
        with replacing(path) as draft, draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    @property
    def written(self) -> int:
        return self._status.st_mtime_ns

    @property
    def is_replaced(self) -> bool:
        """Whether the file is gone, or is no longer the one that was indexed."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return True
        return status.st_ino != self._status.st_ino or status.st_size < self.size

    @property
    def is_intact(self) -> bool:
        """Whether nobody else has changed the file."""
        return not self.is_replaced and self.path.stat().st_size == self._status.st_size

    def catch_up(self) -> list[Extent]:
        """Index the lines that are not indexed yet, and return them."""
        added = []
        with self.path.open("rb") as file:
            file.seek(self.size)
            while end := (data := file.read(EXTENT_BYTES) + file.readline()).rfind(b"\n") + 1:
                added += self._index(end, times_in(cells_in(data[:end])))
                file.seek(self.size)
            self._status = os.fstat(file.fileno())
        return added

    def append(self, data: bytes, times: Ints) -> None:
        """Add lines, and wait until the disk has them. If that fails, none is added."""
        with self.path.open("r+b", buffering=0) as file:
            try:
                if self._status.st_size != self.size:
                    file.truncate(self.size)
                file.seek(self.size)
                written = 0
                while written < len(data):
                    written += file.write(data[written:])
                os.fsync(file.fileno())
                self._index(len(data), times)
            except OSError:
                with suppress(OSError):
                    file.truncate(self.size)
                raise
            finally:
                self._status = os.fstat(file.fileno())

    def bytes_in(self, start: int, stop: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def read(
        self, extent: Extent, sensors: Sensors, is_zoned: bool | None = None, among: Ints | None = None
    ) -> Batch:
        """The readings, or those whose times are `among` some. There are none if a person has removed the file.

        `is_zoned` says whether the times are to have a zone. By default they are as in the file.
        """
        if self.is_replaced:
            return NO_READINGS
        form = self.form if is_zoned is None else self.form._replace(is_zoned=is_zoned)
        cells = cells_in(self.bytes_in(extent.start, extent.stop))
        times = self._times(cells, form.is_zoned)
        if among is not None:
            rows = np.flatnonzero(np.isin(times, among))
            cells, times = cells.take(rows), times[rows]
        return batch_in(cells, times, self.header, form, sensors)

    def bounds(self, is_zoned: bool) -> Bounds:
        """For a file that has readings."""
        if (found := self._bounds.get((self.size, is_zoned))) is None:
            first, last = min(each.first for each in self.extents), max(each.last for each in self.extents)
            least = most = 0
            if is_zoned != self.form.is_zoned and not self.is_replaced:
                ends = [
                    self.bytes_in(each.start, each.stop).split(b"\n")
                    for each in (self.extents[0], self.extents[-1])
                ]
                cells = cells_in(ends[0][0] + b"\n" + ends[1][-2] + b"\n")
                shifts = (self._times(cells, is_zoned) - times_in(cells)).tolist()
                doubt = HOUR * (last - first > DAYS_IN_A_SEASON * DAY)
                least, most = min(shifts) - doubt, max(shifts) + doubt
            found = Bounds(first + least, last + most, least, most)
            self._bounds = {(self.size, is_zoned): found}
        return found

    def extents_in(self, start: int, stop: int, is_zoned: bool) -> list[tuple[int, int, Extent]]:
        """Those that may hold times from `start` to just before `stop`, each after bounds of its times."""
        if not self.extents or (own := self.bounds(is_zoned)).first >= stop or own.last < start:
            return []
        found = ((each.first + own.least, each.last + own.most, each) for each in self.extents)
        return [(first, last, each) for first, last, each in found if first < stop and last >= start]

    def save_index(self) -> None:
        """For a file that will grow no more. The index only saves time, so a failure is no error."""
        with suppress(OSError):
            if not self._has_saved_index and self.is_intact:
                write_json(self._index_file, {"mark": self._mark, "size": self.size, "blocks": self.extents})
                self._has_saved_index = True

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
        self._index_file.unlink(missing_ok=True)

    def _times(self, cells: pa.ListArray, is_zoned: bool) -> Ints:
        """As the reader of exports has them: a time loses its zone by losing its offset."""
        times = times_in(cells, as_written=self.form.is_zoned and not is_zoned)
        return self._time.utc(times) if is_zoned and not self.form.is_zoned else times

    @property
    def _mark(self) -> list[int]:
        return [self._status.st_size, self._status.st_mtime_ns]

    def _index(self, length: int, times: Ints) -> list[Extent]:
        start, self.size = self.size, self.size + length
        if not len(times := times[times != NO_TIME]):
            return []
        added = whole = Extent(start, self.size, int(times.min()), int(times.max()))
        if self.extents and added.stop - (last := self.extents[-1]).start <= EXTENT_BYTES:
            whole = Extent(last.start, added.stop, min(last.first, added.first), max(last.last, added.last))
            self.extents.pop()
        self.extents.append(whole)
        return [added]
