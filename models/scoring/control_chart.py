"""The residual chart that all candidates share: standardise, compress, accumulate."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from plantwatch.models.core.arrays import Flags, Floats, Tensors
from plantwatch.models.core.durations import Length
from plantwatch.models.core.settings import Settings
from plantwatch.models.preprocessing.imputation import fill_from_others

MIN_NOISE = 1e-3  # of scaled residuals: standardising must not blow float32 rounding up into a score
MEMORIES, ROWS_PER_MEMORY = (3, 10), 1000
CARRIED = 1.5  # how far above normal the carried score may be, in distances from normal to its top 1%

EwmaState = tuple[Floats, float]
"""The sensors' recent shares, and the score."""


class ChartSettings(Settings):
    memory: Literal["auto"] | Annotated[float, Field(ge=1)] = "auto"
    """Rows over which evidence accumulates. More finds smaller shifts, but later. `auto` is 3 to 10: one for each 1,000 normal rows of calibration and validation."""  # noqa: E501
    changed_after: Literal["auto"] | Length = "auto"
    """How long a sensor must be off normal to count as changed for good; 0 for never. `auto` is 1,000 rows, but from 12 hours to 7 days, and at least 50 rows."""  # noqa: E501


@dataclass(frozen=True)
class ControlChart:
    rows: float
    """Over which evidence accumulates."""
    mean: Floats
    whitener: Floats
    """Takes each residual, less what the others say it should be, to a spread of one."""
    precision: Floats
    """The inverse covariance of the residuals, or the covariance if they are `crosschecked`."""
    usual: Floats
    """Of normal rows: the median squared distance, the mean compressed distance, and the most that is carried."""
    crosschecked: bool = False
    """Whether the detector has already held each sensor against the others."""

    @classmethod
    def fit(cls, evidence: Floats, floor: Floats, rows: float, crosschecked: bool = False) -> Self:
        """Learn from the evidence on normal rows, [rows, sensors + extras]; `floor` is per sensor."""
        count, columns = evidence.shape
        mean = evidence.mean(axis=0)
        covariance = (evidence - mean).T @ (evidence - mean) / count
        noise = np.maximum(np.pad(floor, (0, columns - len(floor))), MIN_NOISE)
        # With few rows per column, the smallest eigenvalues are luck.
        covariance += np.diag(noise**2 + (columns / count) ** 2 * np.diag(covariance))
        precision = covariance if crosschecked else _inverse(covariance)
        whitener = (np.eye(columns) if crosschecked else precision) / np.sqrt(np.diag(precision))
        distances = np.square((evidence - mean) @ whitener).sum(axis=1)
        median = max(float(np.median(distances)), 0.1)
        usual = np.array([median, np.log1p(distances / median).mean(), np.inf])
        return cls(rows, mean, whitener, precision, usual, crosschecked)

    def bounded(self, normal: Floats) -> Self:
        """With a bound on what is carried, so that an alarm closes soon after its fault, however large that was.

        `normal` is the standardised evidence on rows that the detector has not learnt from.
        """
        scores = self.run(normal, np.zeros((len(normal), 1), dtype=bool), None)[0][:, 0]
        centre, top = scores.mean(), np.quantile(scores, 0.99)
        bound = centre + max(CARRIED * (top - centre), 0.1)
        return replace(self, usual=np.array([*self.usual[:2], bound]))

    @cached_property
    def _covariance(self) -> Floats:
        return _inverse(self.precision)

    def standardise(self, evidence: Floats, absent: Flags) -> Floats:
        """[rows, sensors + extras]. An absent sensor adds nothing, neither itself nor through the others."""
        centred: Floats = evidence - self.mean
        if absent.any():
            columns = np.pad(absent, ((0, 0), (0, evidence.shape[1] - absent.shape[1])))
            if self.crosschecked:  # undo that, fill, and do it again
                centred = (
                    fill_from_others(centred @ self._covariance, columns, self.precision) @ self.precision
                )
            else:
                centred = fill_from_others(centred, columns, self.precision)
        return centred @ self.whitener

    def errors(self, standard: Floats) -> Floats:
        """Back in the units of the residuals: each less what the others say it should be."""
        return standard / np.sqrt(np.diag(self.precision))

    def run(self, standard: Floats, absent: Flags, state: EwmaState | None) -> tuple[Floats, EwmaState]:
        """Each sensor's part of the score, [rows, sensors], and the state to go on from."""
        from scipy.signal import lfilter  # slow to import

        sensors, keep = absent.shape[1], 1 - 1 / self.rows
        median, mean, bound = self.usual.tolist()
        squares = np.square(standard)
        levels = np.log1p(squares.sum(axis=1) / median)
        recent, score = state or (np.full((1, sensors), keep * mean / sensors), mean)
        contributions = levels[:, None] * shares(np.where(absent, 0, squares[:, :sensors]))
        contributions, recent = lfilter([1 - keep], [1, -keep], contributions, axis=0, zi=recent)
        scores = []
        for level in ((1 - keep) * levels).tolist():
            score = level + keep * (score if score < bound else bound)
            scores.append(score)
        return np.array(scores)[:, None] * shares(contributions), (recent, score)

    @property
    def memory(self) -> int:
        return round(20 * self.rows)

    def state(self) -> tuple[dict[str, Any], Tensors]:
        tensors = {name: getattr(self, name) for name in ("mean", "whitener", "precision", "usual")}
        return {"memory": self.rows, "crosschecked": self.crosschecked}, tensors

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        if "precision" not in tensors:  # format 1: a symmetric whitener, and no bound
            whitener, usual = tensors["whitener"], np.append(tensors["usual"], np.inf)
            tensors = tensors | {"precision": whitener @ whitener.T, "usual": usual}
        return cls(facts["memory"], **tensors, crosschecked=facts.get("crosschecked", False))


def accumulated_rows(settings: ChartSettings, normal_rows: int) -> float:
    """Averages over more rows are fewer, and a threshold needs many."""
    if settings.memory != "auto":
        return settings.memory
    return round(float(np.clip(normal_rows / ROWS_PER_MEMORY, *MEMORIES)), 1)


def shares(weights: Floats) -> Floats:
    """Each row as fractions that sum to one; equal ones where the row is all zero."""
    weights = weights + 1e-30
    return weights / weights.sum(axis=1, keepdims=True)


def _inverse(matrix: Floats) -> Floats:
    """By way of correlations, since the columns differ in size by many orders."""
    sizes = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.linalg.inv(matrix / sizes) / sizes
