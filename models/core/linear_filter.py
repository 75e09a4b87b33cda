"""Recursive linear filters, as `scipy.signal.lfilter` computes them.

Importing scipy.signal takes longer than scoring a day's readings. So rows are filtered one by one until that has cost
about as much as the import. Both ways do the same arithmetic in the same order.
"""

import sys

import numpy as np

from plantwatch.models.core.arrays import Floats

FEW_ROWS = 8  # for these, a loop over the rows is no slower than scipy
_rows_until_import = 40_000


def linear_filter(b: Floats, a: Floats, values: Floats, delays: Floats) -> tuple[Floats, Floats]:
    """Filter each column of `values`, [rows, columns]. Returns the output, and the `delays` after the last row.

    The coefficients `b` and `a` are [order + 1] or [order + 1, columns], with `a[0]` = 1. `delays` is [order, columns].
    """
    global _rows_until_import
    if len(values) > FEW_ROWS:
        _rows_until_import -= len(values)
        if _rows_until_import < 0 or "scipy.signal" in sys.modules:
            return with_scipy(b, a, values, delays)
    return row_by_row(b, a, values, delays)


def ewma(values: Floats, keep: float, delays: Floats) -> tuple[Floats, Floats]:
    """The exponentially weighted moving average. `delays`, [1, columns], is `keep` times the previous average."""
    return linear_filter(np.array([1 - keep, 0]), np.array([1, -keep]), values, delays)


def row_by_row(b: Floats, a: Floats, values: Floats, delays: Floats) -> tuple[Floats, Floats]:
    """The transposed direct form II."""
    b, a = b.reshape(len(b), -1), a.reshape(len(a), -1)
    output, state = np.empty(values.shape), np.vstack([delays, np.zeros(values.shape[1])])
    for row, value in enumerate(values):
        output[row] = state[0] + b[0] * value
        state[:-1] = state[1:] + b[1:] * value - a[1:] * output[row]
    return output, state[:-1]


def with_scipy(b: Floats, a: Floats, values: Floats, delays: Floats) -> tuple[Floats, Floats]:
    from scipy.signal import lfilter

    if b.ndim == 1:
        output, delays = lfilter(b, a, values, axis=0, zi=delays)
        return output, delays
    output, delays = np.empty(values.shape), delays.copy()
    for column, series in enumerate(values.T):
        output[:, column], delays[:, column] = lfilter(
            b[:, column], a[:, column], series, zi=delays[:, column]
        )
    return output, delays
