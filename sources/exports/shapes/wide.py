"""Read a wide sheet, which has a column for each sensor."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import listed
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.patterns import CellKind
from plantwatch.sources.exports.sheet import Column, Sheet
from plantwatch.sources.exports.values.numbers import as_numbers, decide_decimal
from plantwatch.sources.exports.values.quality_flags import flagged_sensors, good_rows
from plantwatch.sources.exports.values.readings import as_readings
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, NONE, names, setting


def is_ignored(name: str, context: ReadContext) -> bool:
    patterns = (re.escape(pattern).replace(r"\*", ".*") for pattern in names(context.settings.ignore_columns))
    return any(re.fullmatch(pattern, name, re.IGNORECASE) for pattern in patterns)


def read_wide(columns: Sequence[Column], sheet: Sheet) -> dict[str, Floats]:
    """Return the readings by sensor name. Counters, flags and text among `columns` are left out."""
    context = sheet.context
    if context.settings.quality_column in (AUTO, NONE):
        flagged = flagged_sensors(columns, context)
    else:
        flagged = {sheet.named(context.settings.quality_column, "quality_column"): list(columns)}
    layout = [column.key for column in sheet.columns]
    good = {flag: good_rows(flag, layout, context) for flag in flagged}
    sensors = [column for column in columns if column not in flagged and _is_sensor(column, sheet)]
    decimal = decide_decimal(sensors, context)
    readings: dict[str, Floats] = {}
    places: dict[str, int] = {}
    for column in sensors:
        place = sheet.columns.index(column) + 1
        name = column.name or f"column {place}"
        values = as_readings(replace(column, name=name) if name != column.name else column, decimal, context)
        if values is None:
            _leave_text_out(column, name, context)
            continue
        for flag, owners in flagged.items():
            if column in owners:
                values = np.where(good[flag], values, BAD_READING)
        if name in readings:
            if not np.array_equal(values, readings[name], equal_nan=True):
                raise context.error(
                    f"the name {quoted(name)} is used twice, for columns {places[name]} and {place}, whose readings "
                    "differ. Give each sensor its own name.",
                    context.decisions.get("header_row"),
                )
            context.warn("the name is used twice with the same readings; one is kept.", column=name)
        readings[name], places[name] = values, place
    return readings


def _is_sensor(column: Column, sheet: Sheet) -> bool:
    context = sheet.context
    if column.name and context.is_sensor(column.name):
        return True
    if not column.name and not column.filled.any():
        return False
    if column.kind in (CellKind.TIMESTAMP, CellKind.TIME_OF_DAY) or _is_second_time(column):
        reason = "holds further times"
    elif column.key in vocabulary.NOTE and column.kind is not CellKind.NUMBER:
        reason = "holds remarks"
    elif _is_counter(column, sheet):
        reason = "is a row counter"
    else:
        return True
    name = column.name or f"column {sheet.columns.index(column) + 1}"
    context.note(f"{reason}, and is left out; see {setting('keep_columns')}.", column=name)
    return False


def _is_second_time(column: Column) -> bool:
    if column.name == "time":  # the name of the index
        return True
    if len(column.key) <= 2 or not vocabulary.is_time_name(column.name):
        return False
    steps = np.diff(as_numbers(column))
    return bool((steps > 0).all() or (steps < 0).all()) or column.key.startswith(("time", "date"))


def _is_counter(column: Column, sheet: Sheet) -> bool:
    """Whether a column numbers the rows. Its name must agree, since running hours also rise by one an hour."""
    named = column.key in vocabulary.COUNTER or not column.key
    if column.kind is not CellKind.NUMBER or not (named or column is sheet.columns[0]):
        return False
    numbers = as_numbers(column)
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    steps = np.diff(numbers)
    if not named:
        timed = any(other.kind is CellKind.TIMESTAMP for other in sheet.columns[1:2])
        return bool(timed and len(steps) >= 10 and numbers[0] in (0, 1) and (steps == 1).all())
    if not len(steps) or max((steps == 1).mean(), (steps == -1).mean()) >= 0.8:
        return True
    # Rows that were filtered or sorted keep their old numbers.
    is_row_name = column.key.startswith(("row", "record", "index", "unnamed")) or column.key == "id"
    return (is_row_name or (not column.key and column is sheet.columns[0])) and len(
        np.unique(numbers)
    ) == len(numbers)


def _leave_text_out(column: Column, name: str, context: ReadContext) -> None:
    words = [word for word in column.factorized[0][:10] if word]
    (context.warn if 2 <= len(words) <= 4 else context.note)(
        f"holds text ({listed(map(quoted, words), 3)}), and is left out. If these are states, name them in "
        f"{setting('on_words')} and ingest.off_words.",
        column=name,
    )
