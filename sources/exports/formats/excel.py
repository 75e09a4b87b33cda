"""The sheets of an Excel workbook.

Every visible sheet with readings is read, and they are merged. A formula gives its last saved value. Cells far to
the right of the table are left out with a warning. Workbooks are by far the slowest kind of file.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.sources import limits
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.shapes.header import find_header, head_rows
from plantwatch.sources.exports.sheet import Column, Sheet
from plantwatch.sources.settings import AUTO, setting

_MAX_ROWS = 2**20  # Excel's own limit
_FAR = 256  # empty rows or columns after which a cell is not part of the table


def read_workbook(data: bytes, context: ReadContext) -> Iterator[Sheet]:
    sheets = _cells(data, context)
    for title, by_line in sheets.items():
        numbers, rows = list(by_line), list(by_line.values())
        part = context.for_part(f"{context.name}, sheet {quoted(title)}") if len(sheets) > 1 else context
        head = [[_text(cell) for cell in row] for row in rows[: head_rows(context)]]
        if not any(cell.strip() for row in head for cell in row):
            continue
        header = find_header(head, numbers[: len(head)], part)
        body = rows[header.body :]
        lines = np.array(numbers[header.body :], dtype=int)
        columns = zip_longest(header.names, zip_longest(*body))
        kept = islice(columns, len(header.names) if header.has_trailing_text else None)
        yield Sheet(
            [Column(name or "", _array(cells or [None] * len(body)), lines) for name, cells in kept], part
        )


def _cells(data: bytes, context: ReadContext) -> dict[str, dict[int, Sequence[Any]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _rows(sheet, context) for sheet in _chosen(book.worksheets, context)}
    except PlantwatchError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise context.error(
            f"it is damaged, or not an .xlsx workbook ({quoted(error)}). Save it again as .xlsx or CSV."
        ) from None


def _chosen(sheets: list[Any], context: ReadContext) -> list[Any]:
    wanted = context.settings.sheet
    if wanted == AUTO:
        if hidden := [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]:
            context.note(f"hidden sheets are left out: {listed(hidden)}.")
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    chosen = chosen or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not chosen:
        raise context.error(
            f"there is no sheet {quoted(wanted)}, which {setting('sheet')} names. "
            f"Choose from: {listed((sheet.title for sheet in sheets), 12)}."
        )
    return chosen


def _rows(sheet: Any, context: ReadContext) -> dict[int, Sequence[Any]]:
    """Return the rows by their numbers. The cost follows the filled cells, however far apart they are."""
    sheet.reset_dimensions()  # many programs declare a wrong size, and rows beyond it would be lost
    rows: dict[int, Sequence[Any]] = {}
    width = last = filled = 0
    far: list[int] = []
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _MAX_ROWS:
            raise context.error("a sheet has more rows than Excel allows. Save the readings as CSV.")
        count = len(row) - row.count(None)
        if not count:
            continue
        near = _near_cells(row, width)
        far += [line] if len(near) - near.count(None) < count else []
        if near:
            # In a single column, an empty row is a missing reading. Elsewhere one stands for a run of them.
            blanks = line - last - 1 if width == 1 and line - last <= _FAR else min(1, line - last - 1)
            rows |= dict.fromkeys(range(line - blanks, line), ()) | {line: near}
            width, last, filled = max(width, len(near)), line, filled + count
            limits.check_cells(context.name, len(rows), width)
            if len(rows) * width > max(10**7, 200 * filled):
                raise context.error(
                    "nearly all of a sheet is empty. Copy the table of readings to a new one."
                )
    if far:
        context.at(far[0]).warn(
            f"in sheet {quoted(sheet.title)}, cells far to the right of the table are left out "
            f"({counted(len(far), 'row')})."
        )
    return rows


def _near_cells(row: Sequence[Any], width: int) -> Sequence[Any]:
    """Return the row up to its last filled cell, but not past _FAR empty columns beyond the table's `width`."""
    end = width
    while (block := row[end : end + _FAR]).count(None) < len(block):
        end += _FAR
    return row[: next((place for place in range(min(end, len(row)), 0, -1) if row[place - 1] is not None), 0)]


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell)


def _array(cells: Sequence[Any]) -> Any:
    if all(
        cell is None or type(cell) is float or (type(cell) is int and abs(cell) < 2**53) for cell in cells
    ):
        return pa.array(cells, pa.float64())
    return pa.array(
        [_without_decimal_mark(cell) if type(cell) is float else _text(cell) for cell in cells], pa.string()
    )


def _without_decimal_mark(number: float) -> str:
    """Write 2.5 as 25e-1, which reads the same whatever decimal mark the column's text cells have."""
    sign, digits, exponent = Decimal(repr(number)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
