from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from plantwatch.models import PlantwatchError
from plantwatch.models.alarms.events import alarm_rows
from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold, fit_tail
from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.alarms.thresholds import Alarms, AlarmStream
from plantwatch.models.core.snapshots import snapshot_of, state_in


def fitted(scores, step=None, **settings):
    return Alarms.fit(np.asarray(scores, dtype=float), AlarmSettings(**settings), step, None)


def test_thresholds_let_their_share_through():
    scores = np.arange(1000.0)
    thresholds = fitted(scores, fpr=0.02, margin=0).thresholds
    assert {rate: int((scores > level).sum()) for rate, level in thresholds.items()} == {
        0.1: 99,
        0.05: 49,
        0.01: 9,
        0.02: 19,
    }


def test_ties_at_the_threshold_neither_all_alarm_nor_silence_what_is_above():
    alarm = AlarmStream(fitted(np.full(200, 3.0))).push(np.array([3.0, 3 + 1e-7, 3.1]))
    assert alarm.tolist() == [False, False, True]


def test_minimum_duration_and_hold_off_by_hand():
    scores = np.array([np.nan, 5, 0, 5, 5, 5, 0, 0, 0, 0, 5])
    step = timedelta(minutes=10)
    for settings, expected in [
        ({}, "01011100001"),
        ({"min_duration": 2}, "00001100000"),
        ({"hold_off": "20min"}, "01111111001"),
        ({"min_duration": "25min", "hold_off": 1}, "00000110000"),
    ]:
        alarms = fitted(np.ones(50), step, **settings)
        stream = AlarmStream(alarms)
        row_by_row = np.concatenate([stream.push(scores[row : row + 1]) for row in range(len(scores))])
        for alarm in (row_by_row, alarms.debounced(scores) > alarms.threshold):
            assert "".join(map(str, alarm.astype(int))) == expected


def test_a_length_of_time_needs_times():
    with pytest.raises(PlantwatchError, match="no times"):
        fitted(np.ones(50), hold_off="1h")


def test_k_sigma():
    stream = AlarmStream(fitted([1, 3] * 50, threshold="k_sigma", sigmas=2.5))
    assert stream.push(np.array([4.49, 4.51])).tolist() == [False, True]


@pytest.mark.parametrize("shape", [-0.3, 0.01, 0.4])
@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_the_tail_fit_matches_scipy_at_any_scale(shape, scale):
    excesses = stats.genpareto.rvs(shape, size=500, random_state=1)
    their_shape, _, their_scale = stats.genpareto.fit(excesses, floc=0)
    found = fit_tail(excesses * scale)
    assert found == pytest.approx((their_shape, their_scale * scale), rel=2e-3, abs=1e-3 * min(scale, 1))


def test_the_censored_tail_fit_matches_scipy():
    excesses = stats.genpareto.rvs(0.2, size=500, random_state=2)
    censored, cut = excesses > 1.5, np.minimum(excesses, 1.5)
    shape, _, scale = stats.genpareto.fit(stats.CensoredData.right_censored(cut, censored), floc=0)
    assert fit_tail(cut, censored) == pytest.approx((shape, scale), abs=2e-3)


def test_streaming_pot_holds_its_rate_where_the_published_form_sinks():
    scores = np.random.default_rng(0).exponential(size=45_000)
    calibration, later = scores[:5000], scores[5000:]
    ours, theirs = (
        (later > PeaksOverThreshold(calibration, 0.01, on).push(later)).mean() for on in (True, False)
    )
    assert ours == pytest.approx(0.01, abs=0.002)
    assert theirs > 0.014


def test_pot_falls_back_on_the_quantile():
    scores = np.arange(1000.0)
    assert PeaksOverThreshold(scores, 0.1).push(np.array([0.0, 995.0, 0.0])).tolist() == [900] * 3
    assert PeaksOverThreshold(np.ones(100), 0.01).push(np.array([1.0, 2.0])).tolist() == [1, 1]  # no peaks


def test_an_absurd_length_is_refused_by_name():
    with pytest.raises(PlantwatchError, match=r"hold_off.*length of time"):
        AlarmSettings.parse({"hold_off": "99999999999999d"}, "alarm")


@pytest.mark.parametrize(
    ("merge", "step", "rows"),
    [("auto", "1s", 300), ("auto", "5min", 20), ("auto", "1h", 12), ("auto", "1D", 1), ("auto", None, 20),
     ("30min", "10min", 3), (7, None, 7), ("none", "1s", 0), (None, "1s", 0)],
)  # fmt: skip
def test_the_length_of_a_merge(merge, step, rows):
    assert fitted(np.arange(100), step and pd.Timedelta(step), merge=merge).merge_rows == rows


def test_a_weekly_budget_counts_merged_alarms():
    """Two weeks of hours, with peaks of 10, 9, 8 and 7. The first two are three hours apart."""
    scores, hour = np.zeros(336), timedelta(hours=1)
    scores[[50, 53, 150, 250]] = [10, 9, 8, 7]

    def peaks_in_alarm(**settings):
        return scores[scores > fitted(scores, hour, fpr=0.1, margin=0, **settings).threshold].tolist()

    assert peaks_in_alarm(per_week=1, merge="none") == [10, 9]
    assert peaks_in_alarm(per_week=1, merge="2h") == peaks_in_alarm(per_week=1) == [10, 9, 8]
    assert peaks_in_alarm(per_week=50) == [10, 9, 8, 7]
    assert (
        "Too little normal data for 0.1 false alarms a week"
        in fitted(scores, hour, per_week=0.1).data_warning
    )


def test_a_weekly_budget_holds_on_later_scores_and_never_loosens_the_rate():
    scores, step = (
        lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=120_960)),
        timedelta(minutes=5),
    )
    earlier, later = np.split(scores, 2)  # 30 weeks each
    alarms = fitted(earlier, step, per_week=2, merge="auto")
    assert 40 < len(alarm_rows(later > alarms.threshold, np.zeros(len(later)), alarms.merge_rows)) < 75
    assert fitted(earlier, step, per_week=500).threshold == fitted(earlier, step).threshold


def test_a_weekly_budget_needs_times_and_a_fixed_threshold():
    with pytest.raises(PlantwatchError, match="per_week needs rows with times"):
        fitted(np.arange(100), per_week=1)
    with pytest.raises(PlantwatchError, match="per_week sets a fixed threshold"):
        AlarmSettings.parse({"per_week": 1, "threshold": "pot"})
    with pytest.raises(
        PlantwatchError, match=r"^alarm\.per_week: should be 'none' or should be greater than 0"
    ):
        AlarmSettings.parse({"per_week": 0}, "alarm")


def test_a_saved_tail_goes_on_as_one_long_run():
    scores = np.random.default_rng(0).exponential(size=9000)
    alarms = fitted(scores[:3000], threshold="pot", fpr=0.005, hold_off=2)
    first = AlarmStream(alarms)
    first.push(1.5 * scores[3000:6000])
    second = AlarmStream(alarms, state_in(snapshot_of(first.state)))
    expected = first.push(scores[6000:])
    np.testing.assert_array_equal(second.push(scores[6000:]), expected)
    assert (AlarmStream(alarms).push(scores[6000:]) != expected).any()
