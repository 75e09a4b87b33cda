"""Sentinel values: numbers such as -9999 that stand for a missing reading."""

import re

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import counted
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, names, setting

_LOGGER_CODES = (-6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -32768.0, -99999.0, -999999.0, -999.25)
_LARGEST = 1e37  # float32's largest number, and others near it, stand for "no reading" in many systems


def without_codes(values: Floats, column: Column, context: ReadContext) -> Floats:
    given = context.settings.missing_values
    codes = [
        float(code)
        for code in names(given)
        if re.fullmatch(r"[-+]?[0-9.]*[0-9](e[-+]?[0-9]+)?", code) and code.count(".") < 2
    ]
    lowest = np.fmin.reduce(values, initial=0)
    if given == AUTO and lowest <= -999:
        # A code lies far from the readings. If they come near it, it may be a real reading.
        coded = np.isin(values, _LOGGER_CODES)
        lowest = np.fmin.reduce(values[~coded & (values > -_LARGEST)], initial=0)
        codes = [code for code in _LOGGER_CODES if code < 2 * lowest]
        if lowest == -999 and not ((values < -500) & (values > -999)).any():
            context.warn(
                f"-999 is kept as a reading. If it means none, add it to {setting('missing_values')}.",
                column.first(values == -999)[1],
                column.name,
            )
    elif not codes and lowest > -_LARGEST and np.fmax.reduce(values, initial=0) < _LARGEST:
        return values
    missing = np.isin(values, codes) | ((np.abs(values) >= _LARGEST) & (values != BAD_READING))
    if column.is_numbers:
        missing |= np.isinf(values)
    if not missing.any():
        return values
    cell, line = column.first(missing)
    context.note(
        f"{counted(int(missing.sum()), 'code')} such as {cell} read as missing; see {setting('missing_values')}.",
        line,
        column.name,
    )
    return np.where(missing, BAD_READING, values)
