"""A threshold that follows a plant that drifts."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.models import Monitor, PlantwatchWarning
from plantwatch.models.scoring.steps.adaptive_threshold import AdaptiveThreshold
from plantwatch.models.timeseries.dataframes import as_history
from plantwatch.serving.detect import detect
from plantwatch.serving.reading import frame_rows
from tests.plants import assert_same_scores, small_plant

HISTORY = 6000


def wearing_plant():
    """The temperature's noise grows from row 4,800 on, to 3.6 times its size at row 7,500, and then stays."""
    rows = small_plant(16_000).assign(running=1.0)
    wear = np.interp(np.arange(len(rows)), [4800, 7500], [1, 3.6])
    return rows.assign(temperature=15 + (rows["temperature"] - 15) * wear)


ROWS = wearing_plant()
FIXED_LEVELS = {"changed_after": 0}


@pytest.fixture(scope="module")
def monitor():
    return Monitor.fit(ROWS[:HISTORY], chart=FIXED_LEVELS, operation={"off_when": "running == 0"})


def test_the_rise_by_hand():
    """Peaks of 3 fill 15% of the window of 1,000 after 151 rows, and the first peak comes with the 50th score."""
    step = AdaptiveThreshold(window=1000, median=1, top=2)
    rise, _ = step.rise(np.full(400, 3.0), None)
    first = np.flatnonzero(rise)[0]
    assert set(rise[first:]) == {1}
    assert first == 49 + 143  # the 49 rows without a peak do not count: 15% of 951 is 143
    assert not step.rise(np.full(5000, 4.6), None)[0].any()  # over the limit of 2 + 2.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.lists(st.integers(1, 899), unique=True, max_size=4))
def test_the_rise_does_not_depend_on_how_the_rows_are_cut(seed, cuts):
    random, step = np.random.default_rng(seed), AdaptiveThreshold(window=200, median=1, top=2)
    scores = np.where(random.random(900) < 0.1, np.nan, random.gamma(4, 0.3, 900).cumsum() % 5)
    state, pieces = None, []
    for piece in np.split(scores, sorted({*cuts, *range(500, 560, 3)})):
        rise, state = step.rise(piece, state)
        pieces.append(rise)
    np.testing.assert_array_equal(np.concatenate(pieces), step.rise(scores, None)[0])


def test_it_follows_only_where_the_history_drifts(monitor):
    assert monitor.scorer.step(AdaptiveThreshold)
    steady = small_plant(HISTORY)
    assert not Monitor.fit(steady).scorer.step(AdaptiveThreshold)
    assert Monitor.fit(steady, chart={"follow": True}).scorer.step(AdaptiveThreshold)
    assert Monitor.fit(ROWS[:HISTORY], "arima").scorer.step(AdaptiveThreshold)
    assert not Monitor.fit(ROWS[:HISTORY], "cusum", chart={"follow": True}).scorer.step(AdaptiveThreshold)


def test_it_holds_the_rate_and_tells_what_it_absorbs(monitor):
    fixed = Monitor.fit(ROWS[:HISTORY], chart=FIXED_LEVELS | {"follow": False})
    assert fixed.score(ROWS)["alarm"][10_000:].mean() > 0.06
    with pytest.warns(PlantwatchWarning, match="^temperature.* the threshold has followed it"):
        assert 0.002 < monitor.score(ROWS)["alarm"][10_000:].mean() < 0.03


def test_a_stream_tells_of_it_once_in_a_window(monitor):
    stream = monitor.stream()
    with pytest.warns(PlantwatchWarning, match="followed") as said:
        for start in range(0, 12_000, 500):
            stream.push(ROWS[start : start + 500])
    assert len(said) == 1


@pytest.mark.filterwarnings("ignore:.*has followed it")
def test_a_slow_ramp_and_a_long_fault_are_still_caught(monitor):
    ramp, fault = ROWS.copy(), ROWS.copy()
    ramp.iloc[10_000:, 2] += np.linspace(0, 0.6, 6000)  # to twenty times the pressure's noise, in six weeks
    alarm = monitor.score(ramp)["alarm"]
    assert alarm[11_000:12_000].mean() > 0.1
    assert alarm[14_000:].all()
    fault.iloc[10_000:, 2] += 1
    assert monitor.score(fault)["alarm"][10_000:].all()


def test_detect_agrees_with_one_long_run_across_stops_and_gaps(monitor):
    rows = ROWS.copy()
    rows.iloc[[*range(9000, 10_500), *range(14_200, 14_300)], -1] = 0
    rows = rows.drop(rows.index[[*range(12_000, 12_100), *range(15_000, 15_050)]])
    with warnings.catch_warnings(action="ignore"):
        whole, stream = monitor.score(rows), monitor.stream()
        found = detect(monitor, as_history(rows[14_000:], 10, None), [frame_rows(rows[:14_000])])
        pushed = [stream.push(rows[a:b]) for a, b in pairwise([0, 9100, 9101, 12_000, 12_001, len(rows)])]
    assert_same_scores(pd.DataFrame({"score": found.score, "alarm": found.alarm}), whole[14_000:])
    assert_same_scores(pd.concat(pushed), whole)
