import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchError
from plantwatch.models.preprocessing.filters import denoiser, detrender
from plantwatch.models.preprocessing.imputation import carry, fill_from_others
from plantwatch.models.preprocessing.noise_floor import noise_floor
from tests.plants import assert_same_scores, small_plant

SERIES = np.random.default_rng(0).normal(size=(60, 2)) + 100


@pytest.mark.parametrize("rows", [2, 5, 6])
@pytest.mark.parametrize("method", ["mean", "median"])
def test_running_filters_match_pandas(method, rows):
    theirs = getattr(pd.DataFrame(SERIES).rolling(rows), method)()
    np.testing.assert_allclose(denoiser(method, rows)(SERIES, None)[0][rows:], theirs[rows:])


def test_detrending_removes_what_it_should():
    line = np.arange(50.0)[:, None] * 3 + 7
    np.testing.assert_allclose(detrender("linear", 10)(line, None)[0][9:], 0, atol=1e-9)
    np.testing.assert_allclose(detrender("difference", 10)(line, None)[0][1:], 3)
    slow = pd.DataFrame(SERIES).ewm(alpha=0.1, adjust=False).mean()
    np.testing.assert_allclose(detrender("highpass", 10)(SERIES, None)[0], SERIES - slow, atol=1e-9)


@pytest.mark.parametrize(
    ("denoise", "detrend"),
    [("mean", "linear"), ("median", "highpass"), ("lowpass", "difference"), ("lowpass", "none")],
)
def test_filters_are_causal_start_quietly_and_spread_no_nan(denoise, detrend, tmp_path):
    steps = {"denoise": denoise, "detrend": detrend, "detrend_rows": 30}
    Monitor.fit(small_plant(), "pca", prepare=steps).save(tmp_path)
    monitor, later = Monitor.load(tmp_path), small_plant(200, seed=1)
    later.iloc[50, 1] = np.nan
    whole, stream = monitor.score(later), monitor.stream()
    assert_same_scores(pd.concat([stream.push(later[row : row + 17]) for row in range(0, 200, 17)]), whole)
    assert whole["score"][monitor.scorer.detector.warm_up_rows :].notna().all()
    steady = np.full((20, 1), 5.0)
    np.testing.assert_allclose(denoiser(denoise, 5)(steady, None)[0], steady)


def test_a_reading_is_held_for_max_gap_rows():
    values = np.array([[np.nan], [1], [np.nan], [np.nan], [np.nan], [2]])
    first, state = carry(values[:3], np.eye(1), 2)
    second, _ = carry(values[3:], np.eye(1), 2, state)
    np.testing.assert_array_equal(np.vstack([first, second])[:, 0], [np.nan, 1, 1, 1, np.nan, 2])


def test_a_carried_reading_moves_with_its_neighbour():
    values = np.array([[0, 10], [1, np.nan], [3, np.nan], [3, 12]])
    carried, _ = carry(values, np.linalg.inv([[1, 0.5], [0.5, 1]]), 10)
    np.testing.assert_allclose(carried[:, 1], [10, 10.5, 11.5, 12])


def test_absent_cells_get_their_conditional_mean():
    precision = np.linalg.inv([[1, 0.8], [0.8, 1]])
    centred = np.array([[2, np.nan], [np.nan, -1], [3, 4]])
    np.testing.assert_allclose(
        fill_from_others(centred, np.isnan(centred), precision), [[2, 1.6], [-0.8, -1], [3, 4]]
    )


def test_the_floor_follows_the_coarsest_resolution():
    fine = np.random.default_rng(0).normal(size=400)
    assert noise_floor(fine) < 1e-3
    assert noise_floor(np.append(fine, fine[:100].round(2))) == pytest.approx(0.01)
    assert noise_floor(fine.round(1).astype(np.float32).astype(float)) == pytest.approx(0.1)
    assert noise_floor(np.array([0.0, 1, 2] * 50)) == noise_floor(np.array([0.0, 1] * 50)) == 0.01
    assert all(noise_floor(np.array(pair * 50)) > 0 for pair in ([0.0, 0.0], [0.0, 1.0], [250.0, 250.0]))


def tied_sensors(seed):
    """`c` is exactly what `a` was a row ago, plus `b`."""
    a, b = np.random.default_rng(seed).normal(size=(2, 2001))
    return pd.DataFrame({"a": a[1:], "b": b[1:], "c": a[:-1] + b[1:]})


def test_the_floor_keeps_a_coarser_export_from_alarming():
    fine, coarse = tied_sensors(0), tied_sensors(1).round(1)

    def rate(**options):
        return Monitor.fit(fine, "pca", chart={"changed_after": 0}, **options).score(coarse)["alarm"].mean()

    assert rate() > 0.25
    assert rate(validation=tied_sensors(2).round(1)) < 0.06
    assert rate(prepare={"noise_floor": dict.fromkeys("abc", 0.1)}) < 0.06


def test_a_floor_for_an_unknown_sensor_is_refused():
    with pytest.raises(PlantwatchError, match="Did you mean 'flow'"):
        Monitor.fit(small_plant(), prepare={"noise_floor": {"flw": 1}})
