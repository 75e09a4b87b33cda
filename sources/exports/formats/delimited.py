"""Read CSV and other delimited text. Python's `csv` finds the dialect in the first rows; Arrow reads the rest.

Clean text is parsed and converted in one pass, and is several times faster than a file with words among its
numbers. A large file of almost only empty lines is refused.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import counted
from plantwatch.sources import limits
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.formats.separators import find_separator, spaces_to_tabs, split_rows
from plantwatch.sources.exports.shapes.header import Header, find_header, head_rows
from plantwatch.sources.exports.shapes.non_data_rows import is_comment_or_total, refuse_failure
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet, arrow_buffer, kind_of, to_mask
from plantwatch.sources.exports.values.numbers import evident_decimal
from plantwatch.sources.settings import AUTO, names, setting

_HEAD_BYTES = 2 * limits.LINE_BYTES
_LONG_RUN = 2**16
_BLANK = b"\r\n\t ,;|"
_NULLS = ["", "NaN", "nan", "NA", "NULL", "null"]
_WORDS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


def read_delimited(data: bytes, context: ReadContext) -> Sheet:
    """Parse UTF-8 text into a sheet."""
    data = _without_blank_end(data)
    _check_text(data, context)
    if declared := re.match(rb'"?sep=([^\w\r\n"])"?[,;\t]*(?=[\r\n])', data, re.IGNORECASE):
        data = data[declared.end() :]
    separator = context.settings.separator
    if separator == AUTO:
        separator = declared[1].decode("latin-1") if declared else find_separator(_head(data, context))
    context.decisions["separator"] = separator
    if separator != "," or context.decisions["encoding"] != "utf-8":
        context.note(
            f"read as {context.decisions['encoding']} with {_WORDS.get(separator, separator)} between cells."
        )
    if separator == " ":
        data, separator = spaces_to_tabs(data), "\t"
    if re.search(padded := re.escape(separator.encode()) + rb' +"(?![",;\r\n])', data[:65536]):
        # Arrow sees a quote only at a cell's very start.
        data = re.sub(padded, separator.encode() + b'"', data)

    head = _head(data, context)
    rows, lines = split_rows(head, separator)
    header = find_header(rows, lines, context)
    for row, start in zip(rows[: header.body], lines, strict=False):
        for cell in row:
            _check_quote(cell, separator, len(header.names), start, context)
    line = lines[header.body] if header.body < len(rows) else len(head) + 1
    body = arrow_buffer(data).slice(sum(map(len, head[: line - 1])))
    options = {"delimiter": separator, "ignore_empty_lines": False, "newlines_in_values": b'"' in data}
    sample = rows[header.body :]
    widths = Counter(len(row) for row in sample if len(row) >= len(header.names))
    width = widths.most_common(1)[0][0] if widths and not context.is_incident_log else len(header.names)
    limits.check_sensors(context.name, width)
    _check_filling(data, width, context)
    titles = header.names + [""] * (width - len(header.names))

    table, short = _read_clean(body, titles, sample, options, context), np.zeros(0, dtype=int)
    if table is None:
        table, short = _read_ragged(body, titles, line, options, header, context)
    numbers: Ints = np.arange(line, line + len(table))
    if options["newlines_in_values"]:
        numbers = _count_broken_lines(table, numbers, separator, context)
    columns = [Column(title, cells, numbers) for title, cells in zip(titles, table.columns, strict=True)]
    for column in columns[len(header.names) :]:
        if column.filled.any() and not header.has_trailing_text:
            raise _too_many_cells_error(
                width, len(header.names), int(numbers[column.filled.argmax()]), context
            )
    sheet = Sheet(columns[: len(header.names)], context)
    return sheet if context.is_incident_log else _without_unfinished_rows(sheet, short, data)


def _without_blank_end(data: bytes) -> bytes:
    """Cut off a long run of empty rows at the end, which would cost time and memory for nothing."""
    if len(data) < _LONG_RUN or data[-_LONG_RUN:].strip(_BLANK):
        return data
    end = len(data.rstrip(_BLANK))
    line_end = re.compile(rb"\r\n?|\n").search(data, end)
    return data[: line_end.end()] if line_end else data


def _check_filling(data: bytes, width: int, context: ReadContext) -> None:
    """Refuse a file whose empty lines would make a table far larger than the file."""
    lines = data.count(b"\n") or data.count(b"\r")
    is_sparse = lines * width > max(10**7, 20 * len(data))
    # A sample of the bytes spares ordinary files the full count.
    sample = data[::97]
    looks_blank = len(data) > 200_000 and len(sample.translate(None, _BLANK)) < len(sample) / 10
    if is_sparse or (looks_blank and lines > 10 * len(data.translate(None, _BLANK))):
        raise context.error(
            f"nearly all of its {lines:,} lines are empty. Remove them, or export the file again."
        )


def _check_text(data: bytes, context: ReadContext) -> None:
    if re.match(rb'\s*(<(\?xml|!doctype|html|table)|\{\s*"|\[\s*[\[{]|%PDF)', data[:200], re.IGNORECASE):
        raise context.error(
            "this is JSON, XML, PDF or a web page, not a table. Export the readings as CSV, or, if it holds none, "
            "move it out of the data folder."
        )
    start = 0
    while start + limits.LINE_BYTES < len(data):
        stop = start + limits.LINE_BYTES
        end = data.rfind(b"\n", start, stop)
        end = end if end >= 0 else data.rfind(b"\r", start, stop)
        if end < 0:
            raise context.at(data.count(b"\n", 0, start) + 1).error(
                f"the line is longer than the limit of {limits.LINE_BYTES // 2**20} MB. "
                "Export the readings with a row for each time."
            )
        start = end + 1


def _head(data: bytes, context: ReadContext) -> list[bytes]:
    lines = data[:_HEAD_BYTES].splitlines(keepends=True)
    return (lines[:-1] if len(data) > _HEAD_BYTES else lines)[: head_rows(context)]


def _read(body: Any, types: list[Any], options: dict[str, Any], decimal: str = ".", **more: Any) -> Any:
    schema = pa.schema([(str(place), kind) for place, kind in enumerate(types)])
    if not len(body):
        return schema.empty_table()
    return pyarrow.csv.read_csv(
        pa.BufferReader(body),
        # Only one thread knows the number of a faulty row.
        pyarrow.csv.ReadOptions(
            column_names=schema.names, block_size=limits.LINE_BYTES, use_threads=not more
        ),
        pyarrow.csv.ParseOptions(**options, **more),
        pyarrow.csv.ConvertOptions(
            column_types=schema, null_values=_NULLS, decimal_point=decimal, check_utf8=False
        ),
    )


def _read_clean(
    body: Any, titles: list[str], sample: list[list[str]], options: dict[str, Any], context: ReadContext
) -> Any:
    """Fast path, in which Arrow converts numbers as it reads. Returns None if the file does not allow that."""
    rows = [row for row in sample[:50] if len(row) == len(titles)]
    decimal = context.settings.decimal
    if decimal == AUTO:
        cells = pa.array([cell.strip() for row in rows for cell in row], pa.string())
        decimal = evident_decimal([cells]) or ("." if options["delimiter"] == "," else AUTO)
    if decimal == AUTO:
        return None
    number = re.compile(rf" *[-+]?[0-9]*{re.escape(decimal)}?[0-9]+([eE][-+]?[0-9]+)? *|{'|'.join(_NULLS)}")
    time_names = map(vocabulary.normalise, names(context.settings.time_column))
    spelt = {*time_names, *vocabulary.TAG, *vocabulary.NOTE}
    types = [
        pa.float64()
        if all(number.fullmatch(row[place]) for row in rows)
        and not (vocabulary.is_time_name(title) or vocabulary.normalise(title) in spelt)  # 0800 is not 800
        else pa.string()
        for place, title in enumerate(titles)
    ]
    try:
        table = _read(body, types, options, decimal)
    except pa.ArrowInvalid:
        return None
    numbers = (cell for row in rows for cell in row if number.fullmatch(cell))
    if pa.float64() in types and any(decimal in cell for cell in numbers):
        context.decisions["decimal"] = decimal
    return table


def _read_ragged(
    body: Any, titles: list[str], line: int, options: dict[str, Any], header: Header, context: ReadContext
) -> tuple[Any, Ints]:
    """Slow path: read every cell as text and pad short rows. Returns the table and the short rows' positions."""
    odd: dict[int, str] = {}
    width = len(titles)
    ends_in_note = vocabulary.normalise(titles[-1]) in vocabulary.NOTE
    needed = width - ends_in_note  # a last comment is optional

    def keep(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    try:
        table = _read(body, [pa.string()] * width, options, invalid_row_handler=keep)
    except pa.ArrowInvalid:
        raise context.error(
            'a quote (") opens and is never closed. Remove it, or export the file again.'
        ) from None
    padded, short = [], []
    for row, text in odd.items():
        cells = next(iter(split_rows(text.encode().splitlines(keepends=True), options["delimiter"])[0]), [])
        if ends_in_note and context.is_incident_log:
            cells[width - 1 :] = [options["delimiter"].join(cells[width - 1 :]).rstrip(options["delimiter"])]
        has_extra = any(cell.strip() for cell in cells[width:]) and not header.has_trailing_text
        if has_extra and not is_comment_or_total(cells):
            refuse_failure([cells], line + row, context)
            raise _too_many_cells_error(len(cells), width, line + row, context)
        short += [row] if len(cells) < needed else []
        padded.append((cells + [""] * width)[:width])
    if odd:
        whole = np.delete(np.arange(len(table) + len(odd)), list(odd))
        extra = pa.table(
            [pa.array(cells, pa.string()) for cells in zip(*padded, strict=True)], schema=table.schema
        )
        table = pa.concat_tables([table, extra]).take(np.argsort(np.concatenate([whole, list(odd)])))
    return table, np.array(short, dtype=int)


def _too_many_cells_error(cells: int, named: int, line: int, context: ReadContext) -> Exception:
    return context.at(line).error(
        f"the row has {cells} cells, but the header names {named}. Two rows may have run together, or a decimal comma "
        f"or a text needs quotes. Fix the line, or set {setting('separator')} or {setting('header_row')}."
    )


def _count_broken_lines(table: Any, lines: Ints, separator: str, context: ReadContext) -> Ints:
    """Correct line numbers for line breaks in quoted cells, and refuse an unclosed quote that hides rows."""
    breaks = np.zeros(len(lines), dtype=int)
    for cells in table.columns:
        if not pa.types.is_string(cells.type):
            continue
        for row in np.flatnonzero(to_mask(pc.match_substring_regex(cells, "[\r\n]"))):
            cell = cells[row].as_py()
            _check_quote(cell, separator, len(table.columns), int(lines[row]), context)
            breaks[row] += len(re.findall(r"\r\n?|\n", cell))
    return lines + np.cumsum(breaks) - breaks


def _check_quote(cell: str, separator: str, width: int, line: int, context: ReadContext) -> None:
    """Refuse a quoted cell whose further lines look like rows."""
    for text in filter(None, cell.splitlines()[1:20]):
        kinds = [kind_of(part.strip('"')) for part in text.split(separator)]
        is_like_row = CellKind.TIMESTAMP in kinds or kinds.count(CellKind.NUMBER) >= len(kinds) / 2
        if is_like_row and len(kinds) >= min(2, width):
            raise context.at(line).error(
                f'a quote (") opens before {quoted(cell.splitlines()[0])} and is not closed on that line, which '
                "hides the rows after it. Remove it, or export the file again."
            )


def _without_unfinished_rows(sheet: Sheet, short: Ints, data: bytes) -> Sheet:
    """Warn of rows with too few cells. Drop a short last row without a line end: it is still being written."""
    context, last = sheet.context, len(sheet.lines) - 1
    suspects = [row for row in short[:1000].tolist() if _starts_like_readings(sheet.row(row))]
    if last in short[-1:] and _starts_like_readings(sheet.row(last)) and not data.endswith((b"\n", b"\r")):
        context.at(int(sheet.lines[last])).warn(
            "the last row is cut short and left out. The file may still be being written; if not, export it again."
        )
        suspects = [row for row in suspects if row != last]
        sheet = sheet.take(np.arange(last))
    if suspects:
        context.at(int(sheet.lines[suspects[0]])).warn(
            f"fewer cells than names, in {counted(len(suspects) + len(short[1000:]), 'row')} from here on. The last "
            "columns are taken to be the missing ones; if that is wrong, fix the rows."
        )
    return sheet


def _starts_like_readings(cells: list[str]) -> bool:
    return not is_comment_or_total(cells) and any(
        kind_of(cell) in (CellKind.NUMBER, CellKind.TIMESTAMP) for cell in cells[:3]
    )
