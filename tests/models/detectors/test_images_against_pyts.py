"""Our batched images against pyts, which is slow to import."""

import numpy as np
import pytest
import torch

from plantwatch.models.detectors.t2ivae.network import as_images


@pytest.mark.slow
def test_the_images_match_pyts(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # compiling takes far longer than running
    from pyts.image import GramianAngularField, RecurrencePlot

    series = np.random.default_rng(0).normal(size=(5, 64))
    theirs = np.stack([GramianAngularField().transform(series), RecurrencePlot().transform(series)], axis=1)
    np.testing.assert_allclose(as_images(torch.tensor(series)), theirs, atol=1e-6)
