"""Our batched DTW against pyts, which is slow to import."""

import numpy as np
import pytest

from plantwatch.models.offline.reconstruction_errors import dtw


@pytest.mark.slow
@pytest.mark.parametrize(("n", "m"), [(2, 2), (11, 11), (7, 20), (20, 7)])
def test_dtw_agrees_with_pyts(n, m, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # compiling takes far longer than these few pairs
    from pyts.metrics import dtw as their_dtw

    random = np.random.default_rng(0)
    first, second = random.normal(size=(30, n)), random.normal(size=(30, m))
    theirs = [their_dtw(a, b) for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(dtw(first[:, :, None], second[:, :, None]), theirs)
