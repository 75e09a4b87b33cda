"""Each fast path gives the plain path's result."""

from copy import deepcopy

import numpy as np
import pytest
import torch
from torch import nn

from plantwatch.models import DETECTORS
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.detectors.neural.base import adam
from plantwatch.models.detectors.tadgan import detector as tadgan
from plantwatch.models.detectors.tadgan.network import Critic, gradient_penalty
from plantwatch.models.offline import reconstruction_errors

CRITICS = [(1, 20, 8, 1), (3, 12, 16, 2), (2, 3, 4, 2), (1, 1, 1, 1), (1, 100, 64, 4)]


def untrained(name, sensors, preset="quick", beat=None, **settings):
    torch.manual_seed(0)
    detector = DETECTORS[name](detector_settings(name, preset, settings, beat), sensors)
    detector.network = detector.build().eval()
    return detector


def assert_close(fast, plain):
    """Within 1e-5 of the largest value."""
    fast, plain = (torch.as_tensor(side).detach() for side in (fast, plain))
    torch.testing.assert_close(fast, plain, rtol=0, atol=1e-5 * plain.abs().max().item())


def plain_critic(critic):
    return lambda samples: critic.body(samples.reshape(-1, *critic.shape).mT)[:, 0]


@pytest.mark.parametrize(
    ("sensors", "options"),
    [
        (3, {}),
        (1, {"window": 1}),
        (2, {"window": 13, "levels": 3}),
        (4, {"levels": 1}),
        (1, {"preset": "paper", "beat": 320}),
    ],
)
@pytest.mark.parametrize("count", [1, 5])
def test_folded_beatgan(sensors, options, count):
    detector = untrained("beatgan", sensors, **options)
    for layer in detector.network.modules():
        if isinstance(layer, nn.BatchNorm1d):
            for tensor in (layer.weight.data, layer.bias.data, layer.running_mean, layer.running_var):
                tensor.uniform_(0.2, 1.5)
    batch = torch.randn(count, detector.settings.window, sensors)
    rebuilt, latent = detector.network(batch)
    detector.restore(detector.tensors())
    detector.network.forward = None  # so that only the folded network can answer
    assert_close(detector.reveal(batch)["reconstruction"], rebuilt)
    assert_close(detector.reveal(batch)["latent"], latent)
    assert_close(detector.examine(batch)[0], rebuilt[:, -1])


@pytest.mark.parametrize(
    ("sensors", "options"), [(3, {}), (1, {"levels": 1}), (2, {"window": 16, "levels": 3})]
)
def test_beatgan_trains_as_its_plain_layers_do(sensors, options):
    detector = untrained("beatgan", sensors, **options)
    network, batch = detector.network.train(), torch.randn(6, detector.settings.window, sensors)
    plain = deepcopy(network)
    for weight in plain.parameters():
        weight.data = weight.data.contiguous()
    encoder, decoder = plain.encoder, plain.decoder
    rebuilt = network(batch)[0], decoder.body(encoder.head(encoder.body(batch.mT).flatten(1))).mT
    assert_close(*rebuilt)
    for side, found in zip((network, plain), rebuilt, strict=True):
        (found - batch).square().mean().backward()
        adam([side.encoder, side.decoder], 0.01).step()
    for fast, slow in zip(network.parameters(), plain.parameters(), strict=True):
        if fast.ndim == 3 and fast.grad is not None:
            assert_close(fast.grad, slow.grad)
            torch.testing.assert_close(fast, slow, rtol=0, atol=1e-3)  # a wrong sign would be 0.02 off


def test_the_folded_beatgan_follows_its_weights_and_its_device():
    detector, other = untrained("beatgan", 2), untrained("beatgan", 2)
    detector.prepare_scoring()
    other.network.encoder.head.bias.data += 1
    detector.restore(other.tensors())
    batch = torch.randn(3, detector.settings.window, 2)
    assert_close(detector.examine(batch)[0], other.network(batch)[0][:, -1])
    detector.move_to("meta")
    assert detector.examine(batch.to("meta"))[0].is_meta
    assert detector.reveal(batch.to("meta"))["reconstruction"].shape == batch.shape


@pytest.mark.parametrize("shape", CRITICS)
def test_the_critic_with_its_channels_last(shape):
    torch.manual_seed(0)
    critic, samples = Critic(*shape), torch.randn(6, shape[1], shape[0])
    assert_close(critic(samples), plain_critic(critic)(samples))


@pytest.mark.parametrize("shape", CRITICS)
def test_the_written_out_slope_trains_the_critic_as_autograds_does(shape):
    torch.manual_seed(0)
    critic = Critic(*shape).double()  # in float32, rounding may put a unit on the other side of its kink
    real, fake = torch.randn(2, 4, shape[1], shape[0]).double()

    def penalty_and_gradients(critique):
        torch.manual_seed(1)
        penalty = gradient_penalty(critique, real, fake)
        return penalty, *torch.autograd.grad(penalty, list(critic.parameters()), materialize_grads=True)

    for fast, plain in zip(
        penalty_and_gradients(critic), penalty_and_gradients(plain_critic(critic)), strict=True
    ):
        assert_close(fast, plain)


@pytest.mark.parametrize("rows", [8, 9, 16, 17, 100])
def test_the_critic_along_a_recording_in_pieces(rows, monkeypatch):
    monkeypatch.setattr(tadgan, "CRITIC_CELLS", 1)
    monkeypatch.setattr(
        reconstruction_errors, "median_of_windows", lambda verdicts, length: seen.append(verdicts) or verdicts
    )
    detector, seen = untrained("tadgan", 3, score="critic"), []
    values = np.random.default_rng(0).normal(size=(rows, 3))
    detector.offline_score(values)
    windows = detector.to_batch(np.concatenate(detector.batches(values)))
    assert_close(seen[0], plain_critic(detector.network.critic_x)(windows))


def test_tadgans_small_batches(monkeypatch):
    detector, values = untrained("tadgan", 2), np.random.default_rng(0).normal(size=(60, 2))
    whole = detector.residuals(values)[0]
    monkeypatch.setattr(tadgan, "CACHED_STATES", 1)
    assert len(detector.batches(values)) > 1
    assert_close(detector.residuals(values)[0][detector.warm_up_rows :], whole[detector.warm_up_rows :])
