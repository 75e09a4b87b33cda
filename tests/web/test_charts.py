import re
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.web.pages.charts import chart, score_chart
from plantwatch.web.pages.wording import length, number, plant_time


def test_a_chart_worked_out_by_hand():
    score = np.array([0, 1, np.nan, 2, 100.0])
    drawn = score_chart(np.arange(10, 15), score, np.ones(5), score > 1, 10, most=4)
    # The axis runs from 0 to 4.24: four thresholds, and a margin of 6%.
    assert drawn.lines["score"] == "M0.00,100.0 25.00,76.4h0M75.00,52.8 100.00,5.7h0"
    assert drawn.bands == [(62.5, 37.5)]
    assert (drawn.y_ticks[1], drawn.x_ticks[1], drawn.is_cut) == ((76.42, "1"), (25.0, "11"), True)


def test_no_line_is_drawn_across_an_outage():
    drawn = chart(np.array([0, 1, 2, 50, 51, 52, 54, 56]), {"actual": np.ones(8)}, np.zeros(8, bool), 0)
    assert [piece.count(",") for piece in drawn.lines["actual"].split("M")[1:]] == [3, 5]


def test_times_with_a_zone_are_shown_in_this_machines(monkeypatch):
    numbers = pd.date_range("2025-01-01 12:00", periods=13, freq="h").as_unit("ns").asi8
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "IST-5:30")
        time.tzset()
        zoned, plain = (
            chart(numbers, {"actual": np.ones(13)}, np.zeros(13, bool), example)
            for example in ("2025-01-01T12:00:00+00:00", "2025-01-01T12:00:00")
        )
        shown = plant_time("2025-01-01T12:00:00+00:00")
    time.tzset()
    assert shown == "2025-01-01 17:30 IST"
    assert zoned.x_ticks[:3] == [(4.17, "18:00"), (29.17, "21:00"), (54.17, "02 Jan")]
    assert plain.x_ticks[:2] == [(0, "12:00"), (25, "15:00")]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(1, 10**16), st.floats()), max_size=12), st.sampled_from([0, "2025-01-01"])
)
def test_any_readings_stay_within_the_plot(rows, example):
    numbers = np.cumsum([step for step, _ in rows], dtype=np.int64)
    values = np.array([value for _, value in rows], dtype=float)
    if drawn := chart(numbers, {"actual": values}, values > 0, example):
        assert re.fullmatch(r"[M\d., h]+", drawn.lines["actual"])
        places = [*map(float, re.findall(r"\d+\.\d+", drawn.lines["actual"]))]
        assert all(-0.1 <= at <= 100.1 for at in places + [at for at, _ in drawn.x_ticks + drawn.y_ticks])
        assert len(drawn.x_ticks) <= 6


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.2, "0 s"), (75, "1 min 15 s"), (2300, "38 min"), (7260, "2 h 1 min"), (86_460, "1 d")],
)
def test_lengths(seconds, words):
    assert length(seconds) == words


def test_numbers():
    shown = [number(each) for each in (-0.0, 0.012345, -45.162, 123456.7, 1e20, np.nan, None)]
    assert shown == ["0", "0.01235", "−45.16", "123,457", "1e+20", "–", "–"]
