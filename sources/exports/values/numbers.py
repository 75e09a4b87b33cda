"""From cells to readings: decimal marks, units, states as words, and codes for a missing reading."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Ambiguous, Findings, quoted
from plantwatch.sources.exports.patterns import NUMBER
from plantwatch.sources.exports.sheet import Column, flags
from plantwatch.sources.exports.values.missing_codes import without_codes
from plantwatch.sources.exports.vocabulary import plain
from plantwatch.sources.merge import SPOILT
from plantwatch.sources.settings import AUTO, names, setting

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_GRAMMAR = {
    mark: rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{2}})*[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?$"
    for mark, other in ((".", ","), (",", r"\."))
}
_PREFIXES = dict(
    zip([*"nμumchkKMG", ""], 10.0 ** np.array([-9, -6, -6, -3, -2, 2, 3, 3, 6, 9, 0]), strict=True)
)


def shown_decimal(texts: Sequence[Any]) -> str | None:
    """The decimal mark that most cells can only be read with; None if every cell allows both."""
    votes: Counter[str] = Counter()
    for text in texts:
        digits = _parts(text)["digits"]
        point, comma = (_fits(digits, mark) for mark in ".,")
        votes.update({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})
    return max(".,", key=lambda mark: votes[mark]) if votes.total() else None


def decide_decimal(columns: Sequence[Column], found: Findings) -> str:
    texts = [column for column in columns if not column.is_numbers and not column.is_timestamps]
    mark = found.settings.decimal if found.settings.decimal != AUTO else found.decisions.get("decimal")
    mark = mark or shown_decimal([column.text[:200] for column in texts])
    mark = mark or shown_decimal([column.text for column in texts])
    mark = mark or _unshown_decimal(texts, found)
    if mark:
        found.decisions["decimal"] = mark
    if mark == ",":
        found.note("the decimal mark is a comma.")
    return mark or "."


def _unshown_decimal(columns: Sequence[Column], found: Findings) -> str | None:
    """The mark in a file where every number that has one looks like 1.234 or 1,234."""
    separator = found.decisions.get("separator")
    for column in columns:
        digits = _parts(column.text)["digits"]
        marked = flags(pc.match_substring_regex(digits, r"^[0-9]+[.,][0-9]{3}$"))
        if not marked.any():
            continue
        # A file with another separator comes from another program, which may have other habits.
        if "decimal" in found.remembered and found.remembered.get("separator", separator) == separator:
            return str(found.remembered["decimal"])
        cell, line = column.first(marked)
        mark = "," if "," in cell else "."
        # With thousands marks, the numbers without one are all below 1000; with decimals, they are rare.
        mostly = marked.sum() > 0.9 * column.filled.sum()
        if mark == "." and (separator == "," or (mostly and separator != ";")):
            return mark
        data_warning = f"the {_MARK_NAMES[mark]} in {cell} may mark decimals or thousands"
        if not mostly or (mark == "," and separator != ";"):
            raise Ambiguous(
                found.say(f"{data_warning}. Set {setting('decimal')} to point or comma.", line, column.name)
            )
        found.guess(
            "decimal",
            f"{data_warning}; taken as decimals. If not, set {setting('decimal')}.",
            line,
            column.name,
        )
        return mark
    return None


def as_numbers(column: Column, decimal: str = ".") -> Floats:
    """The cells that are bare numbers, and NaN for all others."""
    values = _cast(column, decimal)
    if values is None:
        parts = _parts(column.text)
        values = _evaluate(
            parts, _fits(parts["digits"], decimal) & flags(pc.equal(parts["unit"], "")), decimal
        )
    return np.where(np.isinf(values), np.nan, values)


def as_readings(column: Column, decimal: str, found: Findings) -> Floats | None:
    """A sensor's readings: NaN for an empty cell, SPOILT for a bad one. None if the column is text."""
    values = _cast(column, decimal)
    if values is None:
        values = _interpret(column, decimal, found)
    return None if values is None else without_codes(values, column, found)


def _cast(column: Column, decimal: str) -> Floats | None:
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


def _parts(text: Any) -> dict[str, Any]:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    parts = pc.extract_regex(text, NUMBER)
    return dict(zip(("sign", "digits", "power", "unit"), parts.flatten(), strict=True))


def _fits(digits: Any, decimal: str) -> Flags:
    return flags(pc.match_substring_regex(digits, _GRAMMAR[decimal]))


def _evaluate(parts: dict[str, Any], rows: Flags, decimal: str) -> Floats:
    digits = pc.replace_substring_regex(parts["digits"].filter(rows), f"[{_OTHER[decimal]} '’]", "")
    pieces = [parts["sign"].filter(rows), pc.replace_substring(digits, ",", "."), parts["power"].filter(rows)]
    values = np.full(len(rows), np.nan)
    values[rows] = (
        pc.binary_join_element_wise(*pieces, pa.scalar("", digits.type)).cast(pa.float64()).to_numpy()
    )
    return values


