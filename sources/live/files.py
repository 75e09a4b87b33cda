"""Tail exports while they are written: a file, a folder or a pipe. Only complete lines are read."""

import os
import select
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.load import find_files

HEAD_BYTES, OVERLAP_BYTES = 2**14, 2**17
FINISHED_SECONDS = 30  # after this, a last line without a line break counts as complete
PACKED = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b")


@dataclass(frozen=True)
class Batch:
    """Copies of the files that changed, and of the file before them, which supplies the warm-up rows."""

    files: list[Path]
    is_final: bool
    """Nothing more is expected for the newest row."""


class FileFollower:
    def __init__(self, path: Path, scratch: Path, shorten: bool) -> None:
        """With `shorten`, the middle of a long file that has been read before is left out."""
        self._path, self._scratch, self._shorten = path, scratch, shorten
        self._seen: dict[Path, tuple[int, int, bool]] = {}
        self._heads: dict[Path, bytes] = {}
        self._latest: list[Path] = []
        self.has_ended = False

    def poll(self, wait: float) -> Batch | None:
        time.sleep(wait)
        try:
            statuses = {file: file.stat() for file in find_files([self._path])}
        except (PlantwatchError, FileNotFoundError):  # nothing there yet, or being replaced
            return None
        now = time.time()
        marks = {
            file: (status.st_size, status.st_mtime_ns, now - status.st_mtime > FINISHED_SECONDS)
            for file, status in statuses.items()
        }
        changed = [file for file, mark in marks.items() if mark[0] and self._seen.get(file) != mark]
        if not changed:
            return None
        wanted = [file for file in marks if file in changed or file in self._latest or not self._shorten]
        copies = [self._copy(file, marks[file][2]) for file in wanted]
        self._latest = [*(file for file in self._latest if file not in changed), *changed][-2:]
        self._seen = marks
        return Batch([copy for copy in copies if copy], all(marks[file][2] for file in changed))

    def discard(self, file: Path) -> None:
        """Leave this unreadable copy out of later batches."""
        self._latest = [kept for kept in self._latest if self._place(kept) != file]

    def _place(self, file: Path) -> Path:
        return self._scratch / (file.relative_to(self._path) if self._path.is_dir() else file.name)

    def _copy(self, file: Path, is_finished: bool) -> Path | None:
        try:
            with file.open("rb") as source:
                content = head = source.read(HEAD_BYTES)
                is_text = not head.startswith(PACKED) and b"\0" not in head
                read_to = min(self._seen.get(file, (0,))[0], os.fstat(source.fileno()).st_size)
                if (
                    self._shorten
                    and is_text
                    and self._heads.get(file) == head
                    and read_to > 2 * OVERLAP_BYTES
                ):
                    content += source.readline()
                    source.seek(read_to - OVERLAP_BYTES)
                    source.readline()
                content += source.read()
        except FileNotFoundError:
            return None
        self._heads[file] = head
        if not is_finished and not head.startswith(PACKED):
            end = content.rfind(b"\n") + 1
            content = content[: end + (not is_text and end % 2)]  # UTF-16's line break has a second byte
        return _written(self._place(file), content)


class PipeFollower:
    def __init__(self, descriptor: int, scratch: Path, shorten: bool) -> None:
        self._descriptor, self._file, self._shorten = descriptor, scratch / "stdin", shorten
        self._content, self._given = b"", 0
        self.has_ended = False

    def poll(self, wait: float) -> Batch | None:
        if self._shorten and self._given > HEAD_BYTES + 2 * OVERLAP_BYTES:
            head, tail = (
                self._content.index(b"\n", at) + 1 for at in (HEAD_BYTES, self._given - OVERLAP_BYTES)
            )
            self._content, self._given = (
                self._content[:head] + self._content[tail:],
                self._given - (tail - head),
            )
        self._content += b"".join(self._arrived(wait))
        end = len(self._content) if self.has_ended else self._content.rfind(b"\n") + 1
        if end == self._given and not self.has_ended:
            return None
        self._given = end
        copy = _written(self._file, self._content[:end])
        return Batch([copy], self.has_ended) if copy else None

    def discard(self, file: Path) -> None:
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
