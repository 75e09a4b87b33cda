"""What a monitor found in a stretch of rows, and the sensors that contributed most."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from plantwatch.models.cleaning.cleaner import RowState
from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors

LEVEL_SHIFT, FREEZE, STATE, ABSORBED = "level_shift", "freeze", "state", "absorbed"
EVENTS = (LEVEL_SHIFT, FREEZE)
"""The marks that are true only in the row where something begins. Others stay as they are through a short gap."""
MAX_SENSORS = 5
MIN_SHARE = 0.2  # of the likeliest sensor's contribution; smaller ones are noise


@dataclass(frozen=True)
class Scored:
    """Results by row. The first three fields are [rows, sensors]."""

    contributions: Floats
    """Each sensor's part of the score. NaN in rows without a score."""
    residuals: Floats
    """The detector's output."""
    expected: Floats
    """The readings that the monitor expected, in the sensors' own units."""
    marks: Tensors
    """Extra arrays by name, with one entry per row, that steps add: for example `level_shift` or `state`."""

    @classmethod
    def blank(cls, rows: int, sensors: int) -> Self:
        """Rows without a score."""
        contributions, residuals, expected = np.full((3, rows, sensors), np.nan)
        return cls(contributions, residuals, expected, {})

    @property
    def score(self) -> Floats:
        return self.contributions.sum(axis=1)

    @property
    def changed(self) -> Flags:
        """The rows at which a lasting level shift was accepted."""
        return self.flags(LEVEL_SHIFT)

    def states(self, readings: Floats) -> list[str]:
        """Why each row has no score, or "" where it has one. `readings` are the raw rows, [rows, sensors]."""
        known = self.marks.get(STATE, np.zeros(len(readings), dtype=np.int8))
        others = np.where(np.isnan(readings).mean(axis=1) > 0.5, RowState.MISSING, RowState.WARMING_UP)
        states = np.where(np.isnan(self.score) & (known == RowState.SCORED), others, known)
        return np.array([state.word for state in RowState], dtype=object)[states].tolist()

    def flags(self, mark: str) -> Flags:
        """A mark that is true or false for each row. All false if no step sets it."""
        return self.marks[mark] if mark in self.marks else np.zeros(len(self.contributions), dtype=bool)

    @classmethod
    def joined(cls, pieces: Sequence["Scored"]) -> Self:
        """Results of one monitor, end to end. A mark that a piece lacks is NaN there, or false."""
        pieces = [piece for piece in pieces if len(piece.contributions)] or pieces[:1]
        marks = {name: mark for piece in pieces for name, mark in piece.marks.items()}
        return cls(
            np.concatenate([piece.contributions for piece in pieces]),
            np.concatenate([piece.residuals for piece in pieces]),
            np.concatenate([piece.expected for piece in pieces]),
            {
                name: np.concatenate([piece._mark(name, like) for piece in pieces])
                for name, like in marks.items()
            },
        )

    def _mark(self, name: str, like: NDArray[Any]) -> NDArray[Any]:
        if name in self.marks:
            return self.marks[name]
        shape = (len(self.contributions), *like.shape[1:])
        return np.full(shape, np.nan if like.dtype.kind == "f" else 0, dtype=like.dtype)

    def take(self, rows: Ints) -> "Scored":
        marks = {name: mark[rows] for name, mark in self.marks.items()}
        return Scored(self.contributions[rows], self.residuals[rows], self.expected[rows], marks)


def shares(weights: Floats) -> Floats:
    """Each row as fractions that sum to one. A row of zeros gets equal fractions."""
    weights = weights + 1e-30
    return weights / weights.sum(axis=1, keepdims=True)


def top_sensors(contributions: Floats, sensors: Sequence[str], count: int) -> pd.Series:
    """The `count` sensors that contribute most to these rows' scores, with their shares, largest first."""
    total = shares(np.nansum(contributions, axis=0, keepdims=True))[0]
    top = np.argsort(-total, kind="stable")[:count]
    return pd.Series(total[top], index=[sensors[each] for each in top], name="share")


def likely_causes(contributions: Floats, sensors: Sequence[str]) -> list[str]:
    """The few sensors to look at for these rows, the likeliest first."""
    top = top_sensors(contributions, sensors, MAX_SENSORS)
    return [name for name, share in top.items() if share >= MIN_SHARE * top.iloc[0]]
