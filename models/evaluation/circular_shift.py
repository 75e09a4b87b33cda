"""Circular-shift permutation test: do alarms meet the logged incidents more often than by chance?"""

import numpy as np

from plantwatch.models.core.arrays import Flags
from plantwatch.models.evaluation.metrics import Labels


def shift_p_value(alarm: Flags, truth: Labels) -> float:
    """The share of all circular shifts of `alarm` that put at least as many incident rows in alarm as it does.

    A shift keeps the number and the lengths of the alarms, so the test allows for autocorrelation, and ranking the
    shifts by these rows is ranking them by F1. The shift by zero is included. Uncounted rows are left out first.
    """
    counted = truth.faulty | truth.normal
    alarm, faulty = alarm[counted], truth.faulty[counted]
    if not faulty.any():
        return 1.0
    # The circular cross-correlation gives the hits of every shift at once.
    hits = np.fft.irfft(np.fft.rfft(faulty) * np.fft.rfft(alarm).conj(), len(alarm)).round()
    return float((hits >= hits[0]).mean())
