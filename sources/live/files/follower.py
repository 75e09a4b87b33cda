"""Tail exports while they are written: a file, a folder or a pipe. Only complete lines are read."""

import os
import select
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.live.files.repairs import Repairs
from plantwatch.sources.load import find_files

HEAD_BYTES, OVERLAP_BYTES = 2**14, 2**17
FINISHED_SECONDS = 30  # after this, a last line without a line break counts as complete
PACKED = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\xd0\xcf\x11\xe0")


class Mark(NamedTuple):
    """A file has changed if any of these has."""

    size: int
    modified: int
    is_finished: bool


@dataclass(frozen=True)
class Copies:
    """Copies of the files that changed, and of the file before them, which may hold readings that still stand."""

    files: list[Path]
    is_final: bool
    """Nothing more is expected for the newest row."""


class FileFollower:
    def __init__(self, path: Path, repairs: Repairs) -> None:
        self._path, self._repairs = path, repairs
        self.shortens = False
        """Whether the middle of a long file that has been read before is left out."""
        self._seen: dict[Path, Mark] = {}
        self._marks: dict[Path, Mark] = {}
        self._heads: dict[Path, bytes] = {}
        self._latest: list[Path] = []
        self.has_ended = False

    def has_news(self, wait: float) -> bool:
        """Whether a file has changed since it was last copied. It does not wait."""
        try:
            statuses = {file: file.stat() for file in find_files([self._path])}
        except (PlantwatchError, FileNotFoundError):  # nothing there yet, or being replaced
            return False
        now = time.time()
        self._marks = {
            file: Mark(status.st_size, status.st_mtime_ns, now - status.st_mtime > FINISHED_SECONDS)
            for file, status in statuses.items()
        }
        return bool(self._changed())

    def copy_to(self, scratch: Path, also: Collection[str]) -> Copies:
        """Copy the news, and the files that `also` names. If that fails, it is still news."""
        marks, changed = self._marks, self._changed()
        beside = {file for file in marks if str(self._place(file)) in also}
        needed = {*changed, *self._latest, *beside}
        wanted = [file for file in marks if file in needed or not self.shortens]
        copies = [self._copy(file, marks[file].is_finished, scratch) for file in wanted]
        self._latest = [*(file for file in self._latest if file not in changed), *changed][-2:]
        self._heads = {
            file: head for file, head in self._heads.items() if file in beside or file in self._latest
        }
        self._repairs.keep_only({str(self._place(file)) for file in marks})
        self._seen = marks
        return Copies([copy for copy in copies if copy], all(marks[file].is_finished for file in changed))

    def discard(self, place: Path) -> None:
        """Leave the unreadable file that was copied to `place` out of later batches."""
        self._latest = [kept for kept in self._latest if self._place(kept) != place]

    def _changed(self) -> list[Path]:
        return [file for file, mark in self._marks.items() if mark.size and self._seen.get(file) != mark]

    def _place(self, file: Path) -> Path:
        return file.relative_to(self._path) if file != self._path else Path(file.name)

    def _copy(self, file: Path, is_finished: bool, scratch: Path) -> Path | None:
        try:
            with file.open("rb") as source:
                content = head = source.read(HEAD_BYTES)
                is_plain = not head.startswith(PACKED) and b"\0" not in head
                read_to = min(self._seen.get(file, (0,))[0], os.fstat(source.fileno()).st_size)
                if (
                    self.shortens
                    and is_plain
                    and self._heads.get(file) == head
                    and read_to > 2 * OVERLAP_BYTES
                ):
                    content += source.readline()
                    source.seek(read_to - OVERLAP_BYTES)
                    source.readline()
                content += source.read()
        except FileNotFoundError:
            return None
        if not head.startswith(PACKED):
            content = self._repairs.apply(str(self._place(file)), content, is_finished)
        copy = _written(scratch / self._place(file), content)
        self._heads[file] = head
        return copy


class PipeFollower:
    def __init__(self, descriptor: int, repairs: Repairs) -> None:
        self._descriptor, self.shortens, self._repairs = descriptor, False, repairs
        self._content, self._given = b"", 0
        self.has_ended = False

    def has_news(self, wait: float) -> bool:
        """Whether whole lines have come, or the end. Waits up to `wait` seconds for them."""
        if self.shortens and self._given > HEAD_BYTES + 2 * OVERLAP_BYTES:
            head, tail = (
                self._content.index(b"\n", at) + 1 for at in (HEAD_BYTES, self._given - OVERLAP_BYTES)
            )
            self._content, self._given = (
                self._content[:head] + self._content[tail:],
                self._given - (tail - head),
            )
        self._content += b"".join(self._arrived(wait))
        return self.has_ended or self._content.rfind(b"\n") + 1 > self._given

    def copy_to(self, scratch: Path, also: Collection[str]) -> Copies:
        end = len(self._content) if self.has_ended else self._content.rfind(b"\n") + 1
        content = self._content[:end]
        if not content.startswith(PACKED):
            content = self._repairs.apply("stdin", self._content, self.has_ended)
        copy = _written(scratch / "stdin", content)
        self._given = end
        return Copies([copy] if copy else [], self.has_ended)

    def discard(self, place: Path) -> None:
        """Does nothing: a pipe's batch has only one file."""

    def _arrived(self, wait: float) -> Iterator[bytes]:
        for _ in range(256):  # so that a fast writer does not keep its rows from being scored
            if self.has_ended or not select.select([self._descriptor], [], [], wait)[0]:
                return
            chunk, wait = os.read(self._descriptor, 2**16), 0.02
            self.has_ended = not chunk
            yield chunk


def _written(file: Path, content: bytes) -> Path | None:
    if not content.strip():
        return None
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)
    return file
