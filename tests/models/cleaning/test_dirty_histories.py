"""Dirty histories through `Monitor.fit`: the monitor finds the pump's fault as it does on the clean history."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchError, PlantwatchWarning
from plantwatch.studies.spoilt import WAYS, spoil
from tests.pump import FAULT, HISTORY, ROWS, pump, put, with_angles, with_stops, with_totaliser

DAILY_STOPS = [(start, start + 90) for start in range(100, 5300, 288)]


@dataclass
class Result:
    monitor: Monitor
    alarm: np.ndarray
    said: str

    @property
    def found(self):
        return self.alarm[FAULT].sum()

    @property
    def false(self):
        return self.alarm.sum() - self.alarm[FAULT.start : FAULT.stop + 30].sum()


def run(readings, detector="pca", **options):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        monitor = Monitor.fit(readings[:HISTORY], detector, **options)
        alarm = np.append(np.zeros(HISTORY, dtype=bool), monitor.score(readings[HISTORY:])["alarm"])
    said = [str(each.message) for each in told]
    return Result(monitor, alarm, "\n".join(text for text in said if not text.startswith("Too little")))


@cache
def clean():
    return run(pump())


def assert_as_clean(result):
    assert result.found >= 58
    assert result.false <= clean().false + 15


def added(*changes):
    readings = pump()
    for rows, columns, size in changes:
        readings.iloc[rows, columns] += size
    return readings


def test_a_clean_history_is_left_alone():
    assert (clean().found, clean().said) == (60, "")
    assert clean().false < 30
    assert set(clean().monitor.kinds.values()) == {"analogue"}


@pytest.mark.parametrize(
    ("readings", "named"),
    [
        (put(1000, 1, 65535), "Glitches are left out of training: pressure reads 65535 at 2024-01-04 11:20"),
        (put(1000, 1, 99.9), "pressure reads 99.9 at 2024-01-04 11:20"),
        (put(3800, 1, 0), "pressure reads 0 at 2024-01-14 04:40"),
        (
            put(slice(1000, 1040), slice(None), -200),
            "flow reads -200 from 2024-01-04 11:20:00 to 2024-01-04 14:35",
        ),
        (put(1000, 1, 7e80), "read as missing, also in new data: pressure reads 7e+80"),
        (put(1000, 1, 3.4e38), "read as missing, also in new data: pressure reads 3.4e+38"),
        (put(slice(1000, 1600), 1, 1234.5), "pressure reads 1234.5 from 2024-01-04 11:20"),
        (
            pump().assign(gauge=np.where(np.arange(ROWS) // 500 == 7, -6887865, 0)),
            "gauge reads -6887865 from",
        ),
        (put(np.arange(50, 4500, 100), 0, np.linspace(100, 1000, 45)), "flow reads"),
        (put(slice(3500, 4000), slice(None), pump().iloc[3500].to_numpy()), "The feed was frozen"),
        (added((slice(3800, 3840), 1, 0.3)), "Short upsets that are not in the incident log"),
        (added(*((slice(at, at + 12), 1, 0.6) for at in (500, 1500, 2600, 3900))), "(and 3 more times)"),
        (with_stops((3700, 3900)), "stopped, and these rows are left out of training: from 2024-01-13 20:20"),
        (with_stops((3700, 3708)), "2024-01-13 20:20"),
        (with_stops((500, 2500)).drop(columns="running"), "The plant seems to have stopped"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_left_out_is_named_and_blinds_nothing(readings, named):
    before = readings.copy()
    result = run(readings)
    assert_as_clean(result)
    assert named in result.said
    pd.testing.assert_frame_equal(readings, before)


def test_dirt_in_the_validation_rows_moves_no_threshold():
    def threshold(readings):
        with warnings.catch_warnings(action="ignore"):
            return Monitor.fit(readings[:3000], validation=readings[3000:HISTORY]).threshold

    dirty = with_stops((3700, 3900)).drop(columns="running")
    dirty.iloc[3100:3400:10, 1] = 4000 + np.arange(30)
    assert threshold(dirty) == pytest.approx(threshold(pump()), rel=0.1)


@pytest.mark.parametrize(
    "readings",
    [
        with_totaliser(pump()),
        with_totaliser(pump(), reset=2000),
        pump().assign(total=np.arange(ROWS) * 14 % 65536),
        pump().assign(total=np.arange(ROWS) * 40 % 65536 - 32768),
        pump().assign(total=5e4 + np.arange(ROWS) / 12),
    ],
    ids=["reset", "reset in the history", "wrap", "signed wrap", "running hours"],
)
def test_a_counter_is_scored_by_its_increments(readings):
    result = run(readings)
    assert_as_clean(result)
    assert result.monitor.kinds["total"] == "counter"


def test_a_counter_that_stands_still_is_blamed():
    readings = with_totaliser(pump(fault=False))
    readings.iloc[FAULT.start :, -1] = readings.iloc[FAULT.start, -1]
    result = run(readings)
    assert result.found >= 58
    assert result.monitor.top_sensors(readings[HISTORY : FAULT.stop]).index[0] == "total"


def test_north_is_like_south():
    north, south = run(with_angles(0)), run(with_angles(180))
    assert north.monitor.kinds["wind"] == north.monitor.kinds["nacelle"] == "angle"
    assert (north.found, south.found) == (60, 60)
    assert (north.alarm != south.alarm).sum() <= 3


def test_angles_that_go_round_the_whole_circle():
    result = run(with_angles(0, memory=1))
    assert result.found >= 58
    assert result.false < 45


def test_a_real_rare_mode_is_kept():
    mode = np.array([60, -1, 30, 3])
    result = run(added(*((slice(at, at + 35), slice(None), mode) for at in (800, 2000, 3900, 5000))))
    assert result.said == ""
    assert result.found >= 58
    assert result.alarm[5010:5035].mean() < 0.2


def test_ordinary_bursts_are_kept():
    random = np.random.default_rng(0)
    bursts = pd.DataFrame(random.lognormal(0, 1.5, (ROWS, 3)), pump().index).ewm(alpha=0.5).mean()
    assert "left out" not in run(bursts).said


def test_a_declared_stop_is_not_scored_and_an_undeclared_one_alarms():
    readings = with_stops((4700, 5000))
    declared = run(readings, operation={"off_when": "running == 0", "settle": "4h"})
    assert_as_clean(declared)
    states = declared.monitor.states(readings[4690:5060]).to_numpy()
    assert set(states[10:310]) == {"off"}
    assert set(states[310:358]) == {"settling"}
    assert (states[358], states[-1]) == ("warming up", "")
    assert run(readings).alarm[4700:5000].all()


def test_a_rare_stop_in_the_history_hides_no_later_trip():
    result = run(with_stops((3700, 3900), (4700, 5000)))
    assert 'set operation.off_when to "running == 0"' in result.said
    assert result.alarm[4700:5000].all()


def test_a_trip_to_exact_zeros_is_no_frozen_feed():
    result = run(put(slice(4700, 4800), slice(None), 0))
    assert result.alarm[4700:4800].all()
    assert "frozen" not in result.said


def test_routine_stops_are_detected_unless_the_user_refuses():
    readings = with_stops(*DAILY_STOPS)
    result = run(readings)
    assert_as_clean(result)
    assert "taken to be off when running == 0" in result.said
    assert "off" not in set(run(readings, operation={"off_when": "none"}).monitor.states(readings[HISTORY:]))


def test_a_context_sensor_informs_the_others_and_is_never_blamed():
    readings = pump()[["flow", "pressure"]].copy()
    readings.iloc[4700:4760] += np.outer(np.hanning(60), [8, 0.24])  # more load, which the pressure follows
    for detector in ("cusum", "ensemble", "pca"):
        result = run(readings, detector, sensors={"fl*": {"kind": "context"}})
        assert result.monitor.explain(readings[HISTORY:])["flow"].max() < 1e-6
    assert result.found >= 58
    assert result.alarm[4700:4760].mean() < 0.2


def test_a_range_makes_a_reading_an_instrument_fault():
    result = run(put([1000, 4700], 1, 4.9), sensors={"pressure": {"range": [0, 4.8]}})
    assert "outside the instrument's range are left out of training: pressure reads 4.9" in result.said
    assert "Likely instrument faults" in result.said
    assert result.alarm[4700]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensors": {"flw": {"kind": "counter"}}}, "no sensor 'flw'. Did you mean 'flow'"),
        ({"sensors": {"flow": {"kind": "analog"}}}, "sensors.flow.kind: should be"),
        (
            {"sensors": {"flow": {"range": [5, 1]}}},
            "sensors.flow.range: should be the lowest and the highest",
        ),
        (
            {"sensors": {"flow": {"range": ["a", None]}}},
            "sensors.flow.range: should be the lowest and the highest",
        ),
        ({"sensors": {"*": {"kind": "context"}}}, "every sensor is `context`"),
        ({"sensors": {"*": {"range": [-2, -1]}}}, "No sensor has any reading"),
        ({"operation": {"off_when": "flw < 5"}}, "operation.off_when: there is no sensor 'flw'"),
        ({"operation": {"off_when": "flow > 5"}}, "Too little data.*off when flow > 5"),
        ({"operation": {"off_when": "flow = 5"}}, "operation.off_when: expected one of"),
    ],
)
def test_mistakes_in_the_settings_are_named(options, cause):
    with pytest.raises(PlantwatchError, match=cause):
        Monitor.fit(pump()[:600], **options)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_column_of_times_of_any_name_is_the_time(as_text):
    readings = pd.concat([pump()[:4788], pump()[4788:].shift(freq="7D")])
    table = readings.rename_axis("timestamp").reset_index()
    result = run(table.astype({"timestamp": str}) if as_text else table)
    assert result.monitor.sensors == clean().monitor.sensors
    assert (result.alarm == run(readings).alarm).all()


@pytest.mark.parametrize(("detector", "seed"), [("pca", 1), ("pca", 2), ("arima", 3), ("cusum", 4)])
def test_however_a_history_is_spoilt_its_alarms_hardly_change(detector, seed):
    readings = pump(seed=seed)
    readings.iloc[FAULT, 1] += 3  # large enough for the baselines

    def alarms(way):
        spoilt = spoil(readings, np.arange(HISTORY), way, seed)
        with warnings.catch_warnings(action="ignore"):
            monitor = Monitor.fit(spoilt[: readings.index[HISTORY - 1]], detector)
            return monitor.score(spoilt[readings.index[HISTORY] :])["alarm"]

    before, during = alarms("clean"), slice(*readings.index[[FAULT.start, FAULT.stop - 1]])
    assert before[during].any()
    for way in WAYS[1:] if detector == "pca" else WAYS[-1:]:
        after = alarms(way)
        assert (after != before[after.index]).mean() < (0.05 if detector == "cusum" else 0.03), way
        assert after[during].mean() == pytest.approx(before[during].mean(), abs=0.1), way


def test_a_freeze_of_most_sensors_is_named_and_not_learnt():
    readings = pump()[:HISTORY]
    readings.iloc[2000:2200, :3] = readings.iloc[1999, :3].to_numpy()
    with pytest.warns(PlantwatchWarning, match="frozen.* from 2024-01-07 22:40:00 to 2024-01-08 15:15:00"):
        monitor = Monitor.fit(readings, "cusum")
    usual = Monitor.fit(pump()[:HISTORY], "cusum").scorer.detector.usual
    np.testing.assert_allclose(monitor.scorer.detector.usual, usual, rtol=0.1)


def test_cleaning_can_be_turned_off():
    readings = pump()[:HISTORY]
    readings.iloc[1000, 1] = 99.9
    fault = pump()[HISTORY:]
    assert Monitor.fit(readings).score(fault)["alarm"][1000:1060].all()
    assert Monitor.fit(readings, prepare={"clean": False}).score(fault)["alarm"][1000:1060].mean() < 0.5
    with pytest.raises(PlantwatchError, match="need cleaning"):
        Monitor.fit(readings, prepare={"clean": False}, operation={"off_when": "flow < 1"})
