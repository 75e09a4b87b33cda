"""Snapshots of data/raw, each in one zip file that never changes. They hold the original bytes.

A snapshot lists all files, but stores only the bytes that are new: a file that is new or rewritten, or what was
appended to one. So a log that grows for years is stored once. `NAME.zip` holds:

- `files.json`: each file's size and hash, and the snapshot that stores its last bytes
- `raw/PATH`: the new bytes of a file
- `appended.json`: for each file whose bytes here were appended, the snapshot that stores the bytes before them

Names sort by age. The file `latest` holds the name of the present snapshot.
"""

import hashlib
import json
import os
import secrets
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import replacing, write_text

BLOCK = 1 << 20


class ArchivedFile(NamedTuple):
    size: int
    sha256: str
    snapshot: str


Listing = dict[str, ArchivedFile]
"""The files of a snapshot, by their paths within data/raw."""

Addition = ArchivedFile | tuple[Path, int | None]
"""A file that is archived already, or a path and how many of its bytes to take (None for all)."""


@dataclass(frozen=True)
class Archive:
    """A folder of snapshots."""

    folder: Path

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.zip"

    def names(self) -> set[str]:
        return {file.stem for file in self.folder.glob("*.zip")}

    def latest(self) -> str | None:
        file = self.folder / "latest"
        return file.read_text(encoding="utf-8").strip() if file.exists() else None

    def set_latest(self, name: str) -> None:
        write_text(self.folder / "latest", f"{name}\n")

    def create(self) -> None:
        """Make the folder, and hide it from Git at every commit."""
        if not (file := self.folder / ".gitignore").exists():
            write_text(file, "*\n")

    def listing(self, name: str | None) -> Listing:
        if name is None:
            return {}
        try:
            with ZipFile(self.path(name)) as packed:
                files = json.loads(packed.read("files.json"))
        except (FileNotFoundError, BadZipFile, zlib.error) as error:
            raise self._damaged(f"Snapshot {name}", error) from None
        if any(Path(path).is_absolute() or ".." in Path(path).parts for path in files):
            raise self._damaged(f"Snapshot {name}", "it names a file outside data/raw")
        return {path: ArchivedFile(*entry) for path, entry in files.items()}

    def add(self, files: Iterable[tuple[str, Addition]], after: str | None, name: str | None = None) -> str:
        """Store a snapshot, and return its name. One without a `name` is dropped if it equals the snapshot `after`."""
        is_named = name is not None
        name = name or f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(3)}"
        before, listing, appended = self.listing(after), Listing(), dict[str, str]()
        self.create()
        with replacing(self.path(name)) as draft, draft.open("wb") as output:
            with ZipFile(output, "w", ZIP_DEFLATED, compresslevel=1) as packed:
                for path, file in files:
                    if not isinstance(file, ArchivedFile):
                        file = _store(packed, name, path, *file, before.get(path), appended)
                    listing[path] = file
                packed.writestr("files.json", json.dumps(listing))
                packed.writestr("appended.json", json.dumps(appended))
            output.flush()
            os.fsync(output.fileno())  # later snapshots build on this one
        if after and listing == before and not is_named:
            self.path(name).unlink()
            return after
        return name

    def unpack(self, files: Mapping[str, ArchivedFile], folder: Path) -> None:
        """Write these files into `folder`. Each appears only when it is whole, and matches its hash."""

        @lru_cache(maxsize=32)
        def opened(name: str) -> tuple[ZipFile, dict[str, str]]:
            packed = ZipFile(self.path(name))
            return packed, json.loads(packed.read("appended.json"))

        for path, file in files.items():
            digest = hashlib.sha256()
            with replacing(folder / path) as draft, draft.open("wb") as output:
                try:
                    for block in _pieces(opened, path, file.snapshot):
                        digest.update(block)
                        output.write(block)
                except (FileNotFoundError, BadZipFile, KeyError, zlib.error) as error:
                    raise self._damaged(f"The copy of data/raw/{path}", error) from None
                if digest.hexdigest() != file.sha256:
                    raise self._damaged(f"The copy of data/raw/{path}", "its hash differs")

    def _damaged(self, what: str, cause: object) -> PlantwatchError:
        return PlantwatchError(
            f"{what} cannot be read from {self.folder}: {cause}. Restore that folder from a backup, or run `dvc pull`. "
            "To go on without the earlier snapshots, delete data/archive/latest."
        )


def starts_with(file: Path, start: ArchivedFile) -> bool:
    """Whether `file` begins with the bytes of `start`."""
    with file.open("rb") as source:
        return _hashed(source, start.size).hexdigest() == start.sha256


def _store(
    packed: ZipFile,
    snapshot: str,
    path: str,
    file: Path,
    size: int | None,
    old: ArchivedFile | None,
    appended: dict[str, str],
) -> ArchivedFile:
    with file.open("rb") as source:
        status = os.fstat(source.fileno())
        size = status.st_size if size is None else size
        if old and old.size <= size and (digest := _hashed(source, old.size)).hexdigest() == old.sha256:
            if old.size == size:
                return old
            appended[path] = old.snapshot
        else:
            digest = hashlib.sha256()
            source.seek(0)
        with packed.open(f"raw/{path}", "w", force_zip64=True) as member:
            for block in _blocks(source, size - source.tell()):
                digest.update(block)
                member.write(block)
        was_touched = os.fstat(source.fileno()).st_mtime_ns != status.st_mtime_ns
        if source.tell() != size or (was_touched and _hashed(source, size).digest() != digest.digest()):
            raise BlockingIOError(f"data/raw/{path} was rewritten while it was read. Run again.")
    return ArchivedFile(size, digest.hexdigest(), snapshot)


def _pieces(opened: Callable[[str], tuple[ZipFile, dict[str, str]]], path: str, last: str) -> Iterator[bytes]:
    names = [last]
    while (earlier := opened(names[-1])[1].get(path)) and earlier not in names:
        names.append(earlier)
    for name in reversed(names):
        with opened(name)[0].open(f"raw/{path}") as member:
            while block := member.read(BLOCK):
                yield block


def _hashed(source: IO[bytes], size: int) -> "hashlib._Hash":
    digest = hashlib.sha256()
    source.seek(0)
    for block in _blocks(source, size):
        digest.update(block)
    return digest


def _blocks(source: IO[bytes], size: int) -> Iterator[bytes]:
    while block := source.read(min(size, BLOCK)):
        size -= len(block)
        yield block
