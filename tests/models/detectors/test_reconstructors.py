"""What the LSTM, the autoencoder, the BeatGANs and TadGAN must do beyond the contract."""

from copy import copy

import numpy as np
import pytest
import torch

from plantwatch.models import DETECTORS, Monitor
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.detectors.tadgan.network import gradient_penalty, trimmed_mse, wasserstein
from tests.plants import small_plant

NAMES = ["lstm", "autoencoder", "beatgan", "beatgan_rnn", "tadgan"]
NORMAL = small_plant(400)
FAULTY = small_plant(200, seed=1, start="2025-02-01")
FAULTY.iloc[100:120, FAULTY.columns.get_loc("pressure")] += 3


def untrained(name, sensors=2, preset="quick", beat=None, **settings):
    torch.manual_seed(0)
    detector = DETECTORS[name](detector_settings(name, preset, settings, beat), sensors)
    detector.network = detector.build()
    return detector


def step(detector, size=8):
    batch = torch.randn(size, detector.settings.window, detector.sensors)
    return detector.train_step(batch, detector.optimizers(), 0)


def gradient(part):
    return torch.cat([weight.grad.flatten() for weight in part.parameters()])


def with_score(detector, score):
    other = copy(detector)
    other.settings = detector.settings.model_copy(update={"score": score})
    return other


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("window", "sensors"), [(1, 1), (2, 3), (13, 1)])
def test_any_window_and_any_number_of_sensors(name, window, sensors):
    detector = untrained(name, sensors, window=window, **({"fold": 4} if name == "beatgan_rnn" else {}))
    assert all(loss.isfinite() for loss in step(detector).values())
    detector.network.eval()
    values = np.random.default_rng(0).normal(size=(window, sensors))
    rebuilt = detector.inspect(values[None])["reconstruction"][0]
    assert rebuilt.shape == values.shape
    np.testing.assert_allclose(detector.residuals(values)[0][-1, :sensors], (values - rebuilt)[-1], atol=1e-6)
    for score in detector.output.offline_scores:
        assert np.isfinite(with_score(detector, score).offline_score(values)[-1])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("preset", ["quick", "cpu", "paper"])
def test_the_ecg_presets_take_a_whole_beat(name, preset):
    detector = untrained(name, 1, preset, beat=320)
    detector.network.eval()
    assert detector.inspect(np.zeros((2, 320, 1)))["reconstruction"].shape == (2, 320, 1)


def test_beatgan_has_its_published_ecg_size():
    encoder = untrained("beatgan", 1, "paper", beat=320).network.encoder
    latent, features = encoder(torch.zeros(2, 320, 1))
    assert (latent.shape, features.shape) == ((2, 50), (2, 10, 512))


def test_the_lstm_never_sees_the_row_that_it_predicts():
    detector = untrained("lstm")
    window = np.random.default_rng(0).normal(size=(1, detector.settings.window, 2))
    before = detector.inspect(window)["reconstruction"][0]
    window[0, 5] += 1
    changed = (detector.inspect(window)["reconstruction"][0] != before).any(axis=1)
    assert np.flatnonzero(changed)[0] == 6


@pytest.mark.parametrize("name", ["beatgan", "beatgan_rnn"])
def test_feature_matching_reaches_the_generator(name):
    def decoder_gradient(weight):
        detector = untrained(name, adversarial_weight=weight)
        step(detector)
        return gradient(detector.network.decoder)

    none, once, twice = map(decoder_gradient, (0, 1, 2))
    assert (once - none).norm() > 0.01 * none.norm()
    torch.testing.assert_close(twice - none, 2 * (once - none))


def test_each_of_tadgans_critics_reaches_the_network_that_it_judges():
    detector = untrained("tadgan", cycle_weight=0)
    step(detector)
    assert gradient(detector.network.generator).norm() > 0
    assert gradient(detector.network.encoder).norm() > 0


def test_tadgans_generator_and_encoder_climb_their_critics():
    detector = untrained("tadgan", cycle_weight=0, learning_rate=1e-3)
    network, optimizers = detector.network, detector.optimizers()
    optimizers["critics"].param_groups[0]["lr"] = 0.0
    batch, prior = torch.randn(64, detector.settings.window, 2), torch.randn(64, detector.settings.latent)

    def realness():
        return network.critic_x(network.generator(prior)).mean(), network.critic_z(
            network.encoder(batch)
        ).mean()

    before = realness()
    detector.train_step(batch, optimizers, 0)
    assert all(later > earlier for later, earlier in zip(realness(), before, strict=True))


def test_the_critics_losses_on_known_critics():
    def linear(samples):
        return samples.flatten(1) @ slope

    slope = torch.tensor([3.0, 0, 0, 4], requires_grad=True)
    real, fake = torch.ones(6, 2, 2), torch.zeros(6, 2, 2)
    assert wasserstein(linear, real, fake).item() == pytest.approx(7)
    penalty = gradient_penalty(linear, real, fake)
    assert penalty.item() == pytest.approx((5 - 1) ** 2)
    penalty.backward()
    torch.testing.assert_close(slope.grad, 2 * (5 - 1) * slope.detach() / 5)


