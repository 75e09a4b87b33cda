"""Read a wide sheet, which has a column for each sensor.

Names lose extra spaces. Two columns of one name are numbered from the left, `Power (1)` and `Power (2)`, with a
warning.

Row counters, labels, quality flags, further times, calendar columns and text are not sensors, and each gets a note.
A column is a counter, label or flag only if its cells agree with its name or place, so a totaliser, `STATUS` or
`FAULT_CURRENT` stays. `keep_columns` overrules the reader, and so does having been a sensor at training.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import listed
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet, to_mask
from plantwatch.sources.exports.values.numbers import as_numbers, decide_decimal
from plantwatch.sources.exports.values.quality_flags import flagged_sensors, good_rows
from plantwatch.sources.exports.values.readings import as_readings
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import names, setting

_POSITION = ("latitude", "longitude", "elevation")
_ENDS_AS_NUMBER = re.compile(
    r"(?:[\W_](?i:id|no|nr|num|number|idx|index|seq)|[a-z](?:I[dD]|No|Nr|Number|Index))\W*$"
)


def is_ignored(name: str, context: ReadContext) -> bool:
    patterns = (re.escape(pattern).replace(r"\*", ".*") for pattern in names(context.settings.ignore_columns))
    return any(re.fullmatch(pattern, name, re.IGNORECASE) for pattern in patterns)


def read_wide(columns: Sequence[Column], sheet: Sheet) -> dict[str, Floats]:
    """Return the readings by sensor name. Counters, flags and text among `columns` are left out."""
    context = sheet.context
    flagged = flagged_sensors(columns, sheet)
    layout = [column.key for column in sheet.columns]
    good = {flag: good_rows(flag, layout, context) for flag in flagged}
    sensors = [column for column in columns if column not in flagged and _is_sensor(column, sheet)]
    cleaned = [_without_code_lists(column) for column in sensors]
    decimal = decide_decimal(cleaned, context)
    by_name: dict[str, list[Floats]] = {}
    for column, cells in zip(sensors, cleaned, strict=True):
        name = sheet.title(column)
        values = as_readings(replace(cells, name=name) if name != column.name else cells, decimal, context)
        if values is None:
            _leave_text_out(column, context.at(column=name))
            continue
        for flag, owners in flagged.items():
            if column in owners:
                values = np.where(good[flag], values, BAD_READING)
        by_name.setdefault(name, []).append(values)
    return _with_distinct_names(by_name, context)


def _with_distinct_names(by_name: dict[str, list[Floats]], context: ReadContext) -> dict[str, Floats]:
    """Number the columns that share a name. If their readings are the same too, keep one."""
    readings = {}
    for name, columns in by_name.items():
        was_numbered = name in context.remembered.get("numbered", {})
        if len(columns) == 1:
            readings[name] = columns[0]
        elif not (was_numbered or name in context.decisions.get("numbered", {})) and all(
            np.array_equal(values, columns[0], equal_nan=True) for values in columns[1:]
        ):
            context.at(column=name).guess(
                "numbered", "the name is used twice with the same readings; one is kept."
            )
            readings[name] = columns[0]
        else:
            free = (new for number in count(1) if (new := f"{name} ({number})") not in by_name)
            numbered = dict(zip(free, columns, strict=False))
            context.decisions["numbered"] = context.decisions.get("numbered", {}) | {name: len(columns)}
            there = context.at(context.decisions.get("header_row"))
            (there.note if was_numbered else there.warn)(
                f"the name {quoted(name)} is used twice, so its columns are numbered from the left: "
                f"{listed(numbered)}. Keep them in this order in every file, or give each sensor its own name."
            )
            readings |= numbered
    return readings


def _is_sensor(column: Column, sheet: Sheet) -> bool:
    context = sheet.context
    if column.name and context.is_sensor(column.name):
        return True
    if not column.name and not column.filled.any():
        return False
    if column.kind in (CellKind.TIMESTAMP, CellKind.TIME_OF_DAY) or _is_second_time(column):
        reason = "holds further times"
    elif _holds_remarks(column, sheet):
        reason = "holds remarks"
    elif column.key in _POSITION and _is_thingspeak(sheet) and not column.filled.any():
        reason = "is empty"
    elif is_row_counter(column, sheet):
        reason = "is a row counter"
    else:
        return True
    context.at(column=sheet.title(column)).note(f"{reason}, and is left out; see {setting('keep_columns')}.")
    return False


def _holds_remarks(column: Column, sheet: Sheet) -> bool:
    if column.key in vocabulary.NOTE and column.kind is not CellKind.NUMBER:
        return True
    return _is_status(column) and (
        _is_thingspeak(sheet) or 2 * int(_code_lists(column).sum()) >= max(1, int(column.filled.sum()))
    )


def _is_status(column: Column) -> bool:
    return column.key in vocabulary.NOTE or column.key.endswith(tuple(vocabulary.STATUS))


def _code_lists(column: Column) -> Flags:
    """Return the cells such as 118,118,118,118. As a status that is a list, not a number with thousands marks."""
    if column.is_numbers or not _is_status(column):
        return np.zeros(len(column.lines), dtype=bool)
    return to_mask(pc.match_substring_regex(column.text, r"^\d+(,\d+){2,}$"))


def _without_code_lists(column: Column) -> Column:
    lists = _code_lists(column)
    return replace(column, cells=pc.if_else(lists, "N/A", column.text)) if lists.any() else column


def _is_thingspeak(sheet: Sheet) -> bool:
    """Every ThingSpeak feed has columns for a position and a free-text status, whether it uses them or not."""
    return {"createdat", "entryid"} <= {column.key for column in sheet.columns}


def _is_second_time(column: Column) -> bool:
    if column.name == "time":  # the name of the index
        return True
    if len(column.key) <= 2 or not vocabulary.is_time_name(column.name):
        return False
    steps = np.diff(as_numbers(column))
    return bool((steps > 0).all() or (steps < 0).all()) or column.key.startswith(("time", "date"))


def _leave_text_out(column: Column, context: ReadContext) -> None:
    words = [word for word in column.factorized[0][:10] if word]
    (context.warn if 2 <= len(words) <= 4 else context.note)(
        f"holds text ({listed(map(quoted, words), 3)}), and is left out. If these are states, name them in "
        f"{setting('on_words')} and ingest.off_words."
    )


def is_row_counter(column: Column, sheet: Sheet) -> bool:
    """Whether a column numbers the rows. Running hours also rise by one, so its name or position must fit too."""
    is_first = column is sheet.columns[0]
    named = column.key in vocabulary.COUNTER or not column.key or column.key.startswith("unnamed0")
    half_named = bool(_ENDS_AS_NUMBER.search(column.name))
    if column.kind is not CellKind.NUMBER or not (named or half_named or is_first):
        return False
    numbers = as_numbers(column)
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    steps = np.diff(numbers)
    counts = not len(steps) or max((steps == 1).mean(), (steps == -1).mean()) >= 0.8
    if not named:
        if half_named and len(steps) >= 3 and counts:
            return True
        before_time = is_first and any(other.kind is CellKind.TIMESTAMP for other in sheet.columns[1:2])
        return bool(before_time and len(steps) >= 10 and numbers[0] in (0, 1) and (steps == 1).all())
    # pandas writes its index first and without a name. After a concat or a melt, its numbers repeat.
    if counts or (is_first and column.key in ("", "unnamed0") and all(c.name for c in sheet.columns[1:3])):
        return True
    # Rows that were filtered or sorted keep their old numbers.
    is_row_name = column.key.startswith(("row", "record", "index", "unnamed", "entry")) or column.key == "id"
    return (is_row_name or (not column.key and is_first)) and len(np.unique(numbers)) == len(numbers)
