"""Dirty new rows: wild readings, codes, held rows and frozen feeds."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchWarning
from plantwatch.models.core.arrays import episodes
from tests.plants import assert_same_scores
from tests.pump import HISTORY, pump, put, with_angles, with_stops, with_totaliser

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")


@pytest.fixture(scope="module")
def monitor():
    return Monitor.fit(put(slice(1000, 1010), 0, -200)[:HISTORY], alarm={"min_duration": 0})


@pytest.mark.parametrize("reading", [99.9, 65535, -1e30])
def test_a_wild_reading_alarms_is_told_and_is_soon_forgotten(monitor, reading):
    with pytest.warns(PlantwatchWarning, match="Likely instrument faults.*: pressure at 2024-01-17 07:40"):
        found = monitor.score(put(4700, 1, reading)[HISTORY:])
    assert found["alarm"].iloc[200]
    assert (found["alarm"][240:] == monitor.score(pump()[HISTORY:])["alarm"][240:]).all()


@pytest.mark.parametrize(("sensor", "code"), [(0, -200), (2, -200), (1, 3.4e38)])
def test_a_code_is_missing_in_any_sensor(monitor, sensor, code):
    with pytest.warns(PlantwatchWarning, match="read as missing: .* at 2024-01-17 07:40"):
        found = monitor.score(put(slice(4700, 4705), sensor, code)[HISTORY:])
    assert_same_scores(found, monitor.score(put(slice(4700, 4705), sensor, np.nan)[HISTORY:]))


@pytest.mark.parametrize("sensors", [["flow", "pressure", "current", "temp"], ["flow"]])
def test_absent_rows_add_no_alarms_and_split_none(sensors):
    readings = pump()[sensors]
    monitor, later = Monitor.fit(readings[:HISTORY], alarm={"min_duration": 2}), readings[HISTORY:]
    present = np.arange(len(later)) % 25 != 24
    held = later.where(pd.Series(present, later.index), axis=0).ffill()
    whole, found = monitor.score(later), monitor.score(held)
    assert set(monitor.states(held)[~present]) == {"held"}
    assert found["score"][~present].isna().all()
    assert_same_scores(found[present], monitor.score(later[present]))
    assert len(episodes(found["alarm"].to_numpy())) <= len(episodes(whole["alarm"].to_numpy())) + 2


def test_a_switch_inside_a_gap_raises_no_alarm():
    random = np.random.default_rng(0)
    inflow = pd.Series(random.choice([-1.0, 1.0], 2000).repeat(3), pump().index)
    level = inflow.ewm(alpha=0.02, adjust=False).mean().shift(fill_value=0) + random.normal(
        0, 1e-4, len(inflow)
    )
    readings = pump(fault=False).assign(inflow=inflow, level=level)
    monitor, later = Monitor.fit(readings[:HISTORY]), readings[HISTORY:]
    gapped = later[np.arange(len(later)) % 25 != 24]
    assert monitor.score(gapped)["alarm"].sum() <= monitor.score(later)["alarm"].sum() + 10
    assert list(monitor.states(gapped)[23:27]) == ["", "after gap", "after gap", ""]


def test_rows_are_still_scored_if_every_other_one_is_absent(monitor):
    found = monitor.score(pump()[HISTORY::2])
    assert found["score"][5:].notna().all()
    assert found["alarm"][501:530].all()


def test_a_frozen_feed_is_called_frozen_once(monitor):
    readings = put(slice(4700, 4800), slice(None), pump().iloc[4700].to_numpy())[4650:4850]
    stream = monitor.stream()
    with pytest.warns(PlantwatchWarning, match="The feed is frozen") as told:
        alarm = pd.concat([stream.push(readings[at : at + 5]) for at in range(0, 200, 5)])["alarm"]
    assert len(told) == 1
    assert not alarm[50:150].any()
    assert set(monitor.states(readings)[61:150]) == {"frozen"}


def test_one_stuck_sensor_is_a_fault(monitor):
    readings = put(slice(4700, 4800), 1, pump().iloc[4700, 1])[HISTORY:4800]
    assert monitor.top_sensors(readings).index[0] == "pressure"
    assert monitor.score(readings)["alarm"][200:].mean() > 0.5


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (pump()[HISTORY::12], "Rows come every 1h, but the monitor's step is 5min"),
        (pump()[HISTORY:].reset_index(drop=True), "These rows have no times"),
        (put(slice(4700, 4800), 3, np.nan)[HISTORY:], "Sensors that stop reporting .*: temp"),
    ],
    ids=["hourly", "no times", "dead sensor"],
)
def test_the_api_warns_as_the_command_line_does(monitor, readings, message):
    with pytest.warns(PlantwatchWarning, match=message):
        monitor.score(readings)


def test_a_dead_run_signal_does_not_keep_the_plant_off():
    readings = with_stops((4600, 4650))
    readings.iloc[4640:, -1] = np.nan
    monitor = Monitor.fit(readings[:HISTORY], operation={"off_when": "running == 0", "settle": 0})
    assert monitor.states(readings[HISTORY:]).value_counts()["off"] == 50


@pytest.mark.parametrize("detector", ["pca", "cusum"])
def test_batches_saving_and_later_rows_change_nothing(detector, tmp_path):
    readings = with_totaliser(with_stops((4600, 4640))).join(with_angles(0, memory=1)[["wind", "nacelle"]])
    readings.iloc[4700, 1], readings.iloc[4720:4723], readings.iloc[4740:4744, 0] = 65535, np.nan, 7e80
    readings.iloc[4850:4880] = readings.iloc[4850].to_numpy()
    readings.iloc[4910:, 1] += 0.3
    operation, alarm = {"off_when": "running == 0", "settle": 20}, {"min_duration": 2, "hold_off": 2}
    monitor = Monitor.fit(readings[:HISTORY], detector, operation=operation, alarm=alarm)
    later = readings[4550:5000].drop(
        readings.index[[4560, 4561, 4564, 4580, 4582, 4799, 4930, *range(4950, 4970)]]
    )
    whole = monitor.score(later)
    assert 0 < whole["alarm"].sum() < whole["score"].count() < len(later) - 80
    monitor.save(tmp_path)
    for size in (1, 7):
        stream = Monitor.load(tmp_path).stream()
        edges = range(0, len(later) + size, size)
        assert_same_scores(
            pd.concat(stream.push(later[start:stop]) for start, stop in pairwise(edges)), whole
        )
