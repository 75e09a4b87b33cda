import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.simulated.processes import (
    AMPLITUDES,
    COEFFICIENTS,
    FREQUENCIES,
    PROCESSES,
    arma,
    sine_waves,
    swap_rows,
)
from plantwatch.sources.simulated.stages import deviance_residuals, multistage
from plantwatch.sources.simulated.water import simulate_plant


@pytest.mark.parametrize("name", PROCESSES)
def test_a_process_suits_the_usual_split_and_repeats_by_seed(name):
    readings, labels = PROCESSES[name](rows=1000, seed=1)
    assert readings.index.equals(pd.RangeIndex(1000))
    assert labels.index.equals(readings.index)
    assert np.isfinite(readings).all(axis=None)
    assert [len(episodes(span == 1)) for span in np.split(labels.to_numpy(), [650, 800])] == [0, 3, 4]
    assert readings.equals(PROCESSES[name](rows=1000, seed=1)[0])
    assert not readings.equals(PROCESSES[name](rows=1000, seed=2)[0])


@pytest.mark.parametrize("name", PROCESSES)
def test_size_acts_on_the_anomalies_only(name):
    small, large = (PROCESSES[name](rows=1000, size=size)[0] for size in (0.3, 0.9))
    assert small[:670].equals(large[:670])
    assert not small[670:680].equals(large[670:680])


@pytest.mark.parametrize(
    ("name", "mean", "variance", "correlations"),
    [("ar", 2, 4 / 3, (0.5, 0.25)), ("ma", 1, 5 / 4, (0.4, 0)), ("arma", 2, 7 / 3, (5 / 7, 5 / 14))],
)
def test_arma_has_the_moments_of_theory(name, mean, variance, correlations):
    series = pd.Series(arma(np.ones(200_000), *COEFFICIENTS[name]))
    assert series.mean() == pytest.approx(mean, abs=0.03)
    assert series.var() == pytest.approx(variance, rel=0.02)
    assert [series.autocorr(1), series.autocorr(2)] == pytest.approx(correlations, abs=0.01)


def test_a_shifted_constant_moves_the_mean_by_the_gain():
    readings, labels = PROCESSES["ar"](rows=100_000, size=2)
    assert readings.value.groupby(labels).mean().tolist() == pytest.approx([0, 4], abs=0.1)


def test_the_stages_follow_their_equations():
    now = multistage(np.ones(5000))
    past = now.shift()
    means = {
        "y13": expit(1 + 0.5 * now.x11 + 0.25 * now.x12 + 3 * past.y13),
        "y22": expit(1 + 0.5 * now.x21 + 0.25 * now.x22 + past.y11 + 2 * past.y22),
        "y35": expit(1 + 0.5 * now.x31 + 0.25 * now.x32 + past.y21 + 2 * past.y35),
    }
    for output, mean in means.items():
        standardised = (now[output] - mean) / np.sqrt(mean * (1 - mean) / 101)
        assert standardised.mean() == pytest.approx(0, abs=0.05)
        assert standardised.std() == pytest.approx(1, abs=0.06)


def test_deviance_residuals_show_a_shift_in_the_first_stage_only():
    residuals = deviance_residuals(multistage(np.repeat([1.0, 1.2], 2000)))
    healthy, shifted = (rows.to_numpy().reshape(-1, 3, 5) for rows in (residuals[:1999], residuals[1999:]))
    assert healthy.std() == pytest.approx(1, abs=0.06)
    change = shifted.mean(axis=(0, 2)) - healthy.mean(axis=(0, 2))
    # The information on the intercept is about 100 × mean × (1 − mean), which is 2.
    assert change == pytest.approx([0.2 * np.sqrt(2), 0, 0], abs=0.06)


def test_sine_waves_keep_to_their_ranges():
    waves = sine_waves(100, AMPLITUDES["high"], FREQUENCIES["high"])
    assert waves.shape == (100, 320)
    assert 0.49 < waves.max(axis=1).min() < waves.max() < 0.9
    assert set(np.abs(np.fft.rfft(waves)).argmax(axis=1)) == set(range(5, 11))


def test_the_sine_changes_amplitude_and_frequency_by_turns():
    readings, labels = PROCESSES["sine"](rows=12_800)
    first, second = episodes(labels.to_numpy() == 1)[:2]
    for rows, amplitude, cycles in ((slice(128), 0.3, 6), (first, 0.6, 6), (second, 0.3, 12)):
        spectrum = np.abs(np.fft.rfft(readings.value[rows])) / 64
        assert spectrum.argmax() == cycles
        assert spectrum.max() == pytest.approx(amplitude, abs=0.01)


def test_swapped_rows_are_whole_rows_from_other_labelled_windows():
    times = pd.date_range("2025-01-01", periods=605, freq="h")
    readings = pd.DataFrame({"a": np.arange(605.0), "b": -np.arange(605.0)}, times)
    swapped, labels = swap_rows(readings)
    assert swapped.index.equals(times)
    assert sorted(swapped.a) == readings.a.tolist()
    assert (swapped.b == -swapped.a).all()
    assert swapped[labels == 0].equals(readings[labels == 0])
    foreign = (swapped.a // 12 != readings.a // 12)[labels == 1]
    assert foreign.to_numpy().reshape(-1, 12).sum(axis=1).tolist() == [6] * 10


def test_the_swapped_process_keeps_the_plants_rows():
    readings, _ = PROCESSES["swapped"](rows=720)
    plant, _ = simulate_plant(5, incidents=False)
    assert sorted(map(tuple, readings.to_numpy())) == sorted(map(tuple, plant.to_numpy()))


@pytest.mark.parametrize(
    ("name", "asked", "cause"),
    [
        ("ar", {"rows": 10}, "10 rows"),
        ("sine", {"size": float("nan")}, "size"),
        ("multistage", {"seed": -1}, "seed"),
        ("swapped", {"rows": 200, "size": 2}, "at most 1"),
    ],
)
def test_impossible_requests_are_refused(name, asked, cause):
    with pytest.raises(PlantwatchError, match=cause):
        PROCESSES[name](**asked)


def test_one_window_cannot_be_swapped():
    with pytest.raises(PlantwatchError, match="nothing to swap"):
        swap_rows(pd.DataFrame({"a": np.arange(60.0)}))
