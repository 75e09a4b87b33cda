"""What T2IVAE, MARU-GAN, TDAD, STDAD, MAD-GAN and TAnoGAN must do beyond the contract."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from torch.distributions import Normal, kl_divergence

from plantwatch.models import Monitor
from plantwatch.models.detectors.lstm_gan.base import mmd
from plantwatch.models.detectors.t2ivae.network import as_images, residual_kl
from plantwatch.models.scoring.explanations import scaled
from plantwatch.models.scoring.steps.control_chart import ControlChart
from tests.models.detectors.test_reconstructors import FAULTY, NORMAL, gradient, step, untrained

BIGANS, SEARCHERS = ["marugan", "tdad", "stdad"], ["madgan", "tanogan"]
NAMES = ["t2ivae", *BIGANS, *SEARCHERS]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("window", "sensors"), [(1, 1), (2, 3), (21, 1)])
def test_any_window_and_any_number_of_sensors(name, window, sensors):
    detector = untrained(name, sensors, window=window)
    assert all(loss.isfinite() for loss in step(detector).values())
    detector.network.eval()
    values = np.random.default_rng(0).normal(size=(window, sensors))
    assert detector.inspect(values[None])["reconstruction"].shape == (1, window, sensors)
    assert np.isfinite(detector.own_score(detector.residuals(values)[0][-1:]))


@pytest.mark.parametrize("name", NAMES)
def test_the_ecg_preset_takes_a_whole_beat(name):
    detector = untrained(name, 1, "cpu", beat=320)
    detector.network.eval()
    assert np.isfinite(detector.inspect(np.zeros((2, 320, 1)))["reconstruction"]).sum() == 640


@pytest.mark.parametrize("name", NAMES)
def test_the_papers_own_score_finds_the_start_of_a_fault(name):
    monitor = Monitor.fit(NORMAL, name, preset="quick", settings={"score": "paper", "steps": 40})
    assert monitor.scorer.step(ControlChart) is None
    assert monitor.score(FAULTY)["alarm"][100:104].any()


@pytest.mark.parametrize("name", BIGANS + SEARCHERS)
def test_the_generator_climbs_the_discriminator(name):
    """With no reconstruction term and the discriminator held still, only the adversarial term can do that."""
    detector = untrained(name, **({"reconstruction_weight": 0} if name in BIGANS else {}))
    optimizers = detector.optimizers()
    optimizers["discriminator"].param_groups[0]["lr"] = 0.0
    batch = torch.randn(128, detector.settings.window, 2)
    losses = [detector.train_step(batch, optimizers, turn)["adversarial"].item() for turn in range(25)]
    assert max(losses[-5:]) < min(losses[:3])
    assert all(gradient(part).norm() > 0 for part in detector.network.children())


@pytest.mark.parametrize("part", ["encoder", "decoder"])
def test_t2ivaes_introspective_term_reaches_both_halves_in_the_last_steps_only(part):
    def gradient_at(turn, weight):
        detector = untrained("t2ivae", steps=10, adversarial_weight=weight, learning_rate=1e-12)
        optimizers, found = detector.optimizers(), []
        for optimizer in (optimizers["vae"], optimizers[part]):
            optimizer.register_step_pre_hook(
                lambda *_: found.append(gradient(getattr(detector.network, part)))
            )
        detector.train_step(torch.randn(8, detector.settings.window, 2), optimizers, turn)
        return found[0]

    none, once, twice = (gradient_at(9, weight) for weight in (0, 1, 2))
    assert (once - none).norm() > 0.01 * none.norm()
    torch.testing.assert_close(twice - none, 2 * (once - none), atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(gradient_at(8, 1), gradient_at(8, 0))


def test_t2ivae_has_its_published_latent_groups():
    detector = untrained("t2ivae", 1, "paper")
    detector.network.eval()
    seen = detector.inspect(np.zeros((1, 64, 1)))
    assert (seen["latent"].shape, seen["images"].shape) == ((1, 512 + 256 + 128), (1, 1, 2, 64, 64))


def test_t2ivaes_published_score_is_centred():
    detector = untrained("t2ivae", 1, window=8)
    detector.network.eval()
    spike = 3.0 * (np.arange(40) == 20)[:, None]
    scores = detector.offline_score(spike)
    assert np.flatnonzero(~np.isclose(scores, scores[0], rtol=1e-4)).tolist() == list(range(16, 24))


def test_the_residual_kl_matches_torch_distributions():
    mean, log_spread, shift, log_ratio = torch.randn(4, 50, generator=torch.Generator().manual_seed(0))
    posterior = Normal(mean + shift, (log_spread + log_ratio).exp())
    torch.testing.assert_close(
        residual_kl(shift, log_ratio, log_spread), kl_divergence(posterior, Normal(mean, log_spread.exp()))
    )


def test_the_images_by_hand_and_of_a_flat_window():
    field, plot = as_images(torch.tensor([[0.0, 1.0, 2.0]]))[0]
    torch.testing.assert_close(field, torch.tensor([[1.0, 0, -1], [0, -1, 0], [-1, 0, 1]]))
    torch.testing.assert_close(plot, torch.tensor([[0.0, 1, 2], [1, 0, 1], [2, 1, 0]]))
    assert as_images(torch.full((1, 4), 7.0)).isfinite().all()


@pytest.mark.parametrize(("name", "is_sparse"), [("tdad", False), ("stdad", True)])
def test_only_stdads_attention_has_exact_zeros(name, is_sparse):
    detector = untrained(name, window=40)
    detector.network.eval()
    attention = detector.inspect(np.random.default_rng(0).normal(size=(3, 40, 2)))["attention"]
    assert attention.shape == (3, 2, 2, 40, 40)
    np.testing.assert_allclose(attention.sum(axis=-1), 1, atol=1e-5)
    assert (attention == 0).mean() > 0.05 if is_sparse else (attention > 0).all()


def test_the_weighted_scores_by_hand():
    evidence = np.array([[9.0, 9.0, 10.0, 0.0]])
    assert untrained("tdad").own_score(evidence) == pytest.approx(0.3 * 10 + 0.7 * math.log(2))
    assert untrained("madgan", score_weight=0.25).own_score(
        np.array([[9.0, 9.0, 10.0, 0.8]])
    ) == pytest.approx(7.7)


def test_madgan_finds_what_looks_real_less_anomalous():
    detector, batch = untrained("madgan"), torch.zeros(1, 4, 2)
    with torch.no_grad():
        detector.network.discriminator.output.bias += 10
        assert detector.examine(batch)[1][0, 1] < 0.01


def test_mmd_by_hand():
    """Real windows at 0 and 1 set the kernel to exp(-d² / 2)."""
    real, made = torch.tensor([0.0, 1.0]).view(2, 1, 1), torch.tensor([0.0, 2.0]).view(2, 1, 1)
    near, far = math.exp(-0.5), math.exp(-2)
    assert mmd(real, made).item() == pytest.approx(near + far - 2 * (1 + far + 2 * near) / 4)


def test_the_epoch_with_the_lowest_mmd_is_kept():
    def fitted(steps):
        curve = []
        options = {
            "settings": {"steps": steps, "learning_rate": 0.1},
            "progress": lambda *report: curve.append(report),
        }
        return Monitor.fit(NORMAL, "madgan", preset="quick", **options), curve

    monitor, curve = fitted(50)
    best = min(curve, key=lambda report: report[2]["mmd"])[0]
    assert best < 50
    np.testing.assert_equal(monitor.scorer.detector.tensors(), fitted(best)[0].scorer.detector.tensors())


@pytest.mark.parametrize("name", SEARCHERS)
def test_more_search_steps_come_closer(name):
    def left(steps):
        detector = untrained(name, search_steps=steps)
        with torch.no_grad():
            batch = detector.network.generator(torch.randn(16, 4, 4))
            return detector.mismatch(batch)(detector.network.generator(detector.search(batch))).mean()

    assert left(0) > left(2) > left(20)


def test_t2ivae_scores_no_padded_window():
    detector = untrained("t2ivae", 1, window=8)
    detector.network.eval()
    ramp = np.linspace(-1, 1, 40)[:, None]  # all its windows have the same images, and a padded one has not
    np.testing.assert_allclose(
        detector.offline_score(ramp), np.full(40, detector.offline_score(ramp)[20]), 1e-4
    )


def test_t2ivae_expects_the_readings_as_far_as_training_reached():
    monitor = Monitor.fit(NORMAL, "t2ivae", preset="quick", settings={"channels": NORMAL.shape[1]})
    assert monitor.residuals(FAULTY[:100])["flow"].std() < 0.5 * FAULTY["flow"].std()
    offset = FAULTY[:100].assign(flow=FAULTY["flow"] + 10 * NORMAL["flow"].std())
    assert monitor.residuals(offset)["flow"].mean() > 5 * NORMAL["flow"].std()


def test_t2ivaes_batch_normalisation_ends_with_the_statistics_of_real_images():
    ramp = pd.DataFrame({"level": np.arange(400.0)})  # every window gives the same images
    plain = {"clean": False, "recentre": False}
    monitor = Monitor.fit(ramp, "t2ivae", preset="quick", settings={"steps": 10}, prepare=plain)
    detector = monitor.scorer.detector
    reduction, cell = detector.network.encoder.scales[0]
    images = detector.inspect(scaled(monitor.scorer, ramp[:8])[None])["images"][0]
    means = reduction(torch.tensor(images)).mean(dim=(0, 2, 3))
    torch.testing.assert_close(cell.body[0].running_mean, means, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("name", ["tdad", "stdad"])
@pytest.mark.parametrize(("sensors", "size"), [(1, 2), (6, 12), (50, 20)])
def test_the_latent_is_too_small_to_copy_the_window(name, sensors, size):
    detector = untrained(name, sensors, window=4)
    detector.network.eval()
    assert detector.inspect(np.zeros((1, 4, sensors)))["latent"].size == size
