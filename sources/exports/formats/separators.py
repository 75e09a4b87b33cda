"""Detect the separator of a delimited text file, and split lines at it."""

import csv
import re
from collections.abc import Iterable

from plantwatch.sources import limits
from plantwatch.sources.exports.sheet import CellKind, kind_of
from plantwatch.sources.exports.vocabulary import is_time_name

_SEPARATORS = "\t;|, "


def split_rows(
    head: Iterable[bytes], separator: str, padded: bool = False
) -> tuple[list[list[str]], list[int]]:
    """Rows of cells, and the line at which each starts."""
    csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.LINE_BYTES))
    texts = (line.decode(errors="replace") for line in head)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=padded)
    rows, lines = [], [1]
    for row in reader:
        rows.append(row)
        lines.append(reader.line_num + 1)
    return rows, lines[:-1]


def spaces_to_tabs(data: bytes) -> bytes:
    # The space between a date and its time stays, as do those in quotes.
    kept = rb'("[^"\r\n]*"|\b\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} \d\d?:[\d:.]+(?: [AP]M)?)|[ \t]+'
    data = re.sub(rb"(?<![^\r\n])[ \t]+", b"", data)
    if b'"' not in data and b":" not in data:
        return re.sub(rb"[ \t]+", b"\t", data)
    header_splits_time = re.search(rb"(?i)\b(date|datum)[ \t]+(time|zeit|uhrzeit)\b", data[:65536])
    return re.sub(rb'("[^"\r\n]*")|[ \t]+' if header_splits_time else kept, lambda hit: hit[1] or b"\t", data)


def find_separator(head: list[bytes]) -> str:
    """Return the separator under which the largest share of cells are numbers or times."""
    head = [line[:2000].rstrip() for line in head if line.strip()]
    late = head[len(head) // 2 :][-30:]

    def rank(separator: str) -> tuple[float, int]:
        lines, mark = ([*map(spaces_to_tabs, late)], "\t") if separator == " " else (late, separator)
        rows = [split_rows([line], mark, padded=True)[0][0] for line in lines if line]
        split = [[kind_of(cell) for cell in row[:40] if cell.strip()] for row in rows if len(row) > 1]
        values = sum(1 - kinds.count(CellKind.TEXT) / len(kinds) for kinds in split if kinds)
        # A space is also part of names and notes, so it must do clearly better.
        return (0.7 * values, 0) if separator == " " else (values, len(split))

    best = max(_SEPARATORS, key=rank)
    if not any(rank(best)):
        return next((mark for mark in "\t;," if any(mark.encode() in line for line in head)), ",")
    if best == " ":  # the spaces may all be within the time, as in 7:00 AM EST
        best = next((mark for mark in ",;" if rank(mark)[0] and _splits_header(mark, head)), best)
    lone_name = head and b"," not in head[0] and kind_of(head[0].decode(errors="replace")) is CellKind.TEXT
    if best == "," and lone_name and all(re.fullmatch(rb"-?\d+(,\d+)?", line) for line in head[1:]):
        return ";"  # a single column with decimal commas
    return best


def _splits_header(separator: str, head: list[bytes]) -> bool:
    """Whether a line starts with a name for the time, and has as many cells as the last line."""
    rows = [line.decode(errors="replace").split(separator) for line in head]
    return any(len(row) == len(rows[-1]) > 1 and " " not in row[0] and is_time_name(row[0]) for row in rows)
