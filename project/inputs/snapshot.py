"""Takes the snapshot of data/raw that a run reads. Files may arrive, grow and go at any time.

- A file that is still being copied in is left for a later run. Its earlier version, if any, stays.
- A log is taken up to its last whole line. It is a text file that has only grown since the last snapshot, or that
  was growing then too. A last line without an end counts once the file has rested for a day.
"""

import codecs
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.core.files import read_json, write_json
from plantwatch.project.inputs.archive import BLOCK, Addition, Archive, ArchivedFile, Listing, starts_with
from plantwatch.project.inputs.dvc_copy import publish, take_in_pulled
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.sources.files import find_files, is_data

UNFINISHED_LINE_SECONDS = 24 * 3600

Marks = dict[str, list[int]]
"""Each file's size and its two times of change, by its path within data/raw."""


@dataclass
class Snapshot:
    name: str = ""
    marks: Marks = field(default_factory=dict)
    """Those of the files that it holds whole. They need not be read again while their marks stay."""
    growing: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    """Those of the growing files that are left for a later run."""


def take_snapshot(project: Project, settle_seconds: float = 0) -> Snapshot:
    """Archive data/raw, if it has changed. New files get `settle_seconds` to show that they rest."""
    archive, record = Archive(project.archive), project.state / "raw-marks.json"
    with FileLock(project.state / "snapshot.lock"):
        take_in_pulled(project)
        if not project.is_copy and (project.operations.exists() or project.verdicts.exists()):
            from plantwatch.project.inputs.verdict_files import sync_verdicts  # imports NumPy

            sync_verdicts(project)
        latest, last = archive.latest(), Snapshot(**read_json(record)) if record.exists() else Snapshot()
        last, marks = last if last.name == latest else Snapshot(), _marks(project)
        if not any(map(_holds_readings, marks)):
            raise PlantwatchError(
                f"{project.raw} holds no data. Copy the plant's exports there. In a clone, run `dvc pull` first."
            )
        if marks == last.marks and not last.growing:
            return last
        _wait_for_rest(marks, last.marks, settle_seconds)
        # A verdict that came during the wait must come with its readings.
        marks = {path: mark for path, mark in _marks(project).items() if not _holds_readings(path)} | marks
        taken = Snapshot()
        taken.name = archive.add(_additions(project, archive.listing(latest), marks, last, taken), latest)
        archive.set_latest(taken.name)
        write_json(record, vars(taken))
    if taken.left:
        log.info(f"Still growing, and left for a later run: {listed(taken.left)}.")
    return taken


def use_snapshot(project: Project, name: str) -> None:
    """Make this the snapshot that the stages read, and that DVC versions."""
    with FileLock(project.state / "snapshot.lock"):
        publish(project)
    write_json(project.snapshot_in_use, {"snapshot": name})


def sizes_in(project: Project, name: str) -> dict[str, int]:
    """The size of each of a snapshot's data files."""
    files = Archive(project.archive).listing(name)
    return {path: file.size for path, file in files.items() if _holds_readings(path)}


def _holds_readings(path: str) -> bool:
    return is_data(path.partition("/")[0])


def _marks(project: Project) -> Marks:
    files = find_files([project.raw]) if project.raw.exists() or project.raw.is_symlink() else []
    marks = {}
    for file in (project.incidents, project.verdicts, *project.raw.glob("verdict-readings/[!.]*"), *files):
        if mark := _mark(file):
            marks[file.relative_to(project.raw).as_posix()] = mark
        elif file.is_symlink():  # perhaps to a disk that is not mounted, so the file is not withdrawn
            raise PlantwatchError(f"{file} is a link to nothing. Mend the link, or delete it.")
    return marks


def _mark(file: Path) -> list[int] | None:
    with suppress(FileNotFoundError):
        status = file.stat()
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return None


def _is_collected(path: str) -> bool:
    from plantwatch.sources.exports.collected import is_collected  # slow to import

    return is_collected(Path(path))


def _wait_for_rest(marks: Marks, known: Marks, seconds: float) -> None:
    new = (path for path, mark in marks.items() if mark[:2] != known.get(path, [])[:2])
    changes = [marks[path][2] / 1e9 for path in new if _holds_readings(path) and not _is_collected(path)]
    time.sleep(min(seconds, max(0, max(changes, default=0) + seconds - time.time())))


def _additions(
    project: Project, before: Listing, marks: Marks, last: Snapshot, taken: Snapshot
) -> Iterator[tuple[str, Addition]]:
    """What to archive of each file. It is noted in `taken`. The `marks` are from before the wait."""
    cut = []
    for path, earlier_mark in marks.items():
        file, old = project.raw / path, before.get(path)
        if not (mark := _mark(file)):
            continue
        if old and mark == last.marks.get(path):
            addition: Addition = old
        elif not _holds_readings(path):
            addition = file, None
        elif _is_collected(path):
            addition = file, whole_lines(file, mark[0]) or mark[0]
        elif mark != earlier_mark:
            taken.growing.append(path)
            is_log = not before or path in last.growing or (old and mark[0] >= old.size)
            if is_log and (size := whole_lines(file, mark[0])):
                cut.append(path)
                yield path, (file, size)
            else:
                taken.left.append(path)
                yield from [(path, old)] if old else []
            continue
        elif size := _end_of_log(file, mark, old):
            cut.append(path)
            yield path, (file, size)
            continue
        else:
            addition = file, mark[0]
        taken.marks[path] = mark
        yield path, addition
    if cut:
        log.info(f"Still growing, and read up to the last whole line: {listed(cut)}.")


def _end_of_log(file: Path, mark: list[int], old: ArchivedFile | None) -> int:
    """The size without the last line, if the file is a log that rests in the middle of that line. Otherwise 0."""
    size = whole_lines(file, mark[0])
    if not old or not old.size <= size < mark[0] or time.time() - mark[1] / 1e9 > UNFINISHED_LINE_SECONDS:
        return 0
    return size if whole_lines(file, old.size) == old.size and starts_with(file, old) else 0


def whole_lines(file: Path, size: int) -> int:
    """Where the last whole line ends in the first `size` bytes of a text file. It is 0 for any other kind of file."""
    with file.open("rb") as stream:
        head = stream.read(4096)
        is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if b"\0" in head and not is_utf16:
            return 0
        end = b"\n\0" if head.startswith(codecs.BOM_UTF16_LE) else b"\n"
        start = stream.seek(max(0, size - BLOCK))
        place = stream.read(size - start).rfind(end)
    return start + place + len(end) if place >= 0 else 0
