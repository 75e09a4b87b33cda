"""pyts, which Orion uses too, compiles for most of a minute whenever it is imported. None of that is timed."""

import os
from functools import partial

from benchmarks.rows import RESULTS


def keep_compiled_code() -> None:
    """Call before pyts is imported. Later runs then load the same machine code from a cache."""
    os.environ.setdefault("NUMBA_CACHE_DIR", str(RESULTS / "numba"))
    import numba

    numba.njit = partial(numba.njit, cache=True)  # type: ignore[assignment]
