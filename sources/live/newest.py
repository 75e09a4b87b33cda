"""How far a source has got, when a few of its times may be wildly wrong."""

import time
from collections.abc import Iterable

import numpy as np

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.exports.times.timestamps import DAY, MINUTE

MAX_STRAYS = 3


def nearness(distinct: Ints) -> int:
    """The distance, in microseconds, beyond which a time stands apart from these sorted times."""
    gaps = np.diff(distinct)
    return max(MINUTE, 20 * int(np.quantile(gaps, 0.25, method="lower"))) if len(gaps) > 1 else MINUTE


def newest_trusted(times: Iterable[int]) -> int:
    """The newest of `times`, in microseconds, but for those that stand apart and are few or lie in the future.

    To go on from a wrong time in 2099 would miss every real reading. To go on from too early a time only repeats some.
    """
    distinct = np.unique(times if isinstance(times, np.ndarray) else np.fromiter(times, np.int64))
    gaps, end, near = np.diff(distinct), len(distinct), nearness(distinct)
    for start in (np.flatnonzero(gaps > near) + 1)[::-1]:
        if end - start > MAX_STRAYS and distinct[start] < time.time() * 1e6 + DAY:
            break
        end = start
    return int(distinct[end - 1])
