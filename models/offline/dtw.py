"""Dynamic time warping of many pairs of series at once."""

import numpy as np

from plantwatch.models.core.arrays import Floats

BATCH_CELLS = 2**15  # so that a batch's diagonals stay in the processor's cache


def dtw(first: Floats, second: Floats) -> Floats:
    """Return the DTW distance, [pairs], between [pairs, n, sensors] and [pairs, m, sensors].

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
