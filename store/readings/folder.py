"""Keeps one source's readings in a folder. The files are its only state, so a kill can neither lose nor double one.

- Readings are added to `collected-SOURCE-0001-FORM.csv` in the order of their arrival, and a new file begins at
  64 MB. Old ones may be deleted. One that a spreadsheet has saved counts as an export from then on.
- A reading that comes again is stored once. Another value for the same sensor and time is stored too, as in the hour
  that repeats in autumn, unless the source has only corrected the first. Readers take the first good one.
- One process at a time writes. Others may follow what it adds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.sources.exports.collected import NAME, TALL_HEADER, has_collected_form
from plantwatch.sources.exports.times.timestamps import NO_TIME
from plantwatch.store.readings.batch import NO_READINGS, Batch, Form, Sensors, widened
from plantwatch.store.readings.file import ReadingsFile
from plantwatch.store.readings.lines import cells_in, header_of, line_numbers, lines_of, times_in
from plantwatch.store.readings.plant_time import PlantTime

FULL_BYTES = 2**26
SMALL_BYTES = 2**20  # a smaller file is copied to gain a column, where a larger one is followed by a new file
MAX_SEARCHED_EXTENTS = 256  # one full file, for the last value of a sensor that is seldom logged
RECENT_EXTENTS = 4
BATCH_READINGS = 100_000
END_OF_TIME = 2**62


class Readings:
    """Times are in microseconds. Searches use the project's, and `add` takes the source's."""

    def __init__(
        self,
        folder: Path,
        key: str,
        sensors: Sensors,
        time: PlantTime,
        indexes: Path,
        full: int | None = None,
    ) -> None:
        """`indexes` is a folder for what only saves time. A file is full at `full` bytes."""
        self._full = full or FULL_BYTES
        self.folder, self.key, self.sensors, self.time, self.indexes = folder, key, sensors, time, indexes
        self.reopen()

    def reopen(self) -> None:
        """Look at the files anew, as after another process has written them."""
        self._listed, paths = self._folder_mark(), self._paths()
        self.files = [
            ReadingsFile(path, self.indexes, self.time) for path in paths if has_collected_form(path)
        ]
        self._last_number = max(map(_number, paths), default=0)
        if self.files and self.time.is_zoned is None:
            self.time.is_zoned = self.files[-1].form.is_zoned
        self._newest: dict[bool, Ints] = {}
        """By whether times are zoned: for each sensor, a time after which nothing of it is stored."""

    def add(self, batch: Batch, may_correct: bool) -> Batch:
        """Store the readings that are not stored yet, and return them. Raises `OSError` if it cannot.

        A source that `may_correct` its readings has two values for one time only where a batch holds both.
        """
        new = batch.take(self.are_new(batch, may_correct))
        if len(new):
            self._write(new)
            self._newest = {new.form.is_zoned: self._newest[new.form.is_zoned]}
            np.maximum.at(self._newest[new.form.is_zoned], new.sensors, new.times)
        return new

    def are_new(self, batch: Batch, may_correct: bool) -> Flags:
        newest = self._newest_of_each(batch.form.is_zoned)[batch.sensors]
        known = list(self._stored_at(np.unique(batch.times[batch.times <= newest]), batch.form.is_zoned))
        every = known[0].plus(*known[1:], batch) if known else batch
        keys = pd.Series(pd.factorize(every.times)[0] * len(self.sensors.names) + every.sensors)
        if keys.is_unique:
            return np.ones(len(batch), dtype=bool)
        own, is_good = slice(len(every) - len(batch), None), every.is_good
        readings = pd.DataFrame({"key": keys, "value": every.values, "word": pd.factorize(every.words)[0]})
        is_unlike = (is_good & ~readings.duplicated().to_numpy())[own]
        is_second = is_unlike & keys.where(is_good).duplicated().to_numpy()[own]
        is_first = ~keys.duplicated().to_numpy()[own] | (is_unlike & ~is_second)
        if may_correct:
            is_second &= keys[own].duplicated().to_numpy()
        if batch.form.shape == "wide" and is_second.any():  # a second row is kept whole
            lines = line_numbers(batch)
            is_second = np.isin(lines, lines[is_second])
        return np.asarray(is_first | is_second)

    def remove(self, times: Ints, form: Form) -> None:
        """Take the lines with these times out of the newest files of one form."""
        for file in [file for file in self.files if file.form == form][-2:]:
            start = min((each.start for each in file.extents if each.last >= times.min()), default=None)
            if start is not None:
                data = file.bytes_in(start, file.size)
                lines = zip(data.split(b"\n"), np.isin(times_in(cells_in(data)), times), strict=False)
                rest = b"".join(line + b"\n" for line, is_removed in lines if not is_removed)
                ReadingsFile.write(file.path, file.bytes_in(0, start) + rest)
        self.reopen()

    def drop_before(self, time: int) -> None:
        """Delete the full files, up to the last that ends before `time`, as the source has it."""
        ends = [file.extents[-1].last if file.extents else time for file in self.files[:-1]]
        for _ in range(max((count for count, end in enumerate(ends, 1) if end < time), default=0)):
            self.files.pop(0).remove()

    def clear(self) -> None:
        while self.files:
            self.files.pop().remove()

    def follow(self) -> list[Batch] | None:
        """What another process has added since the last call. None if it has rewritten a file."""
        if any(file.is_replaced for file in self.files[-RECENT_EXTENTS:]):
            self.reopen()
            return None
        added = [(file, extent) for file in self.files[-RECENT_EXTENTS:] for extent in file.catch_up()]
        if (mark := self._folder_mark()) != self._listed:
            self._listed = mark
            for path in [path for path in self._paths() if _number(path) > self._last_number]:
                self.files.append(file := ReadingsFile(path, self.indexes, self.time))
                self._last_number = _number(path)
                added += [(file, extent) for extent in file.extents]
        return [file.read(extent, self.sensors) for file, extent in added]

    def recent(self, form: Form | None = None) -> Batch:
        """The readings of one form that were stored last, in order of arrival. By default, of the last form written."""
        if not self.files:
            return NO_READINGS
        form = form or max(reversed(self.files), key=lambda file: file.written).form
        files = [file for file in self.files if file.form == form][-2:]
        extents = [(file, extent) for file in files for extent in file.extents][-RECENT_EXTENTS:]
        return _joined([file.read(extent, self.sensors) for file, extent in extents])

    def latest_times(self, is_zoned: bool) -> Ints:
        """The distinct times in the two extents that were written last, and in the two with the newest readings."""
        extents = [(file, extent) for file in self.files for extent in file.extents]
        chosen = [*extents[-2:], *sorted(extents, key=lambda pair: pair[1].first)[-2:]]
        return np.unique(
            _joined([file.read(extent, self.sensors, is_zoned) for file, extent in chosen]).times
        )

    def since(self, start: int, stop: int = END_OF_TIME) -> Iterator[Batch]:
        """The readings from `start` to just before `stop`. No batch begins before the earlier ones end."""
        found = (
            (first, file, extent)
            for file in self.files
            for first, _, extent in file.extents_in(start, stop, self._is_zoned)
        )
        extents = sorted(found, key=lambda each: each[0])
        waiting: list[Batch] = []
        for place, (_, file, extent) in enumerate(extents, 1):
            batch = file.read(extent, self.sensors, self._is_zoned)
            waiting.append(batch.take((batch.times >= start) & (batch.times < stop)))
            if place == len(extents) or sum(map(len, waiting)) >= BATCH_READINGS:
                until = extents[place][0] if place < len(extents) else END_OF_TIME
                whole = [_joined([each for each in waiting if each.form == form]) for form in _forms(waiting)]
                waiting = [each.take(each.times >= until) for each in whole]
                yield from filter(len, (each.take(each.times < until) for each in whole))

    def standing_before(self, time: int, lasting: Sequence[str] = ()) -> Iterator[Batch]:
        """The last value before `time` of each sensor that is sent on change, or that is named in `lasting`."""

        def latest_in(file: ReadingsFile) -> Iterator[Batch]:
            for *_, extent in reversed(file.extents_in(NO_TIME, time, self._is_zoned)):
                batch = file.read(extent, self.sensors, self._is_zoned)
                yield batch.take(batch.times < time).latest()

        earlier = [file for file in self.files if file.extents and file.bounds(self._is_zoned).first < time]
        for file in [file for file in earlier if file.form.shape == "changes"][-1:]:
            yield reduce(lambda later, batch: later.plus(batch).latest(), latest_in(file))
        wanted = {name.casefold() for name in lasting}
        files = [file for file in reversed(earlier) if wanted and file.form.shape != "changes"]
        for latest in islice((each for file in files for each in latest_in(file)), MAX_SEARCHED_EXTENTS):
            yield latest
            if not (wanted := wanted - {self.sensors.names[sensor].casefold() for sensor in latest.sensors}):
                return

    def last_before(self, time: int) -> int | None:
        """At least the last time that is stored before `time`, if there is any."""
        bounds = (file.bounds(self._is_zoned) for file in self.files if file.extents)
        return max((min(each.last, time) for each in bounds if each.first < time), default=None)

    @property
    def _is_zoned(self) -> bool:
        return bool(self.time.is_zoned)

    def _newest_of_each(self, is_zoned: bool) -> Ints:
        newest = self._newest.get(is_zoned, NO_READINGS.times)
        if len(newest) < len(self.sensors.names):
            of_all = max((file.bounds(is_zoned).last for file in self.files if file.extents), default=NO_TIME)
            newest = widened(newest, len(self.sensors.names), of_all)
        self._newest[is_zoned] = newest
        return newest

    def _stored_at(self, times: Ints, is_zoned: bool) -> Iterator[Batch]:
        for file in self.files if len(times) else ():
            for first, last, extent in file.extents_in(times[0], times[-1] + 1, is_zoned):
                if times[np.searchsorted(times, last, "right") - 1] >= first:
                    yield file.read(extent, self.sensors, is_zoned, among=times)

    def _write(self, batch: Batch) -> None:
        file = next((file for file in reversed(self.files) if file.form == batch.form), None)
        if file and file.size >= self._full:
            file.save_index()
        file = file if file and file.is_intact and file.size < self._full else None
        header = file.header if file else []
        if batch.form.shape == "wide":
            names = map(self.sensors.names.__getitem__, pd.unique(batch.sensors).tolist())
            header = list(dict.fromkeys([*header, *names]))
        lines = lines_of(batch, header, self.sensors, self.time.zone)
        if file and header == file.header:
            file.append(lines, batch.times)
            return
        if file and file.size < SMALL_BYTES:
            padding = b"," * (len(header) - len(file.header)) + b"\n"
            path, earlier = file.path, file.bytes_in(file.start, file.size).replace(b"\n", padding)
        else:
            path = self.folder / f"collected-{self.key}-{self._last_number + 1:04}-{batch.form.shape}.csv"
            earlier = self._opening_lines(batch)
        first_line = header_of(header) if batch.form.shape == "wide" else TALL_HEADER.encode()
        ReadingsFile.write(path, first_line + earlier + lines)
        self.files = [
            *(each for each in self.files if each.path != path),
            ReadingsFile(path, self.indexes, self.time),
        ]
        self._last_number = max(self._last_number, _number(path))

    def _opening_lines(self, batch: Batch) -> bytes:
        """A file of changes begins with the values that stand, so that it can be read without the earlier files."""
        earlier = [file for file in self.files if file.form == batch.form and batch.form.shape == "changes"]
        start, standing = batch.times.min(), NO_READINGS
        for extent in earlier[-1].extents if earlier else ():
            found = earlier[-1].read(extent, self.sensors)
            standing = found.take(found.times < start).plus(standing).latest()
        standing = replace(standing, form=batch.form, times=np.full(len(standing), start - 1))
        return lines_of(standing, [], self.sensors, self.time.zone) if len(standing) else b""

    def _paths(self) -> list[Path]:
        found = (NAME.fullmatch(path.name) for path in self.folder.glob("collected-*"))
        return sorted(
            (self.folder / each[0] for each in found if each and each["key"] == self.key), key=_number
        )

    def _folder_mark(self) -> tuple[int, int]:
        """It changes when a file is added, and each second, in case the file system's times are coarse."""
        return self.folder.stat().st_mtime_ns if self.folder.exists() else 0, self.time.now() // 10**6


def _forms(batches: list[Batch]) -> list[Form]:
    return list(dict.fromkeys(batch.form for batch in batches if len(batch)))


def _joined(batches: list[Batch]) -> Batch:
    return batches[0].plus(*batches[1:]) if batches else NO_READINGS


def _number(path: Path) -> int:
    return int(path.stem.split("-")[-2])
