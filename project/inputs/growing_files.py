"""Raw files that are still being written. A log that never ends is read up to its last whole line."""

import codecs
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path

from plantwatch.models.core.files import read_json, write_json
from plantwatch.project.inputs.raw_files import new_files, raw_files, read_facts
from plantwatch.project.paths import Project
from plantwatch.sources.exports.collected import is_collected

BLOCK = 1 << 20


@dataclass(frozen=True)
class Growing:
    """What a retraining does with the files that grow, by their paths within data/raw."""

    limits: dict[str, int]
    """The files that are read, and how many bytes of each."""
    left: list[str]
    """The files that are left for a later run."""


def growing_files(project: Project, settle_seconds: float) -> list[str]:
    """The new files that are still being written. Waits up to `settle_seconds` to see whether they change.

    Collected files do not count: they are read up to their last whole line, and rest while DVC runs.
    """

    def marks() -> dict[str, tuple[int, float]]:
        found = {
            name: (project.raw / name).stat() for name in new_files(project) if not is_collected(Path(name))
        }
        return {name: (status.st_size, status.st_ctime) for name, status in found.items()}

    before = marks()
    newest = max((changed for _, changed in before.values()), default=0)
    time.sleep(min(settle_seconds, max(0, newest + settle_seconds - time.time())))
    return [name for name, mark in marks().items() if before.get(name) != mark]


def sort_growing(project: Project, names: list[str]) -> Growing:
    """Tell logs from exports that are being copied in.

    A log is a text file that has grown since it was read, or that grew at the last run too.
    """
    record, facts = project.state / "growing.json", read_facts(project)
    grew_before = read_json(record) if record.exists() else []
    read = facts.get("sizes", {}) if facts else dict.fromkeys(names, 0)
    limits = {}
    for name in names:
        size = whole_lines(project.raw / name)
        if size and (name in grew_before or size >= read.get(name, size + 1)):
            limits[name] = size
    write_json(record, names)
    return Growing(limits, [name for name in names if name not in limits])


def whole_lines(file: Path) -> int:
    """The size of a text file up to the end of its last whole line. It is 0 for any other kind of file."""
    with file.open("rb") as stream:
        head = stream.read(4096)
        is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if b"\0" in head and not is_utf16:
            return 0
        end = b"\n\0" if head.startswith(codecs.BOM_UTF16_LE) else b"\n"
        start = stream.seek(max(0, stream.seek(0, os.SEEK_END) - BLOCK))
        place = stream.read(BLOCK).rfind(end)
    return start + place + len(end) if place >= 0 else 0


@contextmanager
def snapshot(project: Project, limits: Mapping[str, int], purpose: str) -> Iterator[Project]:
    """Yield a project whose data/raw has only the first bytes of the files in `limits`, and links to the others.

    It is the working folder meanwhile, so that messages name the files as usual.
    """
    if not limits:
        yield project
        return
    view = Project(project.state.resolve() / f"snapshot-{purpose}")
    shutil.rmtree(view.root, ignore_errors=True)
    try:
        for name in {*raw_files(project), *(file.name for file in project.raw.iterdir() if file.is_file())}:
            (view.raw / name).parent.mkdir(parents=True, exist_ok=True)
            if name in limits:
                os.truncate(shutil.copyfile(project.raw / name, view.raw / name), limits[name])
                if whole_lines(view.raw / name) != limits[name]:
                    raise BlockingIOError(f"data/raw/{name} was rewritten while it was read. Run again.")
            else:
                (view.raw / name).symlink_to((project.raw / name).absolute())
        with chdir(view.root):
            yield view
    finally:
        shutil.rmtree(view.root, ignore_errors=True)
