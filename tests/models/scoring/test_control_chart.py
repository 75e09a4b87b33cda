"""The chart's two speeds, and upsets among the rows that it is fitted on."""

from dataclasses import replace

import numpy as np
import pytest

from plantwatch.models import Monitor, PlantwatchWarning
from plantwatch.models.scoring.outlying_stretch import OutlyingStretch
from plantwatch.models.scoring.steps.control_chart import ControlChart, Magnitudes
from tests.plants import small_plant


def test_the_score_by_hand():
    """Two views of one column, with magnitudes of log 2 and log 5, then of 0."""
    magnitudes = Magnitudes(
        np.array([0, 1]), medians=np.ones(2), weights=np.array([0.75, 0.25]), tails=np.array([1, 2.0])
    )
    chart = ControlChart(magnitudes, span=4, mean=0.4, limit=0.5, row_offset=0.1, row_gain=0.5)
    magnitude = 0.75 * np.log(2) + 0.25 * np.log(5)
    assert 0.5 < magnitude / 4 + 0.75 * 0.4 < 0.1 + magnitude / 2
    np.testing.assert_allclose(chart.scores(np.array([[1, 4.0], [0, 0]])), [0.1 + magnitude / 2, 0.75 * 0.5])


def test_one_threshold_finds_short_and_slow_faults():
    random = np.random.default_rng(0)
    normal, later = random.standard_normal((2, 20_000, 8))
    both = ControlChart.of(normal, np.array([0]), span=10)
    spikes, shifted = later.copy(), later + np.eye(8)[0] * 3
    spikes[::100, 0] += 6

    def found(chart):
        threshold = np.quantile(chart.scores(normal), 0.99)
        assert (chart.scores(later) > threshold).mean() == pytest.approx(0.01, abs=0.005)
        return (chart.scores(spikes) > threshold)[::100].mean(), (chart.scores(shifted) > threshold).mean()

    short, slow = found(both)
    assert min(short, slow) > 0.9
    assert found(replace(both, row_offset=0, row_gain=0))[0] < 0.5
    assert found(ControlChart.of(normal, np.array([0]), span=1))[1] < 0.5


def test_one_high_stretch_is_an_upset_and_recurring_peaks_are_not():
    scores = np.random.default_rng(0).standard_normal(3000)
    np.testing.assert_array_equal(OutlyingStretch.of(scores).winsorised, scores)
    scores[1000:1060] += 8
    assert OutlyingStretch.of(scores).upset[1000:1060].all()
    scores[2000:2060] += 8
    assert not OutlyingStretch.of(scores).upset.any()
    np.testing.assert_array_equal(OutlyingStretch.of(scores).winsorised, scores)


def test_the_threshold_moves_little_and_smoothly_with_the_size_of_an_upset():
    scores, upset = np.random.default_rng(0).standard_normal(3000), np.arange(3000) // 60 == 20
    sizes = np.arange(0, 20, 0.1)
    tops = np.array(
        [np.quantile(OutlyingStretch.of(scores + size * upset).winsorised, 0.99) for size in sizes]
    )
    assert 1.2 < tops.max() / tops[0] < 1.35
    assert tops[-1] / tops[0] < 1.1
    assert np.abs(np.diff(tops)).max() < 0.15


@pytest.mark.parametrize("detector", ["arima", "pca", "nearest"])
def test_an_upset_in_calibration_is_named_and_deafens_nothing(detector):
    clean, later = small_plant(6000), small_plant(600, seed=1, start="2025-03-01")
    later.iloc[300:400, 3] += 1
    upset = clean.copy()
    upset.iloc[5000:5060, 3] += np.random.default_rng(0).normal(0, 1.5, 60)
    with pytest.warns(PlantwatchWarning, match=r"temperature.* 2025-02-0[45]"):
        monitor = Monitor.fit(upset, detector)
    expected = Monitor.fit(clean, detector).score(later)["alarm"]
    assert expected[300:400].mean() > 0.8
    assert (monitor.score(later)["alarm"] == expected).mean() > 0.97
