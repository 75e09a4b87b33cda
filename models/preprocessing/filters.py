"""Causal denoising and detrending. Each filter starts in steady state at its first reading."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage, signal

from plantwatch.models.core.arrays import Floats

Filter = Callable[[Floats, Floats | None], tuple[Floats, Floats]]
"""Takes [rows, sensors] and the state that it last returned."""


def denoiser(method: str, rows: int) -> Filter:
    if method == "median":
        return partial(_running_median, rows)
    if method == "mean":
        return partial(_linear, np.full(rows, 1 / rows), np.ones(1))
    return partial(_linear, *signal.butter(2, 1 / rows))


def detrender(method: str, rows: int) -> Filter:
    if method == "difference":
        return partial(_linear, np.array([1.0, -1.0]), np.ones(1))
    if method == "linear":  # the reading minus the end of a line fitted to the last `rows` readings
        line = signal.savgol_coeffs(rows, 1, pos=rows - 1, use="dot")[::-1]
        return partial(_linear, signal.unit_impulse(rows) - line, np.ones(1))
    keep = 1 - 1 / rows  # the reading minus its exponentially weighted mean
    return partial(_linear, np.array([keep, -keep]), np.array([1, -keep]))


def _linear(top: Floats, bottom: Floats, values: Floats, state: Floats | None) -> tuple[Floats, Floats]:
    if state is None:
        steady = signal.lfilter_zi(top, bottom) if len(bottom) > 1 else np.cumsum(top[:0:-1])[::-1]
        state = np.outer(steady, values[0])
    return signal.lfilter(top, bottom, values, axis=0, zi=state)


def _running_median(rows: int, values: Floats, state: Floats | None) -> tuple[Floats, Floats]:
    joined = np.concatenate([np.tile(values[0], (rows - 1, 1)) if state is None else state, values])
    middles = [
        ndimage.rank_filter(joined, rank, size=(rows, 1), origin=((rows - 1) // 2, 0))
        for rank in {(rows - 1) // 2, rows // 2}
    ]
    return np.mean(middles, axis=0)[rows - 1 :], joined[1 - rows :].copy()
