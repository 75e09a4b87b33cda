"""Parse numbers with their units, and decide whether the decimal mark is a point or a comma.

`1234.5`, `1,234.5`, `1.234,5` and `1 234,5` are read. The decimal mark is the one that the file's numbers show. If
all look like `1.234`, training and other files decide, else the reader warns or stops.

`950 W` and `1.05 kW` in one column are converted to one unit, that of training.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import listed
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.sheet import Column, extract, factorize, to_mask
from plantwatch.sources.exports.vocabulary import NUMBER
from plantwatch.sources.settings import AUTO, setting

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_GRAMMAR = {
    mark: rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{2}})*[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?$"
    for mark, other in ((".", ","), (",", r"\."))
}
_PREFIXES = dict(
    zip([*"nμumchkKMG", ""], 10.0 ** np.array([-9, -6, -6, -3, -2, 2, 3, 3, 6, 9, 0]), strict=True)
)


def evident_decimal(texts: Sequence[Any]) -> str | None:
    """Return the decimal mark that most unambiguous cells have, or None if every cell allows both."""
    votes: Counter[str] = Counter()
    for text in texts:
        digits = _split_numbers(text)["digits"]
        point, comma = (_fits_decimal(digits, mark) for mark in ".,")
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
        digits = _split_numbers(column.text)["digits"]
        marked = to_mask(pc.match_substring_regex(digits, r"^[0-9]+[.,][0-9]{3}$"))
        if not marked.any():
            continue
        # A file with another separator comes from another program, which may have other habits.
        if "decimal" in context.remembered and context.remembered.get("separator", separator) == separator:
            return str(context.remembered["decimal"])
        cell, there = column.first(marked, context)
        mark = "," if "," in cell else "."
        # With thousands marks, the numbers without one are all below 1000; with decimals, they are rare.
        mostly = marked.sum() > 0.9 * column.filled.sum()
        if mark == "." and (separator == "," or (mostly and separator != ";")):
            return mark
        problem = f"the {_MARK_NAMES[mark]} in {cell} may mark decimals or thousands"
        if not mostly or (mark == "," and separator != ";"):
            raise there.ambiguous(f"{problem}. Set {setting('decimal')} to point or comma.")
        there.guess("decimal", f"{problem}; taken as decimals. If not, set {setting('decimal')}.")
        return mark
    return None


def as_numbers(column: Column, decimal: str = ".") -> Floats:
    """Return the cells that are numbers without a unit, and NaN for all others."""
    values = cast_numbers(column, decimal)
    if values is None:
        parts = _split_numbers(column.text)
        is_bare = _fits_decimal(parts["digits"], decimal) & to_mask(pc.equal(parts["unit"], ""))
        values = _join_numbers(parts, is_bare, decimal)
    return np.where(np.isinf(values), np.nan, values)


def parse_numbers(column: Column, decimal: str, context: ReadContext) -> Floats:
    """Parse numbers, also with thousands marks or units. Other cells give NaN."""
    # Fast path for bare numbers mixed with words such as Bad Input.
    words = to_mask(pc.match_substring_regex(column.text, "^[A-Za-z#]"))
    values = cast_numbers(replace(column, cells=pc.if_else(words, None, column.text)), decimal)
    if values is not None:
        return np.array(values)
    parts = _split_numbers(column.text)
    numeric, foreign = (_fits_decimal(parts["digits"], mark) for mark in (decimal, _OTHER_MARK[decimal]))
    if (foreign & ~numeric).any():
        if (numeric & ~foreign).any() or context.settings.decimal != AUTO:
            cause = f"is not a number where the decimal mark is a {_MARK_NAMES[decimal]}"
            raise column.error(
                foreign & ~numeric, f"{cause}. Fix the cell, or set {setting('decimal')}.", context
            )
        numeric, decimal = foreign, _OTHER_MARK[decimal]
        context.warn(f"unlike the other columns, this one has a decimal {_MARK_NAMES[decimal]}.")
    values = _join_numbers(parts, numeric, decimal)
    return _to_one_unit(values, parts["unit"], column, context) if numeric.any() else values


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


def _split_numbers(text: Any) -> dict[str, Any]:
    """Split each cell into `sign`, `digits`, `power` and `unit`. All are null where the cell is not a number."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    return extract(text, NUMBER)


def _fits_decimal(digits: Any, decimal: str) -> Flags:
    """Return which `digits` are valid with this decimal mark."""
    return to_mask(pc.match_substring_regex(digits, _GRAMMAR[decimal]))


def _join_numbers(parts: dict[str, Any], rows: Flags, decimal: str) -> Floats:
    """Convert the result of `_split_numbers` to floats at `rows`, with NaN elsewhere."""
    digits = pc.replace_substring_regex(parts["digits"].filter(rows), f"[{_OTHER_MARK[decimal]} '’]", "")
    pieces = [parts["sign"].filter(rows), pc.replace_substring(digits, ",", "."), parts["power"].filter(rows)]
    text = pc.binary_join_element_wise(*pieces, pa.scalar("", digits.type))
    values = np.full(len(rows), np.nan)
    values[rows] = text.cast(pa.float64()).to_numpy()
    return values


def _to_one_unit(values: Floats, units: Any, column: Column, context: ReadContext) -> Floats:
    """Convert readings such as 950 W and 1.05 kW to one unit. A number with an unrelated unit becomes NaN."""
    spelt, places = factorize(units)
    counts = np.bincount(places[~np.isnan(values)], minlength=len(spelt))
    unit = spelt[counts.argmax()]
    if re.search("[0-9]{2}|_", unit):  # an identifier, such as 10FT101
        return np.full(len(values), np.nan)
    known = context.remembered.get("units", {}).get(column.name)
    unit = known if known and unit and _factor(unit, known) else unit
    factors = np.array([_factor(other, unit) or (np.nan if other else 1.0) for other in spelt])
    if unit:
        context.decisions.setdefault("units", {})[column.name] = unit
        context.note(f"the unit {quoted(unit)} is removed from the numbers.")
    if scaled := [other for other, factor in zip(spelt, factors, strict=True) if factor > 0 and factor != 1]:
        context.note(f"readings in {listed(scaled)} are converted to {unit or 'plain numbers'}.")
    with np.errstate(over="ignore"):
        return values * factors[places]


def _factor(unit: str, wanted: str) -> float | None:
    if unit == wanted:
        return 1.0
    for prefix, size in _PREFIXES.items():
        for other, wanted_size in _PREFIXES.items():
            base = unit.removeprefix(prefix)
            # A square or cube would square or cube the prefix; and a bare m is a metre, not a thousandth.
            linear = re.match(r"[A-Za-zΩ]+($|/)", base) if base else {prefix, other} <= {*"kKMG", ""}
            if linear and unit == prefix + base and wanted == other + base:
                return float(size / wanted_size)
    return None