def test_the_penalty_is_taken_evenly_along_the_line():
    # The slope of ‖x‖²/2 is ‖x‖, here 2u for a uniform u, and the mean of (2u - 1)² is 1/3.
    torch.manual_seed(0)
    real = torch.ones(20_000, 4)
    penalty = gradient_penalty(lambda samples: samples.square().sum(1) / 2, real, 0 * real)
    assert penalty.item() == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize(("share", "loss"), [(0, 26.25), (0.25, 5 / 3), (0.5, 0.5), (0.99, 0)])
def test_the_trimmed_loss_leaves_out_the_worst_windows(share, loss):
    rebuilt = torch.tensor([1.0, 10, 0, 2])[:, None, None].expand(4, 3, 2)
    assert trimmed_mse(rebuilt, torch.zeros(4, 3, 2), share).item() == pytest.approx(loss)


def test_trimming_keeps_an_anomalous_window_out_of_tadgans_cycle_loss():
    batch = torch.zeros(8, 8, 2)
    batch[3] = 4
    detectors = (untrained("tadgan", trimmed_share=share) for share in (0, 0.2))
    plain, trimmed = (each.train_step(batch, each.optimizers(), 0)["cycle"] for each in detectors)
    assert trimmed < plain / 10


@pytest.fixture(scope="module")
def tadgan():
    return Monitor.fit(NORMAL, "tadgan", preset="quick", settings={"steps": 60, "score": "paper"})


def test_tadgans_own_score_is_causal_and_saved(tadgan, tmp_path):
    scores = tadgan.score(FAULTY)
    assert scores["alarm"][100:120].all()
    assert scores["score"].min() >= 1
    tadgan.save(tmp_path / "monitor")
    early = Monitor.load(tmp_path / "monitor").score(FAULTY[:105])
    np.testing.assert_allclose(early["score"], scores["score"][:105], rtol=1e-4)


def test_tadgans_seven_variants(tadgan):
    detector, steps = tadgan.scorer.detector, tadgan.scorer.preprocessing
    values = (FAULTY[list(tadgan.sensors)].to_numpy() - steps.centre) / steps.scale
    found = {
        score: with_score(detector, score).offline_score(values) for score in detector.output.offline_scores
    }
    assert len({scores.tobytes() for scores in found.values()}) == 7
    for score, scores in found.items():
        assert 95 <= scores.argmax() < 125, score
    for measure in ("point", "area", "dtw"):
        z_score = (found[measure] - found[measure].mean()) / found[measure].std()
        np.testing.assert_allclose(found[f"{measure}_critic"], (1 + z_score.clip(0)) * found["critic"])


@pytest.mark.parametrize(("rows", "stride", "windows"), [(8, 3, 1), (20, 1, 13), (20, 5, 4), (20, 99, 3)])
def test_tadgans_offline_stride_rebuilds_every_row_from_fewer_windows(rows, stride, windows):
    detector, seen = untrained("tadgan", window=8, offline_stride=stride, smoothing=0), []
    detector.inspect = lambda batch: seen.extend(batch) or {"reconstruction": batch + 1}
    values = np.random.default_rng(0).normal(size=(rows, detector.sensors))
    np.testing.assert_allclose(detector.variants(values, ["point"])["point"], detector.sensors**0.5)
    assert len(seen) == windows


@pytest.mark.parametrize("name", ["lstm", "autoencoder"])
def test_the_baselines_smoothed_errors_look_ahead(name):
    settings = {"steps": 60, "score": "smoothed", "smoothing": 0.1}
    scores = Monitor.fit(NORMAL, name, preset="quick", settings=settings).look_back(FAULTY).to_numpy()
    assert 100 <= np.nanargmax(scores) < 120
    assert scores[98] > 2 * np.nanmax(scores[:80])


@pytest.mark.parametrize(("anneal", "shares"), [(True, [1, 0.75, 0.25]), (False, [1, 1, 1])])
def test_annealing_lowers_the_learning_rate(monkeypatch, anneal, shares):
    rates = []

    def note_rate(self, batch, optimizers, step):
        rates.append(optimizers["network"].param_groups[0]["lr"])
        return {}

    monkeypatch.setattr(DETECTORS["autoencoder"], "train_step", note_rate)
    Monitor.fit(NORMAL, "autoencoder", settings={"steps": 3, "learning_rate": 0.1, "anneal": anneal})
    assert rates == pytest.approx([0.1 * share for share in shares])


@pytest.mark.parametrize("name", NAMES)
def test_the_network_learns_the_plant(name):
    """The chart finds plain faults even in the residuals of an untrained network, so the contract cannot tell."""
    settings = {"steps": 60, "anneal": False}
    residuals = Monitor.fit(NORMAL, name, preset="quick", settings=settings).residuals(FAULTY[:100])
    assert residuals["flow"].std() < 0.4 * FAULTY["flow"].std()
