"""TadGAN's errors between a whole recording and its reconstruction (Geiger et al., sections 4 and 5.2).

All of them use later rows, so they serve only the offline scores, which the manual marks `as published`.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from plantwatch.models.core.arrays import Floats, Ints

BATCH_CELLS = 2**15  # so that a batch's diagonals stay in the processor's cache


def mean_of_windows(batches: Iterable[Floats], shape: tuple[int, ...], starts: Ints | None = None) -> Floats:
    """Average overlapping windows into one value per row.

    `batches` hold the windows in order: those that begin at the rows `starts`, or else every window of a recording.
    """
    total, count, done = np.zeros(shape), np.zeros((shape[0], 1)), 0
    starts = np.arange(shape[0]) if starts is None else starts
    for batch in batches:
        for tick in range(batch.shape[1]):
            rows = starts[done : done + len(batch)] + tick
            total[rows] += batch[:, tick]
            count[rows] += 1
        done += len(batch)
    return total / count


def median_of_windows(values: Floats, length: int) -> Floats:
    """Take one value per window, [windows]. Return the median over the windows that hold each row, [rows]."""
    padded = pd.Series(np.pad(values.astype(float), (0, length - 1), constant_values=np.nan))
    return padded.rolling(length, min_periods=1).median().to_numpy()


def point_error(values: Floats, rebuilt: Floats) -> Floats:
    """The Euclidean distance, [rows], between readings and their reconstruction, each [rows, sensors]."""
    return np.linalg.norm(values - rebuilt, axis=1)


def area_error(values: Floats, rebuilt: Floats, reach: int) -> Floats:
    """The mean signed area between the curves within `reach` rows, by the trapezoidal rule (section 4.1.2)."""
    weights = np.convolve(np.ones(2 * reach), [0.5, 0.5]) / (2 * reach)
    areas = np.einsum("rts,t->rs", _around(values - rebuilt, reach), weights)
    return np.linalg.norm(areas, axis=1)


def dtw_error(values: Floats, rebuilt: Floats, reach: int) -> Floats:
    """The DTW distance between the curves within `reach` rows (section 4.1.1)."""
    return dtw(_around(values, reach), _around(rebuilt, reach))


def dtw(first: Floats, second: Floats) -> Floats:
    """Return the dynamic time warping distance, [pairs], between [pairs, n, sensors] and [pairs, m, sensors].

    It is the square root of the smallest sum of squared distances along a warping path. All sensors share the path.
    """
    size = max(64, BATCH_CELLS // (first.shape[1] * first.shape[2]))
    sums = [_path_costs(first[at : at + size], second[at : at + size]) for at in range(0, len(first), size)]
    return np.sqrt(np.concatenate([np.empty(0), *sums]))


def _path_costs(first: Floats, second: Floats) -> Floats:
    """Fills the table by anti-diagonals, each of which needs only the two before it."""
    pairs, n, m = len(first), first.shape[1], second.shape[1]
    # [ticks, sensors, pairs]. With `second` reversed, a diagonal's ticks are a plain slice of each.
    forward, backward = (np.ascontiguousarray(side.transpose(1, 2, 0)) for side in (first, second[:, ::-1]))
    older, last = np.full((2, n + 1, pairs), np.inf)  # entry i + 1 lies in row i of the table
    older[0] = 0
    for diagonal in range(n + m - 1):
        low, high = max(0, diagonal - m + 1), min(n, diagonal + 1)
        shift = m - 1 - diagonal
        gaps = forward[low:high] - backward[low + shift : high + shift]
        before = np.minimum(np.minimum(last[low:high], last[low + 1 : high + 1]), older[low:high])
        older[low] = np.inf
        older[low + 1 : high + 1] = before + np.einsum("tsp,tsp->tp", gaps, gaps)
        older, last = last, older
    return last[n]


def _around(values: Floats, reach: int) -> Floats:
    """A view of each row's neighbourhood, [rows, 2 × reach + 1, sensors]. Edge rows are repeated as padding."""
    padded = np.pad(values, ((reach, reach), (0, 0)), mode="edge")
    return sliding_window_view(padded, 2 * reach + 1, axis=0).transpose(0, 2, 1)


def smoothed(scores: Floats, share: float) -> Floats:
    """A centred moving mean over about this share of the rows. NaN stays NaN."""
    width = 2 * int(share * len(scores) / 2) + 1
    means = pd.Series(scores).rolling(width, center=True, min_periods=1).mean().to_numpy()
    return np.where(np.isnan(scores), np.nan, means)


def interquartile_mean(values: Floats) -> float:
    """The mean of the middle half."""
    quarter = len(values) // 4
    return float(np.sort(values)[quarter : len(values) - quarter].mean())
