"""The readings of one file, before they are merged with others and put on the time grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from plantwatch.models.timeseries.history import History


@dataclass(frozen=True)
class Table:
    """The readings and labels of one or more files, with the reader's notes, warnings and decisions."""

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
    """How the file was read, as JSON values. Passed as `remembered`, they resolve ambiguities in other files."""

    guessed: tuple[str, ...] = ()
    """The keys of decisions that had to be guessed. Other files of the plant may resolve them."""

    spoilt: pd.DataFrame | None = None
    """True where a reading is NaN because it was logged as bad, rather than not logged. None if nowhere."""

    sparse: bool = False
    """Whether each tag has its own times (a tall file), so that NaN may only mean that its value did not change."""

    on_change: bool = False
    """Whether it is known that each reading stands until the sensor's next."""

    @property
    def timed(self) -> bool:
        return isinstance(self.readings.index, pd.DatetimeIndex)

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Return the table with its sensors renamed from the keys of `names` to its values."""
        spoilt = None if self.spoilt is None else self.spoilt.rename(columns=names)
        return replace(self, readings=self.readings.rename(columns=names), spoilt=spoilt)


@dataclass(frozen=True)
class LayoutData:
    """The result of reading a layout's files: tables, or a finished history."""

    tables: Sequence[Table] = ()
    """In order. They are merged and put on a grid like any other."""

    history: History | None = None

    splits: dict[str, int] = field(default_factory=dict)
    """The rows at which `calibration`, `validation` and `test` start, where the data set has its own."""
