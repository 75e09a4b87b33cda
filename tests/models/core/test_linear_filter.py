import numpy as np
import pytest

from plantwatch.models.core.linear_filter import ewma, row_by_row, with_scipy


@pytest.mark.parametrize("shape", [(2,), (5,), (2, 3), (6, 3)])
def test_the_loop_gives_what_scipy_does(shape):
    random = np.random.default_rng(0)
    b, a = random.uniform(-0.2, 0.2, (2, *shape))
    a[0] = 1
    given = b, a, random.normal(size=(50, 3)), random.normal(size=(shape[0] - 1, 3))
    for ours, theirs in zip(row_by_row(*given), with_scipy(*given), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-13)


def test_an_ewma_worked_by_hand():
    averages, delays = ewma(np.array([[8.0], [0.0]]), 0.75, np.array([[0.75 * 4]]))
    assert (averages.ravel().tolist(), delays.item()) == ([5, 3.75], 0.75 * 3.75)
