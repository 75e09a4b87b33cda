"""Files that use one column name for different sensors, and files that only look so."""

import numpy as np
import pandas as pd
import pytest

from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import as_json, columns, hourly, said, save

AUTO = IngestSettings()


def write(folder, name, header="value", day=1, seed=0, change=lambda values: values):
    values = change(np.random.default_rng(seed).normal(10 * seed, 1, (24, header.count(",") + 1)).round(2))
    rows = (",".join(map(str, row)) for row in values)
    return save(folder, hourly(header, *rows, start=f"2025-03-{day:02}"), name)


@pytest.mark.parametrize(
    ("header", "names", "sensors"),
    [
        ("value", ["flow.csv temp.csv", "flow_2025-03-02.csv temp_2025-03-02.csv"], "flow temp"),
        ("value", ["flow_20250301.csv temp_20250301.csv", "flow(1).csv temp(1).csv"], "flow temp"),
        ("value", ["day1/flow.csv day1/temp.csv", "day2/flow.csv day2/temp.csv"], "flow temp"),
        ("value", ["flow/mon.csv temp/mon.csv", "flow/tue.csv temp/tue.csv"], "flow temp"),
        ("value", ["series_0.csv series_1.csv series_2.csv"], "series_0 series_1 series_2"),
        ("value", ["temp.csv temp_out.csv", "temp_b.csv temp_out_b.csv"], "temp temp_out"),
        ("value", ["T_1_2.csv T_2_1.csv"], "T_1_2 T_2_1"),
        ("value", ["p/flow.csv p/temp.csv m/flow.csv m/temp.csv"], "m.flow m.temp p.flow p.temp"),
        ("a,b", ["pump/x.csv fan/y.csv", "pump/z.csv fan/w.csv"], "fan.a fan.b pump.a pump.b"),
        (
            "a,b",
            ["pump/pump.csv fan/fan.csv", "pump_20250302000000.csv fan_20250302000000.csv"],
            "fan.a fan.b pump.a pump.b",
        ),
        ("a,b", ["pump1.csv pump2.csv"], "pump1.a pump1.b pump2.a pump2.b"),
        ("value", ["2025-03-01.csv", "2025-03-02.csv"], "value"),
        ("value", ["monday.csv", "later/tuesday.csv"], "value"),
    ],
)
def test_sensors_are_named_by_file_or_folder(tmp_path, header, names, sensors):
    days = [
        [write(tmp_path, name, header, day, seed) for seed, name in enumerate(each.split())]
        for day, each in enumerate(names, 1)
    ]
    loaded = load([tmp_path], AUTO)
    readings = loaded.history.readings
    assert sorted(readings) == sensors.split()
    assert readings.count().tolist() == [24 * len(days)] * len(readings.columns)
    assert loaded.warnings == ()
    trained = as_json(load(days[0], AUTO).decisions)
    for file in days[-1]:  # as `detect` and `watch` may get it
        alone = load([file], AUTO, remembered=trained).history.readings
        pd.testing.assert_frame_equal(alone, readings[-24:][list(alone)])


@pytest.mark.parametrize(
    ("header", "names", "change"),
    [
        ("value", ["flow.csv", "flow (1).csv"], lambda values: values),
        ("value", ["flow.csv", "flow_corrected.csv"], lambda values: values + 1),
        ("a,b", ["x.csv", "y.csv"], lambda values: values * 2 + 1),
        ("a,b", ["scada/x.csv", "historian/x.csv"], lambda values: values.round(1)),
        ("a,b", ["x.csv", "corrected/x.csv"], lambda values: values + 1),
    ],
)
def test_repeats_and_corrections_stay_one_sensor(tmp_path, header, names, change):
    files = write(tmp_path, names[0], header), write(tmp_path, names[1], header, change=change)
    assert list(load(files, AUTO).history.readings) == header.split(",")


def test_sensors_that_agree_by_standing_still_are_kept_apart(tmp_path):
    write(tmp_path, "flow.csv")
    for number in (1, 2, 3):
        write(tmp_path, f"valve_{number}.csv", change=np.zeros_like)
    assert list(load([tmp_path], AUTO).history.readings) == ["flow", "valve_1", "valve_2", "valve_3"]


def test_two_switches_that_mostly_agree_are_kept_apart(tmp_path):
    save(tmp_path, hourly("value", *[0] * 20, 1), "pump.csv")
    save(tmp_path, hourly("value", 1, *[0] * 20), "valve.csv")
    assert list(load([tmp_path], AUTO).history.readings) == ["pump", "valve"]


@pytest.mark.parametrize(
    ("name", "seed", "sensors"),
    [("level.csv", 3, ["flow", "level"]), ("flow_2.csv", 3, ["value"]), ("patch.csv", 0, ["value"])],
)
def test_a_short_file_is_a_new_sensor_or_a_correction(tmp_path, name, seed, sensors):
    write(tmp_path, "flow.csv")
    write(tmp_path, name, seed=seed, change=lambda values: values[:8] + 0.1)
    assert sorted(load([tmp_path], AUTO).history.readings) == sensors


def test_points_with_their_own_times_and_units(tmp_path):
    save(tmp_path, hourly("Value (°F)", 50, 51, 52, 53), "Supply.csv")
    save(tmp_path, hourly("Value (°F)", 70, 71, 72, start="2025-03-01 00:20"), "Return.csv")
    save(tmp_path, hourly("Value (%)", 5, 6, 7, 8), "Damper.csv")
    assert sorted(load([tmp_path], AUTO).history.readings) == ["Damper", "Return", "Supply"]


def test_only_the_shared_column_is_renamed(tmp_path):
    write(tmp_path, "north/x.csv", "flow,battery")
    write(tmp_path, "south/x.csv", "level,battery", seed=1)
    loaded = load([tmp_path], AUTO)
    assert list(loaded.history.readings) == ["flow", "north.battery", "level", "south.battery"]
    assert "read as north.battery" in said(loaded.notes)


def test_a_further_variable_does_not_replace_a_known_one(tmp_path):
    files = [
        write(tmp_path, name, seed=seed)
        for seed, name in enumerate(["flow.csv", "temp.csv", "flow_return.csv"])
    ]
    trained = load(files[:2], AUTO)
    later = load(files, AUTO, remembered=trained.decisions)
    assert columns(later.history)["flow"] == columns(trained.history)["flow"]
    assert "flow_return" in later.history.sensors


@pytest.mark.parametrize("other", ["FLOW", "flow.", "\uff46\uff4c\uff4f\uff57"])
def test_a_tag_that_is_spelt_in_two_ways_is_warned_of(tmp_path, other):
    rows = [f"2025-03-01 0{hour}:00,{tag},{hour}" for hour in range(6) for tag in ("flow", "level")]
    rows[4] = rows[4].replace("flow", other)
    (tmp_path / "tall.csv").write_text("\n".join(["time,tag,value", *rows, ""]), encoding="utf-8")
    [warning] = [text for text in load([tmp_path / "tall.csv"], AUTO).warnings if "look alike" in text]
    assert "'flow'" in warning and f"'{other}'" in warning
