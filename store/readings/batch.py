"""Readings as arrays, with its text read as an export's would be."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.exports.collected import Shape
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column, clean_name
from plantwatch.sources.exports.values.readings import as_readings
from plantwatch.sources.live.base import Reading
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import IngestSettings

NO_SENSOR = -1


class Form(NamedTuple):
    """Readings of one form can share a file."""

    shape: Shape
    is_zoned: bool


@dataclass(frozen=True)
class Batch:
    """Readings, in the order of their arrival."""

    form: Form
    times: Ints
    """In microseconds."""
    sensors: Ints
    """Places in `Sensors.names`."""
    values: Floats
    """BAD_READING for a bad value, and for a word."""
    words: NDArray[np.object_]
    """The text of each reading that is no number, such as Open. Otherwise None."""

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: Any) -> "Batch":
        return Batch(self.form, *(array[rows] for array in self._arrays))

    def plus(self, *others: "Batch") -> "Batch":
        parts = zip(self._arrays, *(other._arrays for other in others), strict=True)
        return Batch(self.form, *(np.concatenate(part) for part in parts))

    @property
    def _arrays(self) -> tuple[NDArray[Any], ...]:
        return self.times, self.sensors, self.values, self.words

    @property
    def is_good(self) -> Flags:
        return np.asarray(np.isfinite(self.values) | self.words.astype(bool))

    def latest(self) -> "Batch":
        """Each sensor's newest reading."""
        order = np.argsort(-self.times, kind="stable")
        return self.take(order[np.unique(self.sensors[order], return_index=True)[1]])


NO_READINGS = Batch(
    Form("tall", True), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, object)
)


class Sensors(dict[str, int]):
    """Numbers the sensors in order of first use. Its keys are their names as the source spells them."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def __missing__(self, spelt: str) -> int:
        name = clean_name(spelt)
        if name in ("", "time"):
            self[spelt] = NO_SENSOR
        elif name != spelt:
            self[spelt] = self[name]
        else:
            self[spelt] = len(self.names)
            self.names.append(name)
        return self[spelt]

    def batch(self, readings: Sequence[Reading], form: Form) -> Batch:
        """`readings` as arrays. Those without a usable name are left out."""
        times, names, cells = zip(*readings, strict=True) if readings else ((), (), ())
        words = np.full(len(cells), None)
        if str in set(map(type, cells)):
            meanings = [meaning(cell) if isinstance(cell, str) else (cell, None) for cell in cells]
            cells, words[:] = zip(*meanings, strict=True)
        values = np.array(cells, dtype=np.float64)
        batch = Batch(
            form,
            np.array(times, dtype=np.int64) // 1000,
            np.fromiter(map(self.__getitem__, names), np.int64, len(names)),
            np.where(np.isfinite(values), values, BAD_READING),
            words,
        )
        return batch.take(batch.sensors != NO_SENSOR)

    def batch_of_rows(self, rows: pd.DataFrame, form: Form) -> Batch:
        """Whole rows as arrays. An empty cell is a bad reading."""
        sensors, values = np.array([self[name] for name in rows.columns]), rows.to_numpy().ravel()
        batch = Batch(
            form,
            np.repeat(rows.index.as_unit("us").asi8, len(sensors)),
            np.tile(sensors, len(rows)),
            np.where(np.isfinite(values), values, BAD_READING),
            np.full(len(values), None),
        )
        return batch if NO_SENSOR not in sensors else batch.take(batch.sensors != NO_SENSOR)


def widened(values: NDArray[Any], length: int, filler: Any) -> NDArray[Any]:
    """An array with an entry for each sensor, after more sensors have appeared."""
    return values if len(values) >= length else np.append(values, np.full(length - len(values), filler))


def meaning(text: str) -> tuple[float | None, str | None]:
    """The number in a text, or else the text as a word. Neither for a bad reading."""
    try:
        return float(text), None
    except ValueError:
        return _formatted(" ".join(text.split()))


@lru_cache(10_000)
def _formatted(text: str) -> tuple[float | None, str | None]:
    """A number with a unit or a decimal comma, or else a word."""
    if text in ("", "Bad"):
        return None, None
    if not any(map(str.isdigit, text[:3])):
        return None, text
    column = Column("", pa.array([text], pa.large_string()), np.zeros(1, dtype=np.int64))
    try:
        values = as_readings(column, ".", ReadContext("", IngestSettings(), {}))
    except PlantwatchError:
        values = None
    return None if values is None else float(values[0]), None
