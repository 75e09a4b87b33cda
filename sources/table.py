"""One file as understood, before it is merged with others and put on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from plantwatch.models.timeseries.history import History


@dataclass(frozen=True)
class Table:
    readings: pd.DataFrame
    """One float64 column per sensor; NaN is a missing reading. The index is named `time`. It holds rising
    times (in UTC if they have a zone), or row numbers where the file has no times."""

    labels: pd.Series | None = None
    """The same index: NORMAL, INCIDENT or UNKNOWN. None where the file has no labels."""

    name: str = ""
    """The file, as messages name it."""

    notes: tuple[str, ...] = ()
    """What was decided or left out, in sentences."""

    warnings: tuple[str, ...] = ()
    """What may be wrong with the file."""

    decisions: dict[str, Any] = field(default_factory=dict)
    """How the file was read, fit for JSON. Given back as `remembered`, it settles what other files leave open."""

    guessed: tuple[str, ...] = ()
    """The decisions that the file left open. Other files of the plant may settle them."""

    spoilt: pd.DataFrame | None = None
    """True where a reading is NaN because it was logged as bad, rather than not logged. None if nowhere."""

    sparse: bool = False
    """Whether each tag has its own times, so that a NaN may only mean that it had nothing new to say."""

    @property
    def timed(self) -> bool:
        return isinstance(self.readings.index, pd.DatetimeIndex)


@dataclass(frozen=True)
class LayoutData:
    """What a layout makes of its files: tables, or a finished history."""

    tables: Sequence[Table] = ()
    """In order. They are merged and put on a grid like any other."""

    history: History | None = None

    splits: dict[str, int] = field(default_factory=dict)
    """The rows at which `calibration`, `validation` and `test` start, where the data set has its own."""
