"""Open a file as sheets of cells. The format is detected from the content, never from the name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources import limits
from plantwatch.sources.exports.diagnostics import NoReadingsError, ReadContext, quoted
from plantwatch.sources.exports.formats.archives import ZIP, unpack
from plantwatch.sources.exports.formats.delimited import read_delimited
from plantwatch.sources.exports.formats.encodings import to_utf8
from plantwatch.sources.exports.formats.excel import read_workbook
from plantwatch.sources.exports.formats.labview import SIGNATURE, read_labview
from plantwatch.sources.exports.sheet import Column, Sheet, arrow_buffer, clean_name
from plantwatch.sources.settings import AUTO


def open_sheets(path: Path, context: ReadContext) -> Iterator[Sheet]:
    """One sheet for a plain file; any number for a workbook or an archive."""
    for name, data in unpack(path):
        part = context if name == context.name else context.for_part(name)
        if data.startswith(ZIP):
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
                context.note(f"holds {cells.type} rather than numbers, and is left out.", column=name)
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
