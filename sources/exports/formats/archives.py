"""Unpack gzip, bzip2, xz and zip files in memory, within size limits."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources import limits
from plantwatch.sources.files import is_data, natural_order

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_DEPTH = 3


def unpack(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of the file, or of each data file in an archive. Nothing is written to disk."""
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise PlantwatchError(
                f"{path}: is larger than the limit of {limits.FILE_BYTES // 2**30} GB. Split it into several files."
            )
        data = path.read_bytes()
    except OSError as error:
        raise PlantwatchError(
            f"{path}: cannot be opened ({error.strerror}). Give the path of a file that you may read."
        ) from None
    remaining = limit = limits.unpacked_bytes(len(data))

    def charge(size: int) -> None:
        nonlocal remaining
        remaining -= size
        if remaining < 0:
            raise PlantwatchError(
                f"{path}: unpacks to more than {limit // 2**20:,} MB, the limit for a file of its size. "
                "If it does hold readings, unpack it first, or save it as CSV."
            )

    lines_left = limits.unpacked_lines(len(data))
    for name, content in _contents(str(path), data, charge, depth=0):
        lines_left -= 0 if content is data else content.count(b"\n") or content.count(b"\r")
        if lines_left < 0:
            raise PlantwatchError(
                f"{path}: unpacks to more than {limits.unpacked_lines(len(data)):,} lines, the limit for a file of "
                "its size. They are probably empty or all alike. If it does hold readings, unpack it first."
            )
        yield name, content


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _contents(
    name: str, data: bytes, charge: Callable[[int], None], depth: int
) -> Iterator[tuple[str, bytes]]:
    opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
    if not opener and not data.startswith(ZIP):
        yield name, data
        return
    if depth == _MAX_DEPTH:
        raise PlantwatchError(f"{name}: holds archives within archives. Unpack it first.")
    try:
        if opener:
            yield from _contents(name, _read_all(opener(io.BytesIO(data)), charge), charge, depth + 1)
            return
        archive = zipfile.ZipFile(io.BytesIO(data))
        # zipfile reads no more than the size that is declared.
        charge(sum(member.file_size for member in archive.infolist()))
        if is_workbook(archive):
            yield name, data
            return
        for member in _members(name, archive):
            content = _read_all(archive.open(member), lambda size: None)
            yield from _contents(f"{name}/{member.filename}", content, charge, depth + 1)
    except PlantwatchError:
        raise
    except _DAMAGE as error:
        raise PlantwatchError(
            f"{name}: cannot be unpacked; it is damaged, cut short or locked by a password ({error}). "
            "Copy or export it again."
        ) from None


def _members(name: str, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and all(map(is_data, PurePosixPath(member.filename).parts))
    ]
    if len(members) > limits.ARCHIVE_MEMBERS:
        raise PlantwatchError(
            f"{name}: holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files. Unpack it first."
        )
    return sorted(members, key=lambda member: natural_order(member.filename))


def _read_all(stream: Any, charge: Callable[[int], None]) -> bytes:
    pieces = []
    with stream:
        while piece := stream.read(2**22):
            charge(len(piece))
            pieces.append(piece)
    return b"".join(pieces)
