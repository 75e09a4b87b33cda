"""Units written inside cells, such as `2.5 m³/h`.

`950 W` and `1.05 kW` in one column are converted to one unit, that of training.
"""

import re
from typing import Any

import numpy as np
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import listed
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.sheet import Column

_PREFIXES = dict(
    zip([*"nμumchkKMG", ""], 10.0 ** np.array([-9, -6, -6, -3, -2, 2, 3, 3, 6, 9, 0]), strict=True)
)


def to_one_unit(values: Floats, units: Any, column: Column, context: ReadContext) -> Floats:
    """Convert readings such as 950 W and 1.05 kW to one unit. A number with an unrelated unit becomes NaN."""
    coded = pc.fill_null(units, "").dictionary_encode()
    spelt, places = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    counts = np.bincount(places[~np.isnan(values)], minlength=len(spelt))
    unit = spelt[counts.argmax()]
    if re.search("[0-9]{2}|_", unit):  # an identifier, such as 10FT101
        return np.full(len(values), np.nan)
    known = context.remembered.get("units", {}).get(column.name)
    unit = known if known and unit and _factor(unit, known) else unit
    factors = np.array([_factor(other, unit) or (np.nan if other else 1.0) for other in spelt])
    if unit:
        context.decisions.setdefault("units", {})[column.name] = unit
        context.note(f"the unit {quoted(unit)} is removed from the numbers.", column=column.name)
    if scaled := [other for other, factor in zip(spelt, factors, strict=True) if factor > 0 and factor != 1]:
        context.note(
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
