"""A file's bytes, out of whatever archive they came in."""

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
_DEEPEST = 3


def unpack(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and content of the file, or of each data file in it. Nothing is written to disk."""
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
    room = most = limits.unpacked_bytes(len(data))

    def take(size: int) -> None:
        nonlocal room
        room -= size
        if room < 0:
            raise PlantwatchError(
                f"{path}: unpacks to more than {most // 2**20:,} MB, the limit for a file of its size. "
                "If it does hold readings, unpack it first, or save it as CSV."
            )

    yield from _contents(str(path), data, take, depth=0)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _contents(name: str, data: bytes, take: Callable[[int], None], depth: int) -> Iterator[tuple[str, bytes]]:
    opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
    if not opener and not data.startswith(ZIP):
        yield name, data
        return
    if depth == _DEEPEST:
        raise PlantwatchError(f"{name}: holds archives within archives. Unpack it first.")
    try:
        if opener:
            yield from _contents(name, _drain(opener(io.BytesIO(data)), take), take, depth + 1)
            return
        archive = zipfile.ZipFile(io.BytesIO(data))
        take(sum(member.file_size for member in archive.infolist()))  # zipfile reads no more than is declared
        if is_workbook(archive):
            yield name, data
            return
        for member in _members(name, archive):
            content = _drain(archive.open(member), lambda size: None)
            yield from _contents(f"{name}/{member.filename}", content, take, depth + 1)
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


def _drain(stream: Any, take: Callable[[int], None]) -> bytes:
    pieces = []
    with stream:
        while piece := stream.read(2**22):
            take(len(piece))
            pieces.append(piece)
    return b"".join(pieces)
