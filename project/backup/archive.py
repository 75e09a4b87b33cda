"""The format of a backup. Any ZIP tool opens it. `backup.json` lists the files."""

import json
import os
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from pydantic import BaseModel, field_validator

from plantwatch.models.core.errors import PlantwatchError

MANIFEST, FORMAT = "backup.json", 1
BLOCK = 1 << 20


class Entry(BaseModel):
    path: str
    """Within the project."""
    member: str
    """The member of the ZIP file that has its content."""
    mode: int
    modified_ns: int

    @field_validator("path")
    @classmethod
    def _check_path(cls, path: str) -> str:
        if PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts:
            raise ValueError(f"{path} is outside the project")
        return path


class Manifest(BaseModel):
    format: int = FORMAT
    plant: str
    identity: str
    made: str
    has_registry: bool
    """False if the registry was on a server."""
    files: list[Entry]


@dataclass
class Writer:
    """Adds files to an open ZIP file."""

    archive: ZipFile
    entries: list[Entry] = field(default_factory=list)

    def add(self, path: str, file: Path) -> None:
        """Store `file` as `path`. If it grows meanwhile, the new bytes are left out."""
        with file.open("rb") as source:
            status, member = os.fstat(source.fileno()), path.encode(errors="backslashreplace").decode()
            info = ZipInfo(member, max(time.localtime(status.st_mtime)[:6], (1980, 1, 1, 0, 0, 0)))
            info.compress_type, left = ZIP_STORED if file.suffix == ".zip" else ZIP_DEFLATED, status.st_size
            with self.archive.open(info, "w", force_zip64=True) as target:
                while block := source.read(min(left, BLOCK)):
                    target.write(block)
                    left -= len(block)
        mode = status.st_mode & 0o777
        self.entries.append(Entry(path=path, member=member, mode=mode, modified_ns=status.st_mtime_ns))

    def finish(self, **facts: Any) -> None:
        self.archive.writestr(MANIFEST, json.dumps(Manifest(files=self.entries, **facts).model_dump()))


def read_manifest(backup: Path) -> Manifest:
    with _opened(backup) as archive:
        content = dict(json.loads(archive.read(MANIFEST)))
        if content["format"] > FORMAT:
            raise PlantwatchError(f"{backup} was written by a newer plantwatch. Upgrade to restore it.")
        return Manifest.model_validate(content)


def extract(backup: Path, manifest: Manifest, folder: Path) -> None:
    """Write every file into `folder`. Each is checked against its checksum."""
    with _opened(backup) as archive:
        for entry in manifest.files:
            (file := folder / entry.path).parent.mkdir(parents=True, exist_ok=True)
            with archive.open(entry.member) as source, file.open("wb") as target:
                shutil.copyfileobj(source, target, BLOCK)
            file.chmod(entry.mode & 0o777 | 0o600)  # a link into DVC's cache is read-only
            os.utime(file, ns=(entry.modified_ns, entry.modified_ns))


@contextmanager
def _opened(backup: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(backup) as archive:
            yield archive
    except PlantwatchError:
        raise
    except (BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise PlantwatchError(
            f"{backup} is damaged, cut short or not from `plantwatch backup` ({error}). Use another copy."
        ) from None
