"""Circular-shift permutation test: do alarms meet the logged incidents more often than by chance?

The shift test moves the alarms round the span by every possible number of rows. It passes if at most 5% of these
circular shifts put as many incident rows in alarm as the real alarms do. The 5% is shared among the candidates: a
shift also counts if it ranks as high for any other candidate (the minimum-p method of Westfall and Young).
"""

from collections.abc import Sequence

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.metrics import Labels


def shift_p_value(alarm: Flags, truth: Labels, rivals: Sequence[Flags] = ()) -> float:
    """The share of all circular shifts of `alarm` that put at least as many incident rows in alarm as it does.

    A shift keeps the number and the lengths of the alarms, so the test allows for autocorrelation, and ranking the
    shifts by these rows is ranking them by F1. The shift by zero is included. Uncounted rows are left out first.

    `rivals` are the alarms of the other monitors that are being tested. A shift then also counts if it ranks as high
    for any of them (Westfall and Young, 1993), so that all share one level of significance.
    """
    if not truth.faulty.any():
        return 1.0
    ranks = [_p_value_of_each_shift(each, truth) for each in (alarm, *rivals)]
    return float((np.min(ranks, axis=0) <= ranks[0][0]).mean())


def _p_value_of_each_shift(alarm: Flags, truth: Labels) -> Floats:
    counted = truth.faulty | truth.normal
    alarm, faulty = alarm[counted], truth.faulty[counted]
    # The circular cross-correlation gives the hits of every shift at once.
    hits = np.fft.irfft(np.fft.rfft(faulty) * np.fft.rfft(alarm).conj(), len(alarm)).round().astype(np.int64)
    at_least = np.cumsum(np.bincount(hits)[::-1])[::-1]
    return at_least[hits] / len(hits)
