"""`crosscheck`, `nearest`, and the windows that are chosen from the training rows."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import NearestNeighbors

from plantwatch.models import Monitor
from plantwatch.models.detectors.classical.nearest import Neighbours
from plantwatch.models.detectors.crosscheck.training import CrosscheckNetwork, CrosscheckTrainer
from plantwatch.models.detectors.factory import detector_settings, make_detector
from plantwatch.models.detectors.linear_forecast import WindowCovariance
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.timeseries.training_data import Rows
from tests.plants import small_plant


def test_the_closed_form_is_a_regression_of_each_sensor_on_all_else():
    windows = np.random.default_rng(0).standard_normal((5000, 2, 3)).cumsum(axis=1).cumsum(axis=2)
    moments, flat = WindowCovariance.of([windows[:900], windows[900:]], np.zeros(3)), windows.reshape(5000, 6)
    to_error, spread = moments.to_crosscheck_error(np.zeros(3))
    for sensor in range(3):
        others, own = np.delete(flat, 3 + sensor, axis=1), flat[:, 3 + sensor]
        expected = own - LinearRegression().fit(others, own).predict(others)
        np.testing.assert_allclose((flat - moments.mean) @ to_error[:, sensor], expected, atol=1e-3)
        assert spread[sensor] == pytest.approx(expected.std(), rel=1e-3)


@pytest.mark.parametrize("sensors", [3, 70])
def test_no_network_sees_the_reading_that_it_judges(sensors):
    torch.manual_seed(0)
    network, window = CrosscheckNetwork(sensors, 2, 4), torch.rand(1, 2, sensors)
    torch.nn.init.normal_(network.second, std=0.1)
    for slopes in torch.autograd.functional.jacobian(network, window):
        now = slopes[0, :, 0, -1]  # [judged, read]
        assert (now.diagonal() == 0).all()
        assert (now.diagonal(1) != 0).all()


def test_crosscheck_finds_a_spoof_that_only_a_curve_gives_away():
    def pump(seed):
        speed, noise = np.random.default_rng(seed).uniform(-1, 1, (2, 3000))
        return pd.DataFrame({"speed": speed, "head": speed**2 + 0.02 * noise})

    spoofed = pump(1)
    spoofed.loc[1000:1199, "head"] = pump(2)["head"]
    found = {
        name: Monitor.fit(pump(0), name, preset="quick").score(spoofed) for name in ("pca", "crosscheck")
    }
    assert found["crosscheck"]["alarm"][1000:1200].mean() > 0.9
    assert found["crosscheck"]["alarm"][:1000].mean() < 0.03
    assert found["pca"]["alarm"][1000:1200].mean() < 0.1


def test_crosscheck_drops_networks_that_have_only_learnt_their_rows_by_heart():
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((300, 12)))
    monitor = Monitor.fit(noise, "crosscheck", settings={"steps": 400})
    assert not monitor.scorer.detector.tensors()["trusted"].any()


@pytest.mark.parametrize("sensors", [1, 5, 70])
def test_crosscheck_scores_in_numpy_as_its_network_does(sensors):
    settings, random = detector_settings("crosscheck", "quick", {}), np.random.default_rng(0)
    trainer, detector = CrosscheckTrainer(settings, sensors), make_detector("crosscheck", settings, sensors)
    shapes = {name: tensor.shape for name, tensor in trainer.build().state_dict().items()}
    tensors = {name: random.normal(0, 0.3, shape).astype(np.float32) for name, shape in shapes.items()}
    for each in trainer, detector:
        each.restore(tensors)
    windows = random.uniform(-3, 3, (20, settings.window, sensors))
    np.testing.assert_allclose(detector.judge(windows), trainer.judge(windows), atol=1e-4)


@pytest.mark.parametrize("shape", [(40, 3, 1), (40, 1, 5), (40, 4, 5)])
@pytest.mark.parametrize("overlap", [False, True])
def test_each_kept_window_is_its_own_nearest(shape, overlap):
    windows = np.random.default_rng(0).normal(size=shape)
    if overlap:
        windows = windows[:, 0][(np.arange(40)[:, None] + np.arange(shape[1])) % 40]
    np.testing.assert_allclose(Neighbours.of(windows, 50).expected(windows, 1), windows, atol=1e-6)


def test_nearest_agrees_with_scikit_learn():
    detector = Monitor.fit(small_plant(), "nearest", settings={"window": 3}).scorer.detector
    windows = np.random.default_rng(0).uniform(-1, 1, (50, 3, 4))
    rows, index = (detector.tensors()[name] for name in ("rows", "index"))
    assert len(rows) == len(index) + 2  # each row is stored once
    kept = rows[index].reshape(len(index), -1)
    found = NearestNeighbors(n_neighbors=3).fit(kept).kneighbors(windows.reshape(50, -1))[1]
    expected = kept[found].mean(axis=1).reshape(windows.shape)
    np.testing.assert_allclose(detector.inspect(windows)["reconstruction"], expected, atol=1e-6)


def test_nearest_compares_the_shapes_of_one_period_on_a_signal_that_repeats():
    ticks = np.arange(6000)
    wave = pd.DataFrame({"value": (ticks % 50) / 50 + 0.02 * np.random.default_rng(0).standard_normal(6000)})
    monitor = Monitor.fit(wave[:5000], "nearest")
    assert (monitor.scorer.detector.settings.window, monitor.scorer.detector.settings.shapes) == (50, True)
    wave.loc[5500:5549, "value"] = wave["value"][5500:5550].to_numpy()[::-1]
    alarm = monitor.score(wave[5000:])["alarm"]
    assert alarm.loc[5505:5549].all()
    assert alarm.loc[:5499].mean() < 0.05
    assert Monitor.fit(wave[:5000], "nearest", settings={"window": 9}).scorer.detector.warm_up_rows == 8


def pulses(count, seed=0):
    """Narrow pulses, 95 to 105 rows apart, on noise. It is quantised and then averaged, as by a historian."""
    random = np.random.default_rng(seed)
    values = np.zeros(100 * count + 200)
    values[np.cumsum(random.integers(95, 106, count))] = 3
    values = np.convolve(values, [0.2, 0.6, 1, 0.6, 0.2], "same")
    steps = np.round(values[:, None] / 0.1 + random.normal(0, 0.6, (len(values), 3)))
    return pd.DataFrame({"value": (0.1 * steps + 0.7).mean(axis=1)})[: 100 * count]


def test_nearest_finds_the_period_of_uneven_pulses_and_the_one_that_is_too_small(tmp_path):
    signal = pulses(60)
    Monitor.fit(signal[:4000], "nearest").save(tmp_path / "monitor")
    monitor = Monitor.load(tmp_path / "monitor")
    assert 97 <= monitor.scorer.detector.settings.window <= 103
    odd = signal["value"][5000:5110].idxmax()
    signal.loc[odd - 2 : odd + 2, "value"] -= [0.3, 0.9, 1.5, 0.9, 0.3]
    scores = monitor.score(signal)["score"].loc[4000:]
    assert scores.notna().all()  # no chance repeat is taken for a held row
    assert odd <= scores.idxmax() < odd + 50


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_has_no_period(memory):
    for seed in range(10):
        values = lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(3000))
        assert (
            WindowHints.of(Rows(values[:, None], np.zeros(3000, dtype=int)), np.array([1e-3])).period is None
        )


@pytest.mark.parametrize(
    ("coefficients", "lags"), [([0.8], 1), ([0.5, -0.6], 2), ([0.4, -0.4, 0.2, 0.45], 4)]
)
def test_the_lags_are_those_of_the_process(coefficients, lags):
    values = lfilter(
        [1], np.append(1, -np.array(coefficients)), np.random.default_rng(0).standard_normal(4000)
    )
    hints = WindowHints.of(Rows(values[:, None], np.zeros(4000, dtype=int)), np.array([1e-3]))
    assert (hints.lags, hints.crosscheck_lags) == (lags, lags)
