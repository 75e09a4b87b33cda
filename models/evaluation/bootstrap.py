"""Paired block bootstrap of F1, to test whether one monitor is better than another."""

import math
from dataclasses import dataclass

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.metrics import Labels, row_metrics, threshold_for
from plantwatch.models.evaluation.scored_spans import ThresholdedScores

RESAMPLES = 1000
RANGE = (0.05, 0.95)


@dataclass(frozen=True)
class Comparison:
    """One monitor against another, on the span as recorded and in its resamples."""

    f1: float
    other_f1: float
    matched_f1: float
    """The other's F1 when its threshold gives the same false-alarm rate."""
    wins: float
    """The share of resamples with the higher F1, against the other at its own threshold."""
    matched_wins: float
    """The share of resamples with the higher F1, when the other's threshold gives the same false-alarm rate."""
    gain: tuple[float, float]
    """The 5th and 95th percentiles of the gain in F1 over the other at its own threshold."""

    @property
    def is_ahead(self) -> bool:
        """Whether F1 is higher in both comparisons, on the span as recorded."""
        return self.f1 > max(self.other_f1, self.matched_f1)

    def won(self, confidence: float) -> bool:
        """Whether F1 is higher in both comparisons, each in at least a share `confidence` of the resamples."""
        return min(self.wins, self.matched_wins) >= confidence


class Bootstrap:
    """Seeded block bootstrap of a span. Incidents are drawn whole. Normal rows are drawn separately, in blocks."""

    def __init__(self, truth: Labels, seed: int) -> None:
        self.truth = truth
        random = np.random.default_rng(seed)
        self._lengths = np.array([rows.stop - rows.start for rows in truth.incidents], dtype=np.int64)
        normal = int(truth.normal.sum())
        self._block_starts = np.arange(0, normal, max(1, math.isqrt(normal)))
        self._incident_draws = _draws(len(self._lengths), random)
        self._block_draws = _draws(len(self._block_starts), random)

    def f1(self, alarm: Flags) -> Floats:
        """F1 of `alarm` in each resample: [RESAMPLES]."""
        hits = np.add.reduceat(
            alarm[self.truth.faulty], np.cumsum(self._lengths) - self._lengths, dtype=float
        )
        hit_rows, faulty_rows = self._incident_draws @ hits, self._incident_draws @ self._lengths
        return 2 * hit_rows / np.maximum(1, hit_rows + faulty_rows + self._false_rows(alarm))

    def _false_rows(self, alarm: Flags) -> Floats:
        return self._block_draws @ np.add.reduceat(alarm[self.truth.normal], self._block_starts, dtype=float)

    def f1_range(self, alarm: Flags) -> tuple[float, float]:
        """The 5th and 95th percentiles of F1."""
        return _range(self.f1(alarm))

    def fpr_range(self, alarm: Flags) -> tuple[float, float]:
        """The 5th and 95th percentiles of the false-alarm rate."""
        return _range(self._false_rows(alarm) / np.maximum(1, self._false_rows(np.ones_like(alarm))))

    def compare(self, ours: ThresholdedScores, other: ThresholdedScores) -> Comparison:
        """Compare F1 twice: with `other` at its own threshold, and at the false-alarm rate of `ours`."""
        f1 = self.f1(ours.alarm)
        gains = f1 - self.f1(other.alarm)
        matched = _matched_alarms(other.scores, self.truth, int((ours.alarm & self.truth.normal).sum()))
        return Comparison(
            f1=row_metrics(ours.alarm, self.truth).f1,
            other_f1=row_metrics(other.alarm, self.truth).f1,
            matched_f1=max(row_metrics(alarm, self.truth).f1 for alarm in matched),
            wins=float((gains > 0).mean()),
            matched_wins=min(float((f1 > self.f1(alarm)).mean()) for alarm in matched),
            gain=_range(gains),
        )


def _range(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, RANGE).tolist()
    return low, high


def _draws(count: int, random: np.random.Generator) -> Floats:
    """How often each of `count` items is drawn in each resample: [RESAMPLES, count]."""
    if not count:
        return np.zeros((RESAMPLES, 0))
    return random.multinomial(count, np.full(count, 1 / count), size=RESAMPLES).astype(float)


def _matched_alarms(scores: Floats, truth: Labels, false_rows: int) -> list[Flags]:
    """The alarms at the lowest threshold that puts `false_rows` normal rows in alarm.

    If tied scores make that count impossible, the alarms at the nearest threshold on each side are returned.
    Otherwise a monitor whose score saturates would be compared with no alarms at all.
    """
    scores = np.where(np.isnan(scores), -np.inf, scores)
    threshold = threshold_for(scores, truth, false_rows)
    if (scores[truth.normal] > threshold).sum() == false_rows:
        return [scores > threshold]
    return [scores > threshold, scores >= threshold]
