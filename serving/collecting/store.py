"""Keeps a source's readings in data/raw. The files are its only state, so a kill can neither lose nor double one.

- Readings are added to `data/raw/collected-SOURCE-0001-FORM.csv`, and a new file begins at 64 MB. Old ones may be
  deleted. One that a spreadsheet has saved counts as an export from then on.
- The first run begins after the project's own readings, or at `--since`. Without either, it takes all the history
  there is. Later runs go on after the stored readings. `collect --since` fetches older ones at any time.
- A reading is stored once, also after a kill. Of two values for one sensor and time the first counts, unless it was
  bad. So a value that is corrected later is not taken.
- While DVC runs, new readings wait in `operations/collected`.
- If the disk is full, `collect` pauses. `watch` goes on scoring, and holds 2 million readings in memory.
- One process at a time keeps a source. A `watch` that starts beside it only scores.
- If the project's times have no zone and the source's have, this machine's zone is used. Otherwise set
  `ingest.time_zone`.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import reduce
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.dvc_activity import is_dvc_running
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.batch import Batch, Sensors, widened
from plantwatch.serving.collecting.lines import header_of, tall_lines, times_of, wide_lines
from plantwatch.serving.collecting.stored_file import StoredFile
from plantwatch.sources.exports.collected import NAME, TALL_HEADER, has_collected_form
from plantwatch.sources.exports.times.timestamps import NO_TIME
from plantwatch.sources.live.local_files import kept_file, make_room_for

FULL_BYTES = 2**26
SMALL_BYTES = 2**20  # a smaller file is copied, where a larger one is followed by a new file
MAX_SEARCHED_BLOCKS = 256  # one full file, for the last value of a sensor that is seldom logged


class Readings:
    """While DVC runs, data/raw must not change. New readings then wait in a file that is moved there afterwards."""

    def __init__(self, project: Project, key: str, sensors: Sensors, zone: tzinfo) -> None:
        self._project, self._key, self._sensors, self._zone = project, key, sensors, zone
        self._waiting = project.operations / "collected"
        self._indexes = kept_file(project.root, "indexes")
        paths = {
            path.name: path for folder in (project.raw, self._waiting) for path in self._own_files(folder)
        }
        self.files = [
            StoredFile(path, self._indexes)
            for path in sorted(paths.values(), key=_number)
            if has_collected_form(path)
        ]
        self._last_number = max(map(_number, paths.values()), default=0)
        self._newest_at_start = max(
            (block.last for file in self.files for block in file.blocks), default=NO_TIME
        )
        self._newest: Ints = np.zeros(0, dtype=np.int64)
        """For each sensor, a time after which nothing of it is stored."""
        self._has_newest = np.zeros(0, dtype=bool)
        """Whether a good reading is known to be stored for that very time."""
        self._standing = next(self.standing_before(None), None)

    @property
    def is_waiting(self) -> bool:
        """Whether some readings are not in data/raw yet."""
        return any(file.path.parent == self._waiting for file in self.files)

    def add(self, batch: Batch) -> Batch:
        """Store the readings that are not stored yet, and return them. Raises `OSError` if it cannot."""
        new = self._new(batch.take(np.argsort(batch.times, kind="stable")))
        if len(new):
            self._write(new)
            for file in self.files:
                if file.size >= FULL_BYTES:
                    file.save_index()
            latest = new.latest()
            latest = latest.take(latest.times >= self._newest[latest.sensors])
            self._newest[latest.sensors], self._has_newest[latest.sensors] = latest.times, _is_good(latest)
            if new.form.shape == "changes":
                self._standing = (new.plus(self._standing) if self._standing else new).latest()
        return new

    def move_in(self) -> None:
        """Move the waiting files to data/raw, unless DVC is running."""
        if not self.is_waiting or is_dvc_running(self._project):
            return
        for file in self.files:
            if file.path.parent == self._waiting:
                target = self._project.raw / file.path.name
                with replacing(target) as draft:  # data/raw may be on another disk
                    shutil.copyfile(file.path, draft)
                    _sync(draft)
                file.path.unlink()
                file.path = target

    def since(self, moment: pd.Timestamp | None, lasting: Sequence[str] = ()) -> Iterator[Batch]:
        """The stored readings from `moment` on, after the earlier values that still stand then."""
        if moment is not None:
            yield from self.standing_before(moment, lasting)
        for file in list(self.files):
            time = NO_TIME if moment is None else self._time_in(file, moment)
            yield from file.read_from(time, self._sensors)

    def standing_before(self, moment: pd.Timestamp | None, lasting: Sequence[str] = ()) -> Iterator[Batch]:
        """The last value before `moment` of each sensor that is sent on change, or that is named in `lasting`."""
        files = [file for file in self.files if file.blocks and file.is_intact]
        earlier = [file for file in files if file.blocks[0].first < self._time_in(file, moment)]
        for file in [file for file in earlier if file.form.shape == "changes"][-1:]:
            found = map(Batch.latest, file.read_before(self._time_in(file, moment), self._sensors))
            yield reduce(lambda later, batch: later.plus(batch).latest(), found)
        wanted = {name.casefold() for name in lasting}
        batches = (
            batch
            for file in reversed(earlier)
            if wanted and file.form.shape != "changes"
            for batch in file.read_before(self._time_in(file, moment), self._sensors)
        )
        for batch in islice(batches, MAX_SEARCHED_BLOCKS):
            latest = batch.latest()
            yield latest
            if not (wanted := wanted - {self._sensors.names[sensor].casefold() for sensor in latest.sensors}):
                return

    def recent_times(self) -> Ints:
        """The distinct times in the two blocks that were written last, and in the two with the newest readings."""
        blocks = [(file, block) for file in self.files for block in file.blocks]
        chosen = [*blocks[-2:], *sorted(blocks, key=lambda pair: pair[1].first)[-2:]]
        times = times_of([line for file, block in chosen for line in file.lines(block)])
        return np.unique(times[times != NO_TIME])

    def _time_in(self, file: StoredFile, moment: pd.Timestamp | None) -> int:
        """`moment` by the clock of a file. None is the end of time."""
        if moment is None:
            return np.iinfo(np.int64).max
        return int(
            (moment if file.form.is_zoned else moment.tz_convert(self._zone).tz_localize(None)).value // 1000
        )

    def _new(self, batch: Batch) -> Batch:
        """Of two values for one time the first is kept, as in an export, unless it was bad."""
        count = len(self._sensors.names)
        self._newest = widened(self._newest, count, self._newest_at_start)
        self._has_newest = widened(self._has_newest, count, False)
        newest = self._newest[batch.sensors]
        batch = batch.take((batch.times != newest) | ~self._has_newest[batch.sensors])
        known = list(self._stored_at(np.unique(batch.times[batch.times <= self._newest[batch.sensors]])))
        every = known[0].plus(*known[1:], batch) if known else batch
        keys = np.unique(every.times, return_inverse=True)[1] * len(self._sensors.names) + every.sensors
        order = np.argsort(~_is_good(every), kind="stable")
        firsts = order[np.unique(keys[order], return_index=True)[1]] - (len(every) - len(batch))
        return batch.take(np.sort(firsts[firsts >= 0]))

    def _stored_at(self, times: Ints) -> Iterator[Batch]:
        for file in self.files if len(times) else ():
            ends = np.searchsorted(times, [(block.first, block.last + 1) for block in file.blocks])
            blocks = [block for block, (first, last) in zip(file.blocks, ends, strict=True) if first < last]
            if blocks and file.path.exists():
                yield from file.read(blocks, lambda found: np.isin(found, times), self._sensors)

    def _write(self, batch: Batch) -> None:
        self.move_in()
        folder = self._waiting if self.is_waiting or is_dvc_running(self._project) else self._project.raw
        file = next((file for file in reversed(self.files) if file.form == batch.form), None)
        file = file if file and file.is_intact and file.size < FULL_BYTES else None
        header = file.header if file else []
        if batch.form.shape == "wide":
            header = list(
                dict.fromkeys([*header, *map(self._sensors.names.__getitem__, np.unique(batch.sensors))])
            )
        if file and file.path.parent == folder and header == file.header:
            file.append(self._lines(batch, header), batch.times)
        elif file and file.size < SMALL_BYTES:
            padding = b"," * (len(header) - len(file.header)) + b"\n"
            earlier = b"".join(line + padding for block in file.blocks for line in file.lines(block))
            self.files[self.files.index(file)] = self._create(folder / file.path.name, header, earlier, batch)
        else:
            path = folder / f"collected-{self._key}-{self._last_number + 1:04}-{batch.form.shape}.csv"
            self.files.append(self._create(path, header, self._opening_lines(batch), batch))
            self._last_number += 1

    def _opening_lines(self, batch: Batch) -> bytes:
        """A file of changes begins with the values that stand, so that it can be read without the earlier files."""
        if not self._standing or self._standing.form != batch.form:
            return b""
        standing = self._standing.take(self._standing.times < batch.times[0])
        return self._lines(replace(standing, times=np.full(len(standing), batch.times[0] - 1)), [])

    def _create(self, path: Path, header: list[str], earlier: bytes, batch: Batch) -> StoredFile:
        if path.parent == self._waiting:
            make_room_for(path)
        first_line = header_of(header) if batch.form.shape == "wide" else TALL_HEADER
        with replacing(path) as draft:
            draft.write_bytes(first_line.encode() + earlier + self._lines(batch, header))
            _sync(draft)
        return StoredFile(path, self._indexes)

    def _lines(self, batch: Batch, header: list[str]) -> bytes:
        if batch.form.shape != "wide":
            return tall_lines(batch, self._sensors.names, self._zone).encode()
        places = [self._sensors[name] for name in header]
        columns = np.zeros(len(self._sensors.names), dtype=np.int64)
        columns[places] = np.arange(len(header))
        return wide_lines(batch, columns[batch.sensors], len(header), self._zone).encode()

    def _own_files(self, folder: Path) -> list[Path]:
        found = (NAME.fullmatch(path.name) for path in folder.glob("collected-*"))
        return [folder / match[0] for match in found if match and match["key"] == self._key]


def _is_good(batch: Batch) -> np.ndarray:
    return np.asarray(np.isfinite(batch.values) | batch.words.astype(bool))


def _number(path: Path) -> int:
    return int(path.stem.split("-")[-2])


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
