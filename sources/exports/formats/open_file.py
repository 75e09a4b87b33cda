"""Open a file as sheets of cells. The format is detected from the content, never from the name.

gzip, bzip2, xz and zip files are unpacked in memory, within size limits.
"""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources import limits
from plantwatch.sources.exports.diagnostics import NoReadingsError, ReadContext, quoted
from plantwatch.sources.exports.formats.delimited import read_delimited
from plantwatch.sources.exports.formats.encodings import to_utf8
from plantwatch.sources.exports.formats.excel import read_workbook
from plantwatch.sources.exports.formats.labview import SIGNATURE, read_labview
from plantwatch.sources.exports.sheet import Column, Sheet, arrow_buffer, clean_name
from plantwatch.sources.files import is_data, natural_order
from plantwatch.sources.settings import AUTO

_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_DEPTH = 3


def open_sheets(path: Path, context: ReadContext) -> Iterator[Sheet]:
    """One sheet for a plain file; any number for a workbook or an archive."""
    for name, data in unpack(path):
        part = context if name == context.name else context.for_part(name)
        if data.startswith(_ZIP):
            yield from read_workbook(data, part)
        elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
            yield _read_parquet(data, part)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            raise part.error("this is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
        else:
            try:
                text = to_utf8(data, part)
                if text.startswith(SIGNATURE) and part.settings.header_row == AUTO:
                    yield from read_labview(text, part)
                else:
                    yield read_delimited(text, part)
            except NoReadingsError as error:
                if part is context:
                    raise
                context.warnings.append(str(error))


def _read_parquet(data: bytes, context: ReadContext) -> Sheet:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(arrow_buffer(data)))
        limits.check_cells(context.name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        lines = np.arange(1, len(table) + 1)
        columns = []
        for name, cells in zip(table.column_names, table.columns, strict=True):
            if (converted := to_basic_type(cells)) is None:
                context.at(column=name).note(f"holds {cells.type} rather than numbers, and is left out.")
            else:
                columns.append(Column(clean_name(name), converted, lines))
    except PlantwatchError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise context.error(
            f"the Parquet file is damaged or still being written ({quoted(error)}). Copy or export it again."
        ) from None
    return Sheet(columns, context)


def to_basic_type(cells: Any) -> Any:
    """The cells as float64, timestamps or text; None if they are none of these."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return cells.cast(pa.float64(), safe=False)
    if pa.types.is_decimal(kind):
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_nested(kind) or pa.types.is_duration(kind):
        return None
    try:
        return cells.cast(pa.large_string())
    except pa.ArrowException:
        return None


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
    remaining = limit = min(limits.FILE_BYTES, max(limits.ALWAYS_UNPACKED_BYTES, limits.PACKING * len(data)))
    lines_left = most_lines = max(limits.ALWAYS_UNPACKED_LINES, limits.LINES_PER_PACKED_BYTE * len(data))

    def charge(size: int) -> None:
        nonlocal remaining
        remaining -= size
        if remaining < 0:
            raise PlantwatchError(
                f"{path}: unpacks to more than {limit // 2**20:,} MB, the limit for a file of its size. "
                "If it does hold readings, unpack it first, or save it as CSV."
            )

    for name, content in _contents(str(path), data, charge, depth=0):
        lines_left -= 0 if content is data else content.count(b"\n") or content.count(b"\r")
        if lines_left < 0:
            raise PlantwatchError(
                f"{path}: unpacks to more than {most_lines:,} lines, the limit for a file of "
                "its size. They are probably empty or all alike. If it does hold readings, unpack it first."
            )
        yield name, content


def _contents(
    name: str, data: bytes, charge: Callable[[int], None], depth: int
) -> Iterator[tuple[str, bytes]]:
    opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
    if not opener and not data.startswith(_ZIP):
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
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook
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
    files = [member for member in archive.infolist() if not member.is_dir()]
    members = [member for member in files if all(map(is_data, PurePosixPath(member.filename).parts))]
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
