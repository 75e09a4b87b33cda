"""SoftDTW against its definition, its limit and its own finite differences."""

import numpy as np
import pytest
import torch

from plantwatch.models.detectors import DETECTORS
from plantwatch.models.detectors.beatgan.soft_dtw import soft_dtw, soft_dtw_loss
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.offline.reconstruction_errors import dtw


def series(ticks, seed):
    return torch.from_numpy(np.random.default_rng(seed).normal(size=(3, ticks, 2)))


def test_it_is_the_soft_minimum_over_all_paths():
    first, second = torch.tensor([[[0.0], [2.0]]]), torch.tensor([[[1.0], [4.0]]])
    paths = np.array([1 + 4, 1 + 16 + 4, 1 + 1 + 4])  # straight across, and round each corner
    assert soft_dtw(first, second, 2.0).item() == pytest.approx(-2 * np.log(np.exp(-paths / 2).sum()))


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 4), (4, 1), (2, 2), (9, 5), (6, 11)])
def test_it_tends_to_dtw(n, m):
    first, second = series(n, 0), series(m, 1)
    np.testing.assert_allclose(
        soft_dtw(first, second, 1e-6), dtw(first.numpy(), second.numpy()) ** 2, atol=1e-4
    )


def test_gradients_match_finite_differences():
    first, second = series(4, 0).requires_grad_(), series(3, 1).requires_grad_()
    assert torch.autograd.gradcheck(lambda a, b: soft_dtw(a, b, 0.5), (first, second))
    assert torch.autograd.gradcheck(lambda a: soft_dtw_loss(a, series(4, 2), 0.5), (first,))


def test_the_loss_is_least_at_equality_though_plain_soft_dtw_is_not():
    wanted = 0.3 * series(8, 0)
    assert (soft_dtw(0.9 * wanted, wanted, 1.0) < soft_dtw(wanted, wanted, 1.0)).all()
    found = wanted.clone().requires_grad_()
    loss = soft_dtw_loss(found, wanted, 1.0)
    loss.backward()
    assert loss.item() == pytest.approx(0, abs=1e-12)
    assert found.grad.abs().max() < 1e-12
    assert soft_dtw_loss(0.9 * wanted, wanted, 1.0) > 0


def test_the_loss_forgives_a_delay_and_not_an_offset():
    pulse = torch.zeros(1, 20, 1)
    pulse[0, 8:11] = 1
    assert soft_dtw_loss(pulse.roll(3, 1), pulse, 0.01) < 0.01  # the mean squared error is 0.3
    assert soft_dtw_loss(pulse + 0.2, pulse, 1e-4).item() == pytest.approx(0.04, abs=1e-3)


@pytest.mark.parametrize("name", ["beatgan", "beatgan_rnn"])
def test_either_term_of_beatgan_can_use_it(name):
    def losses(device="cpu", **settings):
        torch.manual_seed(0)
        detector = DETECTORS[name](detector_settings(name, "quick", {"soft_dtw_gamma": 20} | settings), 2)
        detector.network = detector.build().to(device)
        batch = torch.randn(4, detector.settings.window, 2).to(device)
        found = detector.train_step(batch, detector.optimizers(), 0)
        assert device == "meta" or all(weight.isfinite().all() for weight in detector.network.parameters())
        return found

    plain = losses()
    for setting, term in [("reconstruction_loss", "reconstruction"), ("feature_loss", "feature_matching")]:
        soft = losses(**{setting: "soft_dtw"})
        assert [loss for loss in plain if plain[loss] != soft[loss]] == [term]
    assert losses("meta", window=2, reconstruction_loss="soft_dtw")["reconstruction"].is_meta
