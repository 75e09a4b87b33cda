"""What keeps the chosen false-alarm rate true: margins, re-centring, and lasting level shifts."""

import warnings
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from plantwatch.models import Monitor, PlantwatchWarning
from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.preprocessing.level_tracking import LevelTracking
from plantwatch.models.scoring.steps.level_shifts import LevelShifts, LevelShiftState, shift_rows
from tests.plants import assert_same_scores, small_plant

NORMAL = small_plant(6000)
LATER = small_plant(3000, seed=1, start="2025-03-01")


def shifted(frame, sensor, rows, by):
    frame = frame.copy()
    frame.iloc[rows, frame.columns.get_loc(sensor)] += by
    return frame


def realised(memory, margin):
    rates = []
    for seed in range(60):
        scores = lfilter([1], [1, -(1 - 1 / memory)], np.random.default_rng(seed).standard_normal(22_000))
        alarms = Alarms.fit(scores[500:2000], AlarmSettings(margin=margin), None, None)
        rates.append((scores[2000:] > alarms.threshold).mean())
    return np.mean(rates)


def test_the_margin_mends_the_rate_of_slow_scores_and_leaves_independent_ones_alone():
    assert realised(memory=50, margin=0) > 0.02
    assert realised(memory=50, margin=2) < 0.7 * realised(memory=50, margin=0)
    assert realised(memory=1, margin=2) == pytest.approx(0.01, rel=0.2)


def test_an_unlogged_incident_in_calibration_adds_no_margin():
    scores = np.random.default_rng(0).standard_normal(4000)
    scores[100:120] = 50
    assert Alarms.fit(scores, AlarmSettings(), None, None).threshold < 3


def test_too_few_independent_scores_for_the_rate_get_a_warning():
    with pytest.warns(PlantwatchWarning, match=r"rate of 0\.1%.* needs 3,000"):
        Monitor.fit(NORMAL, fpr=0.001)
    with warnings.catch_warnings(action="error"):
        Monitor.fit(NORMAL, fpr=0.01)


def test_an_alarm_closes_as_soon_after_a_huge_fault_as_after_a_large_one():
    monitor = Monitor.fit(NORMAL, settings={"window": 1}, chart={"memory": 10})
    for size in (3, 3000):
        alarm = monitor.score(shifted(LATER[:300], "pressure", slice(100, 200), size))["alarm"]
        assert alarm[100:200].all()
        assert not alarm[210:220].any()


@pytest.mark.parametrize(
    ("step", "rows"), [(None, 1000), ("1s", 43_200), ("1min", 1000), ("10min", 1000), ("1h", 168), ("1D", 50)]
)
def test_a_change_is_for_good_after_longer_than_an_incident_lasts(step, rows):
    assert shift_rows("auto", step and pd.Timedelta(step)) == rows
    assert shift_rows("2h", timedelta(minutes=10)) == 12


@pytest.mark.parametrize("detector", ["cusum", "arima", "pca", "crosscheck", "nearest"])
def test_a_sensor_that_moves_for_good_is_reported_once_and_hides_nothing(detector):
    monitor = Monitor.fit(NORMAL, detector, preset="quick", chart={"changed_after": 500})
    moved = shifted(shifted(LATER, "temperature", slice(300, None), 3), "pressure", slice(2000, 2030), 3)
    with pytest.warns(PlantwatchWarning, match="temperature.*lasting level shift.* from 2025-03-06") as said:
        found = monitor.score(moved)
    assert len(said) == 1
    assert found["alarm"][310:790].all()
    assert found["alarm"][850:2000].mean() < 0.05
    assert found["alarm"][2000:2030].any()
    with warnings.catch_warnings(action="ignore"):
        assert monitor.explain(moved)[2000:2030].mean().idxmax() == "pressure"
        stream, cuts = monitor.stream(), [0, 1, 500, 805, 806, 807, 1500, 3000]
        assert_same_scores(pd.concat([stream.push(moved[a:b]) for a, b in pairwise(cuts)]), found)


@pytest.mark.filterwarnings("ignore:.*lasting level shift")
@pytest.mark.parametrize("detector", ["cusum", "arima", "pca"])
def test_a_passing_fault_during_a_change_does_not_become_normal(detector):
    monitor = Monitor.fit(NORMAL, detector, chart={"changed_after": 500})
    moved = shifted(shifted(LATER, "level", slice(300, None), 2), "temperature", slice(650, 750), 6)
    assert (
        monitor.score(shifted(moved, "temperature", slice(2000, 2200), 1.5))["alarm"][2020:2200].mean() > 0.9
    )


@pytest.mark.filterwarnings("ignore:.*lasting level shift")
@pytest.mark.parametrize("detector", ["cusum", "pca"])
def test_a_repair_raises_no_alarm_but_a_growing_fault_and_a_second_move_do(detector):
    monitor, moved = Monitor.fit(NORMAL, detector, chart={"changed_after": 500}), slice(300, 1500)
    assert monitor.score(shifted(LATER, "temperature", moved, 3))["alarm"][1500:].mean() < 0.03
    growing = shifted(LATER, "temperature", slice(300, None), 0.002 * np.arange(2700))
    assert monitor.score(growing)["alarm"][700:].all()
    twice = shifted(shifted(LATER, "temperature", moved, 3), "temperature", slice(1200, 1500), 3)
    assert monitor.score(twice)["alarm"][1205:1500].all()
    never = Monitor.fit(NORMAL, chart={"changed_after": 0})
    assert never.score(shifted(LATER, "temperature", slice(300, None), 3))["alarm"][310:].all()


