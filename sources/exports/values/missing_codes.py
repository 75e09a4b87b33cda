"""Sentinel values: numbers such as -9999 that stand for a missing reading.

- −99, −99.9, −99.99, −200, −888, −999, −999.9, −999.99, −8888: missing, with a warning, if the code recurs and no
  other reading comes within half of it. A code that training did not have is kept, with a warning.
- −6999, −7999, −9999, −9999.9, −9999.99, −99999, −999999, −999.25, −32768: missing, unless other readings come
  within half of the code.
- ±1e37 and beyond: missing.
"""

import re

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, names, setting

_LOGGER_CODES = (-6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -32768.0, -99999.0, -999999.0, -999.25)
# These can be real readings too, so the file must show that they are codes.
_POSSIBLE_CODES = (-99.0, -99.9, -99.99, -200.0, -888.0, -999.0, -999.9, -999.99, -8888.0)
_LARGEST = 1e37  # float32's largest number, and others near it, stand for "no reading" in many systems


def without_codes(values: Floats, column: Column, context: ReadContext) -> Floats:
    """Replace the codes in ingest.missing_values, or else loggers' usual codes, by BAD_READING."""
    given = context.settings.missing_values
    codes = _given_codes(context)
    lowest = np.fmin.reduce(values, initial=0)
    if given == AUTO and lowest <= -999:
        # A code lies far from the readings. If they come near it, it may be a real reading.
        coded = np.isin(values, _LOGGER_CODES)
        lowest = np.fmin.reduce(values[~coded & (values > -_LARGEST)], initial=0)
        codes = [code for code in _LOGGER_CODES if code < 2 * lowest]
    elif not codes and lowest > -_LARGEST and np.fmax.reduce(values, initial=0) < _LARGEST:
        return values
    missing = np.isin(values, codes) | ((np.abs(values) >= _LARGEST) & (values != BAD_READING))
    if column.is_numbers:
        missing |= np.isinf(values)
    if not missing.any():
        return values
    cell, there = column.first(missing, context)
    there.note(
        f"{counted(int(missing.sum()), 'code')} such as {cell} read as missing; see {setting('missing_values')}."
    )
    return np.where(missing, BAD_READING, values)


def are_codes(values: Floats, lowest: Floats, context: ReadContext) -> Flags:
    """Which live readings stand for a missing one. `lowest` is, for each, its sensor's lowest real reading or 0."""
    missing = np.isin(values, _given_codes(context)) | (np.abs(values) >= _LARGEST)
    if context.settings.missing_values == AUTO:
        missing |= np.isin(values, _LOGGER_CODES) & (values < 2 * lowest)
        missing |= np.isin(values, [float(code) for code in context.remembered.get("missing_codes", ())])
    return np.asarray(missing)


def _given_codes(context: ReadContext) -> list[float]:
    given = names(context.settings.missing_values)
    return [float(code) for code in given if re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+(e[-+]?[0-9]+)?", code)]


def without_isolated_codes(
    readings: dict[str, Floats], times: Ints | None, context: ReadContext
) -> dict[str, Floats]:
    """Make a value such as -200 missing, if it recurs and the sensors' other readings are far from it.

    A code that the training data did not have is kept, with a warning, so that the monitor sees it.
    """
    if context.settings.missing_values != AUTO:
        return readings
    places: dict[float, dict[str, Ints]] = {}
    varied = set()
    for name, values in readings.items():
        lowest = float(np.fmin.reduce(values, initial=0))
        if lowest in _POSSIBLE_CODES:
            others = values[np.isfinite(values) & (values != lowest)]
            if (others > lowest / 2).all():
                places.setdefault(lowest, {})[name] = np.flatnonzero(values == lowest)
                varied |= {lowest} if len(np.unique(others)) > 3 else set()  # a set-point has few values
    readings = dict(readings)
    for code, rows in places.items():
        count, first = sum(map(len, rows.values())), min(int(each[0]) for each in rows.values())
        when = f"row {first}" if times is None else times[first].astype("datetime64[us]").item()
        where = f"{counted(count, 'reading')} of {listed(rows)}, first at {when}"
        is_known = f"{code:g}" in context.remembered.get("missing_codes", {})
        if not is_known and (count < 2 or code not in varied or "sensors" in context.remembered):
            context.guess(
                "missing_codes",
                f"{code:g} is kept as a reading ({where}). If it means none, add it to {setting('missing_values')}.",
            )
            continue
        context.decisions.setdefault("missing_codes", {})[f"{code:g}"] = True
        (context.note if is_known else context.warn)(
            f"{code:g} lies far from all other readings, and is read as missing ({where}). If it is a real reading, "
            f"set {setting('missing_values')} to none."
        )
        readings |= {name: np.where(readings[name] == code, BAD_READING, readings[name]) for name in rows}
    return readings
