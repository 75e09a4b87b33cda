"""Parse numbers, and decide whether the decimal mark is a point or a comma.

`1234.5`, `1,234.5`, `1.234,5` and `1 234,5` are read. The decimal mark is the one that the file's numbers show. If
all look like `1.234`, training and other files decide, else the reader warns or stops.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.sources.exports.diagnostics import AmbiguousError, ReadContext
from plantwatch.sources.exports.patterns import NUMBER
from plantwatch.sources.exports.sheet import Column, to_mask
from plantwatch.sources.settings import AUTO, setting

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
_GRAMMAR = {
    mark: rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{2}})*[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?$"
    for mark, other in ((".", ","), (",", r"\."))
}


def evident_decimal(texts: Sequence[Any]) -> str | None:
    """Return the decimal mark that most unambiguous cells have, or None if every cell allows both."""
    votes: Counter[str] = Counter()
    for text in texts:
        digits = split_numbers(text)["digits"]
        point, comma = (fits_decimal(digits, mark) for mark in ".,")
        votes.update({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})
    return max(".,", key=lambda mark: votes[mark]) if votes.total() else None


def decide_decimal(columns: Sequence[Column], context: ReadContext) -> str:
    texts = [column for column in columns if not column.is_numbers and not column.is_timestamps]
    mark = context.settings.decimal if context.settings.decimal != AUTO else context.decisions.get("decimal")
    mark = mark or evident_decimal([column.text[:200] for column in texts])
    mark = mark or evident_decimal([column.text for column in texts])
    mark = mark or _ambiguous_decimal(texts, context)
    if mark:
        context.decisions["decimal"] = mark
    if mark == ",":
        context.note("the decimal mark is a comma.")
    return mark or "."


def _ambiguous_decimal(columns: Sequence[Column], context: ReadContext) -> str | None:
    """Decide the decimal mark where every number with a mark looks like 1.234 or 1,234."""
    separator = context.decisions.get("separator")
    for column in columns:
        digits = split_numbers(column.text)["digits"]
        marked = to_mask(pc.match_substring_regex(digits, r"^[0-9]+[.,][0-9]{3}$"))
        if not marked.any():
            continue
        # A file with another separator comes from another program, which may have other habits.
        if "decimal" in context.remembered and context.remembered.get("separator", separator) == separator:
            return str(context.remembered["decimal"])
        cell, line = column.first(marked)
        mark = "," if "," in cell else "."
        # With thousands marks, the numbers without one are all below 1000; with decimals, they are rare.
        mostly = marked.sum() > 0.9 * column.filled.sum()
        if mark == "." and (separator == "," or (mostly and separator != ";")):
            return mark
        problem = f"the {MARK_NAMES[mark]} in {cell} may mark decimals or thousands"
        if not mostly or (mark == "," and separator != ";"):
            raise AmbiguousError(
                context.message(f"{problem}. Set {setting('decimal')} to point or comma.", line, column.name)
            )
        context.guess(
            "decimal",
            f"{problem}; taken as decimals. If not, set {setting('decimal')}.",
            line,
            column.name,
        )
        return mark
    return None


def as_numbers(column: Column, decimal: str = ".") -> Floats:
    """Return the cells that are numbers without a unit, and NaN for all others."""
    values = cast_numbers(column, decimal)
    if values is None:
        parts = split_numbers(column.text)
        values = join_numbers(
            parts, fits_decimal(parts["digits"], decimal) & to_mask(pc.equal(parts["unit"], "")), decimal
        )
    return np.where(np.isinf(values), np.nan, values)


def cast_numbers(column: Column, decimal: str) -> Floats | None:
    """Fast path: convert a column of bare numbers. Returns None if any cell is something else."""
    cells = column.cells
    if not column.is_numbers:
        cells = pc.if_else(column.filled, column.text, None)
        if decimal == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            cells[:50].cast(pa.float64())  # failing on every row of a long column is slow
            cells = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            return None
    return np.asarray(cells.to_numpy(zero_copy_only=False))


def split_numbers(text: Any) -> dict[str, Any]:
    """Split each cell into `sign`, `digits`, `power` and `unit`. All are null where the cell is not a number."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    parts = pc.extract_regex(text, NUMBER)
    return dict(zip(("sign", "digits", "power", "unit"), parts.flatten(), strict=True))


def fits_decimal(digits: Any, decimal: str) -> Flags:
    """Return which `digits` are valid with this decimal mark."""
    return to_mask(pc.match_substring_regex(digits, _GRAMMAR[decimal]))


def join_numbers(parts: dict[str, Any], rows: Flags, decimal: str) -> Floats:
    """Convert the result of `split_numbers` to floats at `rows`, with NaN elsewhere."""
    digits = pc.replace_substring_regex(parts["digits"].filter(rows), f"[{OTHER_MARK[decimal]} '’]", "")
    pieces = [parts["sign"].filter(rows), pc.replace_substring(digits, ",", "."), parts["power"].filter(rows)]
    values = np.full(len(rows), np.nan)
    values[rows] = (
        pc.binary_join_element_wise(*pieces, pa.scalar("", digits.type)).cast(pa.float64()).to_numpy()
    )
    return values
