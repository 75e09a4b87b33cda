"""An EWMA control chart of the logarithm of the residuals' sum of squares. It gives every candidate's score."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Tensors
from plantwatch.models.scoring.scored import shares
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

SPANS, ROWS_PER_SPAN = (3, 10), 1000
LIMIT_FACTOR = 1.5  # the EWMA state's limit, in distances from the mean normal score to its 99th percentile

EwmaState = tuple[Floats, float]
"""The smoothed contributions, and the last score."""


@dataclass(frozen=True)
class ControlChart(ScoringStep):
    key = "chart"

    span: float
    """The EWMA's span in rows: each new row has the weight 1 / span."""
    median: float
    """The median sum of squares of normal rows."""
    mean: float
    """The mean score of normal rows, at which the EWMA starts."""
    limit: float
    """The upper limit of the EWMA state, so that an alarm closes soon after even a very large fault."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        if not inputs.charted:
            return None
        span = inputs.settings.memory
        if span == "auto":  # a longer span leaves fewer independent scores, and a threshold needs many
            span = round(float(np.clip(inputs.held_out_rows / ROWS_PER_SPAN, *SPANS)), 1)
        distances = np.square(inputs.seen).sum(axis=1)
        median = max(float(np.median(distances)), 0.1)
        unlimited = cls(span, median, float(np.log1p(distances / median).mean()), np.inf)
        scores = unlimited.chart(inputs.held_out, np.zeros((len(inputs.held_out), 1), dtype=bool), None)[0]
        centre, top = scores.mean(), np.quantile(scores, 0.99)
        return replace(unlimited, limit=float(centre + max(LIMIT_FACTOR * (top - centre), 0.1)))

    def run(self, block: Block, stream: EwmaState | None) -> EwmaState | None:
        if block.scorable.any():
            block.contributions[block.scorable], stream = self.chart(block.statistics, block.absent, stream)
        return stream

    def chart(self, standard: Floats, absent: Flags, stream: EwmaState | None) -> tuple[Floats, EwmaState]:
        """From standardised residuals to each sensor's contribution, [rows, sensors], and the next state."""
        from scipy.signal import lfilter  # slow to import

        sensors, keep, limit = absent.shape[1], 1 - 1 / self.span, self.limit
        squares = np.square(standard)
        levels = np.log1p(squares.sum(axis=1) / self.median)
        recent, score = stream or (np.full((1, sensors), keep * self.mean / sensors), self.mean)
        by_sensor = levels[:, None] * shares(np.where(absent, 0, squares[:, :sensors]))
        by_sensor, recent = lfilter([1 - keep], [1, -keep], by_sensor, axis=0, zi=recent)
        scores = []
        for level in ((1 - keep) * levels).tolist():
            score = level + keep * (score if score < limit else limit)
            scores.append(score)
        return np.array(scores)[:, None] * shares(by_sensor), (recent, score)

    @property
    def history_rows(self) -> int:
        return round(20 * self.span)

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return {"memory": self.span}, {"usual": np.array([self.median, self.mean, self.limit])}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(facts["memory"], *tensors["usual"].tolist())
