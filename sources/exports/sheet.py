"""`Sheet` and `Column`: a file's cells, in the same form for every file format, before they are parsed."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.core.errors import listed
from plantwatch.sources.csv_output import unguard
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.vocabulary import (
    NUMBER,
    REWRITES,
    TIME_OF_DAY,
    TIMESTAMP,
    month_of,
    normalise,
)
from plantwatch.sources.settings import setting

_SAMPLE = 40


class CellKind(Enum):
    EMPTY = 0
    NUMBER = 1
    TIMESTAMP = 2
    TIME_OF_DAY = 3
    TEXT = 4


@lru_cache(maxsize=2**16)
def kind_of(cell: str) -> CellKind:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    if not text:
        return CellKind.EMPTY
    if len(text) > 80:
        return CellKind.TEXT
    if re.fullmatch(r"[-+]?[0-9]*[.,]?[0-9]+", text):
        return CellKind.NUMBER
    lower = text.lower()
    if ":" in text and re.match(TIME_OF_DAY, lower):
        return CellKind.TIME_OF_DAY
    if re.search("[0-9]{2}", text):
        for pattern, replacement in REWRITES:
            lower = re.sub(pattern, replacement, lower)
        date = re.match(TIMESTAMP, lower)
        if (
            date
            and all(date[part].isdigit() or month_of(date[part]) for part in "ab")
            and len(date["b"]) != 3 * date["b"].isdigit()
        ):
            return CellKind.TIMESTAMP
    number = re.match(NUMBER, text)
    # 10FT101 is a tag, not ten of some unit.
    return CellKind.NUMBER if number and not re.search("[0-9]{2}|_", number["unit"]) else CellKind.TEXT


def clean_name(name: str) -> str:
    """Remove extra spaces, invisible characters and the apostrophe that guards a formula."""
    visible = re.sub(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]", "", name)
    return unguard(" ".join(unicodedata.normalize("NFC", visible).split()))


def arrow_buffer(data: bytes) -> Any:
    """A copy in Arrow's own memory. Its readers must never be given memory or a file that Python owns.

    Their threads let go of the input some time after the call has returned. For a Python object they need the GIL,
    and asking for it while the interpreter shuts down aborts the process.
    """
    buffer = pa.allocate_buffer(len(data), pa.system_memory_pool())
    pa.FixedSizeBufferWriter(buffer).write(data)
    return buffer


def to_mask(array: Any) -> Flags:
    """Convert an Arrow boolean array to NumPy, with False for null."""
    return np.asarray(pc.fill_null(array, False).to_numpy(zero_copy_only=False))


def factorize(text: Any) -> tuple[list[str], Ints]:
    """The distinct texts of an Arrow array, with '' for null, and each row's index into them."""
    coded = pc.fill_null(text, "").dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def extract(text: Any, pattern: str) -> dict[str, Any]:
    """An Arrow array for each named group of `pattern`. All are null where a cell does not match."""
    parts = pc.extract_regex(text, pattern)
    return dict(zip(parts.type.names, parts.flatten(), strict=True))


@dataclass(frozen=True, eq=False)
class Column:
    """One named column of unparsed cells. Columns compare by identity."""

    name: str
    cells: Any
    """An Arrow array of float64, timestamps or text."""

    lines: Ints
    """Each row's line in the file."""

    @property
    def key(self) -> str:
        """The name in the form used for comparison; see `vocabulary.normalise`."""
        return normalise(self.name)

    @property
    def is_numbers(self) -> bool:
        return bool(pa.types.is_floating(self.cells.type))

    @property
    def is_timestamps(self) -> bool:
        return bool(pa.types.is_timestamp(self.cells.type))

    @cached_property
    def text(self) -> Any:
        """The cells as trimmed text; an empty one is ''."""
        cells = self.cells.cast(pa.large_string())
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        return pc.utf8_trim_whitespace(pc.fill_null(cells, ""))

    @cached_property
    def filled(self) -> Flags:
        typed = self.is_numbers or self.is_timestamps
        return to_mask(self.cells.is_valid() if typed else pc.not_equal(self.text, ""))

    @cached_property
    def sample(self) -> list[str]:
        """Some filled cells from all over the column."""
        rows = np.flatnonzero(self.filled)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int)]
        return list(self.text.take(rows).to_pylist())

    @cached_property
    def kind(self) -> CellKind:
        """What most filled cells hold."""
        if self.is_numbers or self.is_timestamps:
            return CellKind.NUMBER if self.is_numbers else CellKind.TIMESTAMP
        kinds = Counter(map(kind_of, self.sample))
        return min(kinds, key=lambda kind: (-kinds[kind], kind.value), default=CellKind.EMPTY)

    @cached_property
    def factorized(self) -> tuple[list[str], Ints]:
        return factorize(self.text)

    def cell(self, row: int | np.integer[Any]) -> str:
        value = self.cells[int(row)].cast(pa.large_string()).as_py()
        return "" if value is None else str(value).strip()

    def first(self, rows: Flags, context: ReadContext) -> tuple[str, ReadContext]:
        """For a message: the first cell among `rows`, quoted, and the context at its place."""
        row = rows.argmax()
        return quoted(self.cell(row)), context.at(int(self.lines[row]), self.name)

    def error(self, rows: Flags, text: str, context: ReadContext) -> Exception:
        """An error that quotes the first cell among `rows`, gives its place, and goes on with `text`."""
        cell, there = self.first(rows, context)
        return there.error(f"{cell} {text}")

    def take(self, rows: Flags | Ints) -> Self:
        cells = self.cells.filter(rows) if rows.dtype == bool else self.cells.take(rows)
        return replace(self, cells=cells, lines=self.lines[rows])


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length, with the context of the file that they came from."""

    columns: Sequence[Column]
    context: ReadContext

    @property
    def lines(self) -> Ints:
        return self.columns[0].lines if self.columns else np.zeros(0, dtype=int)

    @cached_property
    def filled(self) -> Flags:
        """The rows that are not blank."""
        filled = np.zeros(len(self.lines), dtype=bool)
        for column in self.columns:
            if not filled.all():
                filled |= column.filled
        return filled

    def row(self, row: int) -> list[str]:
        return [column.cell(row) for column in self.columns]

    def take(self, rows: Flags | Ints) -> Self:
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def title(self, column: Column) -> str:
        """The column's name, or else its number."""
        return column.name or f"column {self.columns.index(column) + 1}"

    def named(self, name: str, key: str) -> Column:
        """Return the column with this name or number (from 1). `key` is the setting that gave it."""
        for spelt in (clean_name, lambda text: clean_name(text).casefold()):
            for column in self.columns:
                if spelt(column.name) == spelt(name):
                    return column
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        raise self.context.error(
            f"there is no column {quoted(name)}, which {setting(key)} names. "
            f"Choose from: {listed((column.name for column in self.columns), 12)}."
        )
