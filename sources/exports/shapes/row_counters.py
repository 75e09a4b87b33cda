"""Recognise columns that only number the rows."""

import re

import numpy as np

from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.patterns import CellKind
from plantwatch.sources.exports.sheet import Column, Sheet
from plantwatch.sources.exports.values.numbers import as_numbers

_ENDS_AS_NUMBER = re.compile(
    r"(?:[\W_](?i:id|no|nr|num|number|idx|index|seq)|[a-z](?:I[dD]|No|Nr|Number|Index))\W*$"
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
