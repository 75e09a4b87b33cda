import json
import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.models import Monitor, PlantwatchError, PlantwatchWarning
from plantwatch.models.timeseries.windows import plan_windows
from tests.plants import assert_same_scores, small_plant

LATER = small_plant(200, seed=1, start="2025-02-01")


@pytest.fixture(scope="module")
def monitor():
    return Monitor.fit(small_plant(), "pca", alarm={"min_duration": 2, "hold_off": 3})


def test_a_short_gap_is_bridged_by_the_last_reading(monitor):
    gap = LATER.index[50:60]
    held = LATER.drop(gap).reindex(LATER.index).ffill()
    assert_same_scores(monitor.score(LATER.drop(gap)), monitor.score(held).drop(gap))


def test_nothing_crosses_a_long_gap(monitor):
    assert_same_scores(monitor.score(LATER.drop(LATER.index[50:61]))[50:], monitor.score(LATER[61:]))


def test_unsorted_repeated_and_jittered_times(monitor):
    expected = monitor.score(LATER)
    shuffled = pd.concat([LATER, LATER[20:30]]).sample(frac=1, random_state=0)
    assert_same_scores(monitor.score(shuffled), expected.loc[shuffled.index])
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-60, 60, len(LATER)), unit="s")
    assert_same_scores(monitor.score(LATER.set_axis(LATER.index + jitter)), expected)
    assert_same_scores(monitor.score(LATER.reset_index()), expected)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 14), min_size=1, max_size=60), st.lists(st.integers(0, 60), max_size=6))
def test_any_cutting_of_any_gaps_streams_alike(monitor, gaps, cuts):
    rows = LATER[: len(gaps)].set_axis(LATER.index[0] + pd.to_timedelta(np.cumsum(gaps) * 10, unit="min"))
    stream, edges = monitor.stream(), [0, *sorted(cuts), 60]
    pushed = [stream.push(rows.iloc[start:stop]) for start, stop in pairwise(edges)]
    assert_same_scores(pd.concat(pushed), monitor.score(rows))


def test_a_stream_follows_columns_that_change_their_order_or_type(monitor):
    rows, stream = LATER[:60].round(), monitor.stream()
    pieces = [
        rows[:20],
        rows[20:30].iloc[:, ::-1],
        rows[30:40],
        rows[40:50].astype(object),
        rows[50:].astype(int),
    ]
    pushed = [stream.push(piece) for piece in pieces]
    assert_same_scores(pd.concat(pushed), monitor.score(rows))
    assert pushed[0].dtypes.to_dict() == {"score": float, "alarm": bool}
    pushed[0].columns.name, pushed[0].iloc[0, 0] = "mine", 0  # a result belongs to its caller
    assert pushed[1].columns.name is None
    with pytest.raises(PlantwatchError, match="'flow' should hold numbers"):
        stream.push(LATER[60:61].assign(flow="Bad"))


def test_a_stream_refuses_to_go_back(monitor):
    stream = monitor.stream()
    stream.push(LATER[50:])
    with pytest.raises(PlantwatchError, match="time order"):
        stream.push(LATER[:50])


def test_missing_and_new_sensors_are_named(monitor):
    with pytest.warns(PlantwatchWarning) as said:
        scores = monitor.score(LATER.rename(columns={"flow": "FLOW"}))
    assert [str(warning.message).rpartition(": ")[2] for warning in said] == ["flow.", "FLOW."]
    assert scores["alarm"].mean() < 0.1
    with pytest.raises(PlantwatchError, match="3 of the monitor's 4 sensors are missing"):
        monitor.score(LATER[["flow"]])


def test_no_window_crosses_from_one_recording_to_the_next():
    plan = plan_windows(np.repeat([0, 1, 2], [5, 2, 4]), 3)
    assert plan.starts.tolist() == [0, 1, 2, 7, 8]


