"""Names for array types, rows of large arrays, runs of equal values, and the EWMA."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Tensors = dict[str, NDArray[Any]]
SavedState = dict[str, tuple[dict[str, Any], Tensors]]
"""For each component of a monitor, by name: its JSON values and its tensors."""
Reader = Callable[[Ints], Floats]
"""Takes increasing row numbers, and returns the readings of those rows."""

CHUNK_CELLS = 2**18  # readings that are worked on at a time: they and their copies fit the processor's cache


def rows_of(values: Floats, keep: Flags) -> Floats:
    """A copy of the rows in `keep`, with each column in one piece of memory. It makes no second copy on the way."""
    kept = np.empty((np.count_nonzero(keep), values.shape[1]), values.dtype, order="F")
    size, done = max(1, CHUNK_CELLS // values.shape[1]), 0
    for start in range(0, len(values), size):
        chunk = values[start : start + size][keep[start : start + size]]
        kept[done : done + len(chunk)] = chunk
        done += len(chunk)
    return kept


def stretches(values: NDArray[Any]) -> list[slice]:
    """One slice for each run of equal values."""
    if not len(values):
        return []
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def episodes(flags: Flags, recording: Ints | None = None) -> list[slice]:
    """One slice for each run of true flags. A run also ends where its recording does."""
    keys = flags if recording is None else np.where(flags, recording, -1)
    return [rows for rows in stretches(keys) if flags[rows.start]]


def run_lengths(flags: Flags, before: Ints | int) -> Ints:
    """For each row of [rows] or [rows, columns], how many in a row have been true, counting `before` earlier ones."""
    rows = np.arange(len(flags)).reshape(-1, *[1] * (flags.ndim - 1))
    return rows - np.maximum.accumulate(np.where(flags, -1 - before, rows))


def ewma(values: Floats, keep: float, carried: Floats) -> tuple[Floats, Floats]:
    """The exponentially weighted moving average of each column of [rows, columns], and what to carry to later rows.

    `carried`, [1, columns], is `keep` times the average before the first row. Each pass doubles the rows that are
    summed (a prefix scan). `scipy.signal.lfilter` would add half a second and 60 MB to every command that scores.
    """
    averages, lag = (1 - keep) * values, 1
    averages[:1] += carried
    while lag < len(values) and keep**lag > 1e-30:
        averages[lag:] += keep**lag * averages[:-lag]
        lag *= 2
    return averages, keep * averages[-1:]
