"""Convert a sensor's cells to readings: numbers, numbers with units, states as words, and missing readings.

These words read as 1: On, Open, Running, Active, True, Auto, Alarm, Occupied. These read as 0: Off, Closed,
Stopped, Inactive, False, Manual, Normal, Unoccupied. Any other word, `#N/A`, `<0.01` and infinity are missing, and
unusual words get a warning.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.sheet import Column, to_mask
from plantwatch.sources.exports.values.missing_codes import without_codes
from plantwatch.sources.exports.values.numbers import (
    MARK_NAMES,
    OTHER_MARK,
    cast_numbers,
    fits_decimal,
    join_numbers,
    split_numbers,
)
from plantwatch.sources.exports.values.units import to_one_unit
from plantwatch.sources.exports.vocabulary import normalise
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, names, setting


def as_readings(column: Column, decimal: str, context: ReadContext) -> Floats | None:
    """Return a sensor's readings, with NaN for an empty cell and BAD_READING for a bad one; None for text."""
    values = cast_numbers(column, decimal)
    if values is None:
        values = _interpret(column, decimal, context)
    return None if values is None else without_codes(values, column, context)


def _among_words(column: Column, decimal: str) -> Floats | None:
    """Fast path for bare numbers mixed with words such as Bad Input. Returns None for other columns."""
    words = to_mask(pc.match_substring_regex(column.text, "^[A-Za-z#]"))
    return cast_numbers(replace(column, cells=pc.if_else(words, None, column.text)), decimal)


def _parse_formatted(column: Column, decimal: str, context: ReadContext) -> Floats:
    """Parse numbers with thousands marks or units. Other cells give NaN."""
    parts = split_numbers(column.text)
    numeric, foreign = (
        fits_decimal(parts["digits"], decimal),
        fits_decimal(parts["digits"], OTHER_MARK[decimal]),
    )
    if (foreign & ~numeric).any():
        if (numeric & ~foreign).any() or context.settings.decimal != AUTO:
            raise column.error(
                foreign & ~numeric,
                f"is not a number where the decimal mark is a {MARK_NAMES[decimal]}. "
                f"Fix the cell, or set {setting('decimal')}.",
                context,
            )
        numeric, decimal = foreign, OTHER_MARK[decimal]
        context.warn(
            f"unlike the other columns, this one has a decimal {MARK_NAMES[decimal]}.", column=column.name
        )
    values = join_numbers(parts, numeric, decimal)
    return to_one_unit(values, parts["unit"], column, context) if numeric.any() else values


def _interpret(column: Column, decimal: str, context: ReadContext) -> Floats | None:
    values = _among_words(column, decimal)
    values = np.array(_parse_formatted(column, decimal, context) if values is None else values)
    is_word = column.filled & np.isnan(values)
    if not is_word.any():
        return values

    words, places = column.take(is_word).factorized
    two_state = np.isin(values[~np.isnan(values)], (0, 1, -1)).all()
    meanings = np.array([state_of(word, context) if two_state else BAD_READING for word in words])
    usual = vocabulary.NO_READING | set(map(normalise, names(context.settings.missing_values)))
    states = {word: meant for word, meant in zip(words, meanings, strict=True) if meant != BAD_READING}
    others = [word for word in words if word not in states]
    unknown = [word for word in others if normalise(word) not in usual]
    values[is_word] = meanings[places]
    readings, bad = np.isfinite(values).sum(), values == BAD_READING
    is_text = not readings or (len(unknown) > 10 and readings < bad.sum())
    if unknown and is_text and not context.is_sensor(column.name):
        return None
    if states:
        read_as = listed(f"{quoted(word)} as {meant:g}" for word, meant in states.items())
        say = context.warn if len(set(map(normalise, states))) > 2 else context.note
        say(f"states are read as numbers: {read_as}.", column=column.name)
    if bad.any():
        cure = f" If they are states, add them to {setting('on_words')} or ingest.off_words."
        (context.warn if unknown else context.note)(
            f"{counted(int(bad.sum()), 'cell')} with no number, read as missing: "
            f"{listed(map(quoted, unknown or others))}.{cure if unknown and two_state else ''}",
            column.first(bad)[1],
            column.name,
        )
    return values


def state_of(word: str, context: ReadContext) -> float:
    """1 for a word such as Open, 0 for one such as Closed, and BAD_READING for any other."""
    settings, word = context.settings, normalise(word)
    for words, state in (
        (map(normalise, names(settings.missing_values)), BAD_READING),
        (map(normalise, names(settings.on_words)), 1.0),
        (map(normalise, names(settings.off_words)), 0.0),
        (vocabulary.ON, 1.0),
        (vocabulary.OFF, 0.0),
    ):
        if word in words:
            return state
    return BAD_READING
