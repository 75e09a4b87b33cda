"""The search for a window's latent, by which MAD-GAN and TAnoGAN score."""

import numpy as np
import pytest
import torch

from tests.models.detectors.test_reconstructors import untrained

pytestmark = pytest.mark.parametrize("name", ["madgan", "tanogan"])


@pytest.mark.parametrize("steps", [10, 100])
def test_a_window_is_judged_alike_alone_and_in_a_batch(name, steps):
    detector = untrained(name, 8, hidden=64, latent=15, search_steps=steps)
    with torch.no_grad():
        for weight in detector.network.parameters():
            weight *= 10  # as steep as long training makes it, so that the search magnifies rounding
    windows = np.random.default_rng(0).normal(size=(6, 4, 8))
    alone = np.concatenate([detector.judge(window[None]) for window in windows])
    np.testing.assert_allclose(alone, detector.judge(windows), rtol=1e-4, atol=1e-5)


def test_more_steps_leave_a_smaller_residual(name):
    def residual(steps):
        detector = untrained(name, 8, search_steps=steps)
        with torch.no_grad():
            windows = detector.network.generator(torch.randn(16, 4, 4)).numpy()
        return np.abs(windows - detector.inspect(windows)["reconstruction"]).mean()

    assert residual(0) > residual(2) > residual(20)
