"""The control chart that gives every candidate's score: an EWMA beside a Shewhart chart (Lucas and Saccucci, 1990).

A row's magnitude is the logarithm of its residuals' sum of squares; for an ensemble, a weighted mean of its members'
magnitudes. Their EWMA finds small lasting faults, and the row's own magnitude finds short large ones. The score is
the higher of the two, so that one threshold serves both.

A sensor whose normal residuals have wide tails is scaled down first, if 500 held-out rows show that. The EWMA's
state has an upper limit, so an alarm closes soon after its fault. The Shewhart chart is scaled so that a magnitude
seen in one normal row of 200 scores as high as the EWMA's 99th percentile.

These did no better: averaging residuals before taking their distance (MEWMA); re-centring residuals in place of
readings; a gain that adapts for each sensor; higher norms than the sum of squares.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors, ewma
from plantwatch.models.scoring.outlying_stretch import OutlyingStretch
from plantwatch.models.scoring.scored import shares
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

SPANS, ROWS_PER_SPAN = (3, 10), 1000
LIMIT_FACTOR = 1.3  # the EWMA state's limit, in distances from the mean normal score to its 99th percentile
ROW_QUANTILE = 0.995  # of single rows' magnitudes: it scores at most as high as the EWMA's 99th percentile
GAUSSIAN_95 = 1.96
MIN_TAIL_ROWS = 500  # fewer rows say too little about a sensor's tails
MIN_MEDIAN, MIN_SPREAD = 0.1, 0.1  # for residuals that hardly move

EwmaState = tuple[Floats, float]
"""The smoothed contributions, and the last value of the EWMA."""


@dataclass(frozen=True)
class Magnitudes:
    """Turns each row's standardised residuals into one number, its magnitude: the log of their sum of squares."""

    starts: Ints
    """[views]: the first column of each view."""
    medians: Floats
    """[views]: the median sum of squares of normal rows."""
    weights: Floats
    """[views]: they sum to one. A view whose magnitude varies little on normal rows has a high weight."""
    tails: Floats
    """[columns], or [1] for all: divides a column whose normal values are wider than a standard Gaussian's."""

    @classmethod
    def of(cls, normal: Floats, starts: Ints) -> Self:
        """From the standardised residuals of normal rows that the detector did not learn from."""
        tails = np.ones(1)
        if len(normal) >= MIN_TAIL_ROWS:
            tails = np.maximum(np.quantile(np.abs(normal), 0.95, axis=0) / GAUSSIAN_95, 1)
        sums = np.add.reduceat(np.square(normal / tails), starts, axis=1)
        medians = np.maximum(np.median(sums, axis=0), MIN_MEDIAN)
        middle, high = np.quantile(np.log1p(sums / medians), [0.5, 0.95], axis=0)
        weights = 1 / np.maximum(high - middle, MIN_SPREAD)
        return cls(starts, medians, weights / weights.sum(), tails)

    def by_sensor(self, standard: Floats, absent: Flags) -> Floats:
        """Each sensor's part of each row's magnitude, [rows, sensors]."""
        parts, squared = np.zeros(absent.shape), np.square(standard / self.tails)
        views = [squared[:, start:stop] for start, stop in pairwise([*self.starts.tolist(), None])]
        for squares, median, weight in zip(views, self.medians, self.weights, strict=True):
            magnitude = weight * np.log1p(squares.sum(axis=1) / median)
            parts += magnitude[:, None] * shares(np.where(absent, 0, squares[:, : absent.shape[1]]))
        return parts


@dataclass(frozen=True)
class ControlChart(ScoringStep):
    key = "chart"

    magnitudes: Magnitudes
    span: float
    """The EWMA's span in rows: each new row has the weight 1 / span."""
    mean: float
    """The mean magnitude of normal rows, at which the EWMA starts."""
    limit: float = np.inf
    """The upper limit of the EWMA state, so that an alarm closes soon after even a very large fault."""
    row_offset: float = 0.0
    row_gain: float = 0.0
    """A row's own score is `row_offset + row_gain * magnitude`. Both are 0 in a monitor with the EWMA alone."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        if not inputs.charted:
            return None
        span = inputs.settings.memory
        if span == "auto":  # a longer span leaves fewer independent scores, and a threshold needs many
            span = round(float(np.clip(inputs.held_out_rows / ROWS_PER_SPAN, *SPANS)), 1)
        starts = np.array([view.columns.start for view in inputs.detector.views])
        step = cls.of(inputs.held_out, starts, span)
        inputs.scores = step.scores(inputs.held_out)
        return step

    @classmethod
    def of(cls, normal: Floats, starts: Ints, span: float) -> Self:
        """From standardised residuals of normal rows, [rows, columns], and the first column of each view."""
        magnitudes = Magnitudes.of(normal, starts)
        by_row = magnitudes.by_sensor(normal, np.zeros((len(normal), 1), dtype=bool))[:, 0]
        unlimited = cls(magnitudes, span, float(by_row.mean()))
        smoothed = OutlyingStretch.of(unlimited.scores(normal)).winsorised
        middle, top = np.quantile(smoothed, [0.5, 0.99]).tolist()
        row_middle, row_top = np.quantile(OutlyingStretch.of(by_row).winsorised, [0.5, ROW_QUANTILE]).tolist()
        gain = min(1.0, (top - middle) / max(row_top - row_middle, MIN_SPREAD))
        limit = smoothed.mean() + max(LIMIT_FACTOR * (top - smoothed.mean()), MIN_SPREAD)
        return replace(unlimited, limit=float(limit), row_offset=middle - gain * row_middle, row_gain=gain)

    def scores(self, standard: Floats) -> Floats:
        """The scores of one recording, without the sensors' contributions."""
        return self.chart(standard, np.zeros((len(standard), 1), dtype=bool), None)[0][:, 0]

    def run(self, block: Block, stream: EwmaState | None) -> EwmaState | None:
        if block.scorable.any():
            block.contributions[block.scorable], stream = self.chart(block.statistics, block.absent, stream)
        return stream

    def chart(self, standard: Floats, absent: Flags, stream: EwmaState | None) -> tuple[Floats, EwmaState]:
        """From standardised residuals to each sensor's contribution, [rows, sensors], and the next state."""
        keep, limit = 1 - 1 / self.span, self.limit
        by_sensor = self.magnitudes.by_sensor(standard, absent)
        magnitudes = by_sensor.sum(axis=1)
        recent, average = stream or (keep * self.mean * shares(1.0 - absent[:1]), self.mean)
        smoothed, recent = ewma(by_sensor, keep, recent)
        slow = []
        for magnitude in ((1 - keep) * magnitudes).tolist():
            average = magnitude + keep * (average if average < limit else limit)
            slow.append(average)
        fast = self.row_offset + self.row_gain * magnitudes
        parts = shares(np.where((fast > slow)[:, None], by_sensor, smoothed))
        return np.maximum(fast, slow)[:, None] * parts, (recent, average)

    @property
    def history_rows(self) -> int:
        return round(20 * self.span)

    def state(self) -> tuple[dict[str, Any], Tensors]:
        numbers = np.array([self.mean, self.limit, self.row_offset, self.row_gain])
        return {"memory": self.span}, {"numbers": numbers, **vars(self.magnitudes)}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        magnitudes = Magnitudes(*(tensors[name] for name in ("starts", "medians", "weights", "tails")))
        return cls(magnitudes, facts["memory"], *tensors["numbers"].tolist())