def test_two_incidents_with_a_pause_between_them_are_no_change():
    monitor = Monitor.fit(NORMAL, chart={"changed_after": 500})
    twice = shifted(shifted(LATER, "temperature", slice(100, 500), 3), "temperature", slice(600, 1000), 3)
    with warnings.catch_warnings(action="error"):
        assert monitor.score(twice)["alarm"][610:1000].all()


def test_a_change_during_calibration_does_not_blind_the_monitor():
    monitor = Monitor.fit(shifted(NORMAL, "temperature", slice(5450, None), 3), chart={"changed_after": 300})
    assert monitor.threshold < 1.2 * Monitor.fit(NORMAL).threshold


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.lists(st.integers(1, 599), unique=True, max_size=6), st.integers(1, 200))
def test_changes_do_not_depend_on_how_the_rows_are_cut(seed, cuts, rows):
    random = np.random.default_rng(seed)
    changes = LevelShifts.of(random.standard_normal((500, 3)), rows)
    evidence = random.standard_normal((600, 3)) + np.repeat(random.choice([0, 9], (3, 3)), 200, axis=0)
    state = LevelShiftState()
    pieces = [changes.adjust(piece, state) for piece in np.split(evidence, sorted(cuts))]
    for whole, joined in zip(
        changes.adjust(evidence, LevelShiftState()), zip(*pieces, strict=True), strict=True
    ):
        np.testing.assert_allclose(np.concatenate(joined), whole)


def warming(frame, first):
    return frame.assign(temperature=frame["temperature"] + 0.002 * (first + np.arange(len(frame))))


@pytest.mark.parametrize("detector", ["cusum", "nearest"])
def test_a_season_raises_no_alarm_but_a_faster_drift_does(detector):
    rows = warming(small_plant(9000), 0)
    plain = Monitor.fit(rows[:6000], detector, prepare={"recentre": False}, chart={"changed_after": 0})
    monitor = Monitor.fit(rows[:6000], detector, chart={"changed_after": 0})
    assert plain.score(rows)["alarm"][6000:].mean() > 0.2
    assert monitor.score(rows)["alarm"][6000:].mean() < 0.03
    drifting = shifted(rows, "temperature", slice(6000, None), 0.004 * np.arange(3000))
    assert monitor.score(drifting)["alarm"][7000:].mean() > 0.95


def test_a_level_is_the_running_mean_and_no_reading_pulls_it_beyond_its_reach():
    recentring = LevelTracking(
        np.array([0]), 2, reach=np.array([3.0]), bounds=np.array([[0], [8]]), slope=np.zeros(1)
    )
    # The level is 8, its bound; the median 7.5; then 6. Rows ten and eleven have gains of 512/1023 and 1024/2047.
    readings = np.array([9.0, *[6] * 8, 8, 100])
    centred, _ = recentring.apply(np.column_stack([readings, readings]), None)
    tenth = 6 + 2 * 512 / 1023
    np.testing.assert_allclose(readings - centred[:, 0], [8, 7.5, *[6] * 7, tenth, tenth + 3 * 1024 / 2047])
    np.testing.assert_array_equal(centred[:, 1], readings)


@pytest.mark.parametrize("detector", ["cusum", "pca"])
def test_a_recording_that_starts_in_a_fault_alarms_and_one_that_starts_with_a_glitch_recovers(detector):
    monitor, later = Monitor.fit(warming(NORMAL, 0), detector), warming(LATER[:600], 6000)
    assert monitor.scorer.preprocessing.recentring
    assert monitor.score(shifted(later, "temperature", slice(None), 100))["alarm"][10:].all()
    assert monitor.score(shifted(later, "temperature", 0, -999))["alarm"][60:].mean() < 0.05


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 199))
def test_recentring_does_not_depend_on_how_the_rows_are_cut(seed, cut):
    values = np.random.default_rng(seed).standard_t(2, (200, 2)).cumsum(axis=0)
    reach, bounds, slope = np.array([5.0, 500.0]), np.array([[-1, -9], [1, 9]]), np.array([0.1, 0])
    recentring = LevelTracking(np.array([0, 1]), 20, reach, bounds, slope)
    first, state = recentring.apply(values[:cut], None)
    joined = np.vstack([first, recentring.apply(values[cut:], state)[0]])
    np.testing.assert_allclose(joined, recentring.apply(values, None)[0], atol=1e-9)


@pytest.mark.parametrize("turn", [0, -1])
def test_a_level_keeps_up_when_the_season_stands_or_turns(turn):
    warm = warming(NORMAL, 0).to_numpy()
    recentring = LevelTracking.fit(warm, np.zeros(6000, dtype=int), np.full(4, 1e-3))
    later = shifted(small_plant(20_000), "temperature", slice(None), 12 + turn * 0.002 * np.arange(20_000))
    centred, _ = recentring.apply(later.to_numpy(), None)
    assert centred[-1000:, 3].mean() == pytest.approx((turn - 1) * 0.002 * 500, abs=0.05)


def test_steady_and_two_state_sensors_are_not_recentred():
    values = np.column_stack([small_plant(900), np.arange(900) > 500])
    assert LevelTracking.fit(values, np.zeros(900, dtype=int), np.full(5, 1e-3)) is None
