"""Convert a sensor's cells to readings: numbers, numbers with units, states as words, and missing readings.

These words read as 1: On, Open, Running, Active, True, Auto, Alarm, Occupied. These read as 0: Off, Closed,
Stopped, Inactive, False, Manual, Normal, Unoccupied. Any other word, `#N/A`, `<0.01` and infinity are missing, and
unusual words get a warning.
"""

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.values.missing_codes import without_codes
from plantwatch.sources.exports.values.numbers import (
    cast_numbers,
    parse_numbers,
)
from plantwatch.sources.exports.vocabulary import normalise
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import names, setting


def as_readings(column: Column, decimal: str, context: ReadContext) -> Floats | None:
    """Return a sensor's readings, with NaN for an empty cell and BAD_READING for a bad one; None for text."""
    values = cast_numbers(column, decimal)
    if values is None:
        values = _interpret(column, decimal, context.at(column=column.name))
    return None if values is None else without_codes(values, column, context)


def _interpret(column: Column, decimal: str, context: ReadContext) -> Floats | None:
    values = parse_numbers(column, decimal, context)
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
        say(f"states are read as numbers: {read_as}.")
    if bad.any():
        cure = f" If they are states, add them to {setting('on_words')} or ingest.off_words."
        _, there = column.first(bad, context)
        (there.warn if unknown else there.note)(
            f"{counted(int(bad.sum()), 'cell')} with no number, read as missing: "
            f"{listed(map(quoted, unknown or others))}.{cure if unknown and two_state else ''}"
        )
    return values


def state_of(word: str, context: ReadContext) -> float:
    """1 for a word such as Open, 0 for one such as Closed, and BAD_READING for any other."""
    settings, word = context.settings, normalise(word)
    given = (settings.missing_values, BAD_READING), (settings.on_words, 1.0), (settings.off_words, 0.0)
    for words, state in given:
        if word in map(normalise, names(words)):
            return state
    return 1.0 if word in vocabulary.ON else 0.0 if word in vocabulary.OFF else BAD_READING
