"""Choosing thresholds from the scores of normal rows.

A plain quantile of a few weeks' scores is exceeded far more often later, because scores are autocorrelated and
plants drift. So a threshold that does not follow the plant is raised by two standard errors, which are measured
between eight blocks of time. A steady plant gets no margin. A threshold needs about three separate excursions above
it; with fewer, a warning says how much data the rate would need.

These did no better: the highest of the blocks' thresholds; a margin from leaving one block out; a margin on a
threshold that follows; letting it fall below its calibrated value.
"""

import numpy as np

from plantwatch.models.core.arrays import Floats

STANDARD_RATES = (0.1, 0.05, 0.01)
BLOCKS, MIN_OVER = 8, 10
ROUNDING = 1e-5  # a score that ties with the threshold must not alarm because of its last digit


def fixed_rate(normal_scores: Floats, rate: float) -> float:
    """The lowest threshold that at most a share `rate` of the scores exceed."""
    threshold = float(np.quantile(normal_scores, 1 - rate, method="higher"))
    return threshold + ROUNDING * abs(threshold)


def with_margin(threshold: float, scores: Floats, rate: float, margin: float) -> float:
    """The threshold for `rate`, plus `margin` standard errors.

    It never lies above the highest normal score, since that could silence a bounded statistic such as CUSUM.
    """
    return min(threshold + margin * _standard_error(scores, rate), fixed_rate(scores, 0))


def threshold_for_budget(scores: Floats, alarms: float, merge_rows: int) -> float:
    """The lowest threshold such that it, and every higher one, gives at most `alarms` separate alarms."""
    from scipy.ndimage import maximum_filter1d  # slow to import

    # A row opens an alarm if its score is over the threshold, and the `merge_rows + 1` scores before it are not.
    size = merge_rows + 1
    recent = maximum_filter1d(scores, size, mode="constant", cval=-np.inf, origin=(size - 1) // 2)
    before = np.append(-np.inf, recent[:-1])
    lows, highs = np.sort(before[scores > before]), np.sort(scores[scores > before])
    thresholds = np.sort(scores)
    opened = np.searchsorted(lows, thresholds, "right") - np.searchsorted(highs, thresholds, "right")
    too_low = thresholds[opened > alarms]
    return fixed_rate(thresholds[thresholds > too_low[-1]][:1], 0) if len(too_low) else -np.inf


def _standard_error(scores: Floats, rate: float) -> float:
    """The standard error that autocorrelation and a wandering plant add to a threshold.

    It is the spread of the thresholds of blocks of time, minus what independent scores would explain. The spread is
    a median absolute deviation, so an unlogged incident in one block adds nothing.
    """
    # A short block cannot estimate an extreme quantile, so use a higher rate if needed.
    rate = min(0.25, max(rate, MIN_OVER * BLOCKS / len(scores)))
    blocks = np.array([np.quantile(block, 1 - rate) for block in np.array_split(scores, BLOCKS)])
    found = (1.4826 * np.median(np.abs(blocks - np.median(blocks)))) ** 2 / BLOCKS
    chance = (rate * (1 - rate) / len(scores)) ** 0.5
    low, high = np.quantile(scores, [1 - rate - chance, 1 - rate + chance])
    return float(np.sqrt(max(0, found - ((high - low) / 2) ** 2)))


def effective_sample_size(scores: Floats) -> int:
    """Effective sample size, from the mean run length above the 90th percentile."""
    high = scores > np.quantile(scores, 0.9)
    runs = np.count_nonzero(np.diff(high, prepend=False) & high)
    return int(min(len(scores), len(scores) * runs / (0.9 * high.sum()))) if runs else len(scores)
