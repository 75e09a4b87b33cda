import numpy as np
import pytest
from scipy.signal import lfilter

from plantwatch.models.core.arrays import ewma


@pytest.mark.parametrize(("rows", "keep"), [(1, 0.9), (33, 0.9), (50, 0), (5000, 0.5), (5000, 0.998)])
def test_the_ewma_is_scipys_linear_filter(rows, keep):
    values, carried = np.split(np.random.default_rng(0).normal(size=(rows + 1, 3)), [rows])
    expected = lfilter([1 - keep, 0], [1, -keep], values, axis=0, zi=carried)
    for ours, theirs in zip(ewma(values, keep, carried), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-14)


def test_an_ewma_worked_by_hand():
    averages, carried = ewma(np.array([[8.0], [0.0]]), 0.75, np.array([[0.75 * 4]]))
    assert (averages.ravel().tolist(), carried.item()) == ([5, 3.75], 0.75 * 3.75)