def test_time_warps_delete_and_insert_a_twentieth_of_the_ticks():
    values = np.column_stack([np.arange(100.0), np.arange(100) // 3 % 2])
    plan = plan_windows(np.zeros(100, dtype=int), 60, stride=20, copies=2, seed=0)
    windows = plan.gather(values, np.arange(len(plan)), np.array([False, True]))
    assert windows.shape == (9, 60, 2)
    np.testing.assert_array_equal(windows[1], values[20:80])
    assert ((windows[3:, :, 0] % 1 == 0.5).sum(axis=1) == 3).all()
    assert (np.diff(windows[:, :, 0]) > 0).all()
    assert set(np.unique(windows[:, :, 1])) == {0, 1}


def test_explanations_are_in_the_sensors_own_units():
    monitor = Monitor.fit(small_plant(), "beatgan", preset="quick", settings={"window": 12, "steps": 150})
    faulty = LATER.copy()
    faulty.iloc[-1, faulty.columns.get_loc("temperature")] += 10
    assert monitor.residuals(faulty)["temperature"].iloc[-1] == pytest.approx(10, abs=1.5)
    assert monitor.top_sensors(faulty[-20:], 1).index.tolist() == ["temperature"]
    seen = monitor.inspect(LATER)
    np.testing.assert_allclose(seen.readings, LATER[-12:][seen.readings.columns])
    np.testing.assert_allclose(seen.residuals.iloc[-1], monitor.residuals(LATER).iloc[-1], atol=1e-4)
    latents = monitor.latents(LATER)
    assert latents.index.equals(LATER.index[11:])
    np.testing.assert_allclose(latents.iloc[-1], seen.latent, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detector": "beatgann"}, "Did you mean 'beatgan'"),
        ({"preset": "fast"}, "Choose from: quick, cpu, paper"),
        ({"settings": {"windw": 3}}, "Did you mean 'window'"),
        ({"settings": {"window": 0}}, "settings.window: should be greater than 0, not 0"),
        ({"settings": {"window": 800}}, "a window is 800 rows"),
        ({"fpr": 5}, "alarm.fpr: should be less than 1"),
        ({"device": "cuda:99"}, "is not present"),
        ({"detector": "cusum", "settings": {"score": "chart"}}, "no score 'chart'"),
        ({"detector": "beatgan", "settings": {"learning_rate": 1e30, "steps": 50}}, "no longer finite"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(PlantwatchError, match=message):
        Monitor.fit(small_plant(), **options)


def test_text_is_refused_by_column():
    with pytest.raises(PlantwatchError, match="Column 'state' should hold numbers"):
        Monitor.fit(small_plant().assign(state="open"))


def test_saving_overwrites_only_a_monitor(monitor, tmp_path):
    monitor.save(tmp_path / "saved")
    monitor.save(tmp_path / "saved")
    with pytest.raises(PlantwatchError, match="not part of a monitor"):
        monitor.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_a_damaged_or_newer_monitor_is_refused(monitor, tmp_path):
    monitor.save(tmp_path)
    (tmp_path / "tensors.safetensors").write_bytes(b"cut")
    with pytest.raises(PlantwatchError, match="no whole monitor"):
        Monitor.load(tmp_path)
    (tmp_path / "monitor.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(PlantwatchError, match="Upgrade"):
        Monitor.load(tmp_path)


def test_a_batch_of_one_does_not_break_batch_normalisation():
    monitor = Monitor.fit(
        small_plant(), "beatgan", preset="quick", settings={"batch_size": 1, "steps": 3, "window": 4}
    )
    assert np.isfinite(monitor.score(LATER[:4])["score"].iloc[-1])


def test_windows_are_never_all_built_at_once():
    normal, settings = small_plant(20_000), {"window": 500, "steps": 2}
    Monitor.fit(normal[:3000], "autoencoder", preset="quick", settings=settings)  # imports what it needs
    tracemalloc.start()
    Monitor.fit(normal, "autoencoder", preset="quick", settings=settings)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < normal.size * 500 * 4 / 5  # a fifth of all windows in float32


def test_a_number_of_rows_may_be_written_as_text():
    quoted, plain = (Monitor.fit(small_plant(), "pca", alarm={"hold_off": rows}) for rows in ("0", 0))
    assert quoted.fingerprint == plain.fingerprint


@pytest.mark.parametrize(("length", "anchor", "tick"), [(320, 140 / 320, 140), (16, 0.5, 8), (5, 0.9, 4)])
def test_no_warp_moves_the_anchor(length, anchor, tick):
    plan = plan_windows(np.zeros(400, dtype=int), length, copies=1, anchor=anchor)
    assert (plan.patterns[:, :, tick] == tick).all()
    assert (plan.patterns[1:] != np.arange(length)).any()
