import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from plantwatch.models import Monitor
from plantwatch.models.detectors.classical.cusum import bounded_sums
from tests.plants import small_plant


@pytest.mark.parametrize("rows", [1, 2, 17, 100, 1001])
def test_bounded_sums_equal_the_plain_recursion(rows):
    random = np.random.default_rng(rows)
    increments, level = random.normal(scale=0.8, size=(rows, 3)), random.uniform(0, 1.5, size=3)
    found = bounded_sums(increments, 1.5, level)
    for row in range(rows):
        level = np.clip(level + increments[row], 0, 1.5)
        np.testing.assert_allclose(found[row], level, atol=1e-12)


@pytest.mark.parametrize("shift", [1, -1])
def test_cusum_finds_a_small_shift_either_way_and_recovers(shift):
    values = np.random.default_rng(0).normal(size=6000)
    values[4500:5000] += shift
    frame = pd.DataFrame({"x": values})
    alarm = Monitor.fit(frame[:4000], "cusum").score(frame[4000:])["alarm"].to_numpy()
    assert alarm[500:1000].mean() > 0.9
    assert alarm[1050:].mean() < 0.04


def test_cusum_is_not_silenced_by_a_sensor_that_drifts_in_calibration():
    normal = small_plant(1200)
    normal["temperature"] += np.clip(np.arange(1200) - 900, 0, None) / 100
    later = small_plant(200, seed=1, start="2025-02-01")
    later.iloc[100:, 0] += 40
    assert Monitor.fit(normal, "cusum").score(later)["alarm"][110:].all()


@pytest.mark.parametrize(
    ("ar", "ma", "order"),
    [([1, -0.7], [1, 0.5], (1, 0, 1)), ([1, -1], [1, -0.6], (0, 1, 1)), ([1, -1.2, 0.5], [1], (2, 0, 0))],
)
def test_arima_errors_match_statsmodels(ar, ma, order):
    series = 1000 + lfilter(ma, ar, np.random.default_rng(0).normal(size=3000))
    frame = pd.DataFrame({"x": series})
    ours = Monitor.fit(frame, "arima").residuals(frame)["x"]
    theirs = ARIMA(series, order=order).fit().resid
    assert np.corrcoef(ours[50:], theirs[50:])[0, 1] > 0.995
    assert ours[50:].std() == pytest.approx(1, abs=0.05)
    assert ours.abs().max() < 5  # the first error is not the reading itself


@pytest.mark.parametrize(("max_p", "max_q"), [(5, 2), (1, 4), (2, 0)])
def test_arima_filters_each_sensor_by_its_own_model_in_pieces_of_any_size(max_p, max_q):
    noise = np.random.default_rng(0).normal(size=(3, 900))
    series = [lfilter([1, 0.5], [1, -0.7], noise[0]), lfilter([1, -0.6], [1, -1], noise[1]), noise[2]]
    settings = {"max_p": max_p, "max_q": max_q}
    model = Monitor.fit(pd.DataFrame(series).T, "arima", settings=settings).scorer.detector
    values, state, pieces = np.vstack([model.mean, noise.T]), None, []
    for piece in np.split(values, [1, 2, 5, 300]):
        residuals, state = model.residuals(piece, state)
        pieces.append(residuals * model.spread)
    expected = np.column_stack(list(map(lfilter, model.ar, model.ma, (values - model.mean).T)))
    expected[: len(model.settling)] /= model.settling
    np.testing.assert_allclose(np.vstack(pieces)[max_p + 1 :], expected[max_p + 1 :], atol=1e-12)


def test_arima_fits_awkward_sensors():
    rows = np.arange(600.0)
    frame = pd.DataFrame({"constant": 7.0, "ramp": rows, "square": rows // 5 % 2, "once": 1.0 * (rows == 99)})
    assert np.isfinite(Monitor.fit(frame, "arima").score(frame)["score"][10:]).all()


def test_arima_is_not_weakened_by_a_calibration_span_in_pieces():
    """A cycle in noise needs a moving-average part that takes long to forget its start."""
    normal = small_plant(2000)
    pieces = [normal[:1500], *(normal[start : start + 50] for start in range(1500, 2000, 50))]
    assert Monitor.fit(pieces, "arima").threshold < 1.25 * Monitor.fit(normal, "arima").threshold


@pytest.mark.parametrize("calibrate_on", ["calibration", "validation"])
@pytest.mark.parametrize("seed", range(8))
def test_cusums_threshold_stays_under_its_bound_on_slow_sensors(seed, calibrate_on):
    frame = pd.DataFrame(
        lfilter([1], [1, -0.99], np.random.default_rng(seed).normal(size=(3200, 12)), axis=0)
    )
    options = {"validation": frame[2400:3100], "alarm": {"calibrate_on": calibrate_on}}
    monitor = Monitor.fit(frame[:2400], "cusum", **options)
    assert monitor.threshold < 1.5
    assert monitor.score(frame[3100:] + 1000)["alarm"][20:].all()


def test_arima_does_not_let_a_spiky_sensor_set_the_threshold_for_a_steady_one():
    random = np.random.default_rng(0)
    spiky = random.normal(size=6000) * np.where(random.random(6000) < 0.03, 30, 1)
    readings = pd.DataFrame({"spiky": spiky, "steady": random.normal(size=6000)})
    monitor = Monitor.fit(readings[:5000], "arima")
    assert monitor.threshold < 3.3  # by the root mean square it would be over 5