def _among_words(column: Column, decimal: str) -> Floats | None:
    """The usual case, bare numbers and a few words such as Bad Input, needs none of the costly patterns."""
    words = flags(pc.match_substring_regex(column.text, "^[A-Za-z#]"))
    return _cast(replace(column, cells=pc.if_else(words, None, column.text)), decimal)


def _spelt_out(column: Column, decimal: str, found: Findings) -> Floats:
    """Numbers with thousands marks or units; NaN for other cells."""
    parts = _parts(column.text)
    numeric, foreign = _fits(parts["digits"], decimal), _fits(parts["digits"], _OTHER[decimal])
    if (foreign & ~numeric).any():
        if (numeric & ~foreign).any() or found.settings.decimal != AUTO:
            cell, line = column.first(foreign & ~numeric)
            raise found.refusal(
                f"{cell} is no number where the decimal mark is a {_MARK_NAMES[decimal]}. "
                f"Mend the cell, or set {setting('decimal')}.",
                line,
                column.name,
            )
        numeric, decimal = foreign, _OTHER[decimal]
        found.warn(
            f"unlike the other columns, this one has a decimal {_MARK_NAMES[decimal]}.", column=column.name
        )
    values = _evaluate(parts, numeric, decimal)
    return _in_one_unit(values, parts["unit"], column, found) if numeric.any() else values


def _interpret(column: Column, decimal: str, found: Findings) -> Floats | None:
    values = _among_words(column, decimal)
    values = np.array(_spelt_out(column, decimal, found) if values is None else values)
    wordy = column.filled & np.isnan(values)
    if not wordy.any():
        return values

    words, places = column.take(wordy).coded
    two_state = np.isin(values[~np.isnan(values)], (0, 1, -1)).all()
    meanings = np.array([_state(word, found) if two_state else SPOILT for word in words])
    usual = vocabulary.NO_READING | set(map(plain, names(found.settings.missing_values)))
    unknown = [
        word
        for word, meant in zip(words, meanings, strict=True)
        if meant == SPOILT and plain(word) not in usual
    ]
    values[wordy] = meanings[places]
    readings, spoilt = np.isfinite(values).sum(), values == SPOILT
    is_text = not readings or (len(unknown) > 10 and readings < spoilt.sum())
    if unknown and is_text and not found.is_sensor(column.name):
        return None
    if states := [
        f"{quoted(word)} as {meant:g}" for word, meant in zip(words, meanings, strict=True) if meant != SPOILT
    ]:
        merged = (
            len({plain(word) for word, meant in zip(words, meanings, strict=True) if meant != SPOILT}) > 2
        )
        (found.warn if merged else found.note)(
            f"states are read as numbers: {listed(states)}.", column=column.name
        )
    if spoilt.any():
        shown = unknown or [word for word, meant in zip(words, meanings, strict=True) if meant == SPOILT]
        cure = (
            f" If they are states, add them to {setting('on_words')} or ingest.off_words."
            if two_state
            else ""
        )
        (found.warn if unknown else found.note)(
            f"{counted(int(spoilt.sum()), 'cell')} with no number, read as missing: {listed(map(quoted, shown))}."
            f"{cure if unknown else ''}",
            column.first(spoilt)[1],
            column.name,
        )
    return values


def _state(word: str, found: Findings) -> float:
    settings, word = found.settings, plain(word)
    for words, state in (
        (map(plain, names(settings.missing_values)), SPOILT),
        (map(plain, names(settings.on_words)), 1.0),
        (map(plain, names(settings.off_words)), 0.0),
        (vocabulary.ON, 1.0),
        (vocabulary.OFF, 0.0),
    ):
        if word in words:
            return state
    return SPOILT


def _in_one_unit(values: Floats, units: Any, column: Column, found: Findings) -> Floats:
    """Dashboards write 950 W and then 1.05 kW. A number with any other ending is left NaN."""
    coded = pc.fill_null(units, "").dictionary_encode()
    spelt, places = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    counts = np.bincount(places[~np.isnan(values)], minlength=len(spelt))
    unit = spelt[counts.argmax()]
    if re.search("[0-9]{2}|_", unit):  # an identifier, such as 10FT101
        return np.full(len(values), np.nan)
    known = found.remembered.get("units", {}).get(column.name)
    unit = known if known and unit and _factor(unit, known) else unit
    factors = np.array([_factor(other, unit) or (np.nan if other else 1.0) for other in spelt])
    if unit:
        found.decisions.setdefault("units", {})[column.name] = unit
        found.note(f"the unit {quoted(unit)} is taken off the numbers.", column=column.name)
    if scaled := [other for other, factor in zip(spelt, factors, strict=True) if factor > 0 and factor != 1]:
        found.note(
            f"readings in {listed(scaled)} are converted to {unit or 'plain numbers'}.", column=column.name
        )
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
