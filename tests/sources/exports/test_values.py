"""Which columns are sensors, and what their cells mean."""

import pytest

from plantwatch.models.core.errors import PlantwatchError
from tests.sources.exporting import columns, hourly, read, said


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "1.234", "-0,5"], [1234.5, 1234, -0.5]),
        (["1,234.5", "1,234", "+.5"], [1234.5, 1234, 0.5]),
        (["1\u00a0234,5", "1'234", "−2,5E-1"], [1234.5, 1234, -0.25]),
        (["950 W", "1.5 kW", "980 W"], [950, 1500, 980]),
        (["45.5%", "46 %", "20 °C"], [45.5, 46, None]),
        (["On", "OFF", "Bad Input", "1"], [1, 0, None, 1]),
        (["Geschlossen", "Offen"], [0, 1]),
        (["2.5", "Off", "Some New State"], [2.5, None, None]),
        (["2.5", "-9999", "3.4028235e38", "inf", "-inf"], [2.5, None, None, None, None]),
        (["-9000.5", "-9999", "1e9"], [-9000.5, -9999, 1e9]),
        (["Bad Input", "I/O Timeout"], [None, None]),
    ],
)
def test_cells(tmp_path, cells, expected):
    assert columns(read(tmp_path, hourly("a", *cells, separator=";"))) == {"a": expected}


def test_missing_values_and_states_can_be_set(tmp_path):
    text = hourly("a,b", "-9999,Forward", "-1,Reverse")
    assert "'Forward', 'Reverse'" in said(read(tmp_path, text).warnings)
    table = read(tmp_path, text, missing_values="-1", on_words="forward", off_words="reverse")
    assert columns(table) == {"a": [-9999, None], "b": [1, 0]}


def test_two_states_that_become_one_number_are_warned_of(tmp_path):
    assert "'Fault' as 1" in said(read(tmp_path, hourly("a", "Running", "Stopped", "Fault")).warnings)


def test_decimals_or_thousands(tmp_path):
    text = hourly("a", "998", "1.002", separator=";")
    with pytest.raises(PlantwatchError, match=r"line 3.*decimals or thousands.*--decimal"):
        read(tmp_path, text)
    assert columns(read(tmp_path, text, {"decimal": ","})) == {"a": [998, 1002]}
    assert columns(read(tmp_path, text, decimal="point")) == {"a": [998, 1.002]}
    assert columns(read(tmp_path, hourly("a", "1.5", separator=";"), {"decimal": ","})) == {"a": [1.5]}


def test_the_unit_of_training_is_kept(tmp_path):
    trained = read(tmp_path, hourly("a", "950 W")).decisions
    assert columns(read(tmp_path, hourly("a", "1.5 kW"), trained)) == {"a": [1500]}


def test_sensors_that_only_look_like_something_else(tmp_path):
    header = "RUN_HOURS,COUNT,STATUS,FAULT_CURRENT,ALARM,P1,P1_STATUS,Quality,N,T,Attack,Value"
    rows = [
        f"{n},{n + 1},{n % 2},0,0,1.5,{n % 2},{90 + n / 2},{n * 7 % 5},{n % 3},{n / 3},2" for n in range(20)
    ]
    table = read(tmp_path, hourly(header, *rows))
    assert list(table.readings) == header.split(",")
    assert table.labels is None


def test_whatever_is_left_out_is_said(tmp_path):
    text = hourly("Record,Batch,Comment,Spare 1,a", "7,A-17,,1,1.5", "8,A-17,checked,1,2.5")
    table = read(tmp_path, text, ignore_columns="spare*")
    assert list(table.readings) == ["a"]
    assert all(name in said(table.notes) for name in ("Record", "Batch", "Comment", "Spare 1"))
    assert "Record" in read(tmp_path, text, keep_columns="record").readings


@pytest.mark.parametrize(
    ("name", "cells", "expected", "settings"),
    [
        ("ATT_FLAG", ["0", "1", "-999"], [0, 1, -999], {}),
        ("is_anomaly", ["False", "True", ""], [0, 1, -999], {}),
        ("Normal/Attack", ["Normal", "A ttack", "Attack"], [0, 1, 1], {}),
        ("State", ["Normal", "Attack", "Normal"], [0, 1, 0], {}),
        ("label", ["normal", "leak", "cavitation"], [0, 1, 1], {}),
        ('"Attack LABLE (1:No Attack, -1:Attack)"', ["1", "-1", "-1"], [0, 1, 1], {}),
        ("trip", ["2", "5", "2"], [0, 1, 0], {"label_column": "Trip", "incident_labels": "5"}),
    ],
)
def test_labels(tmp_path, name, cells, expected, settings):
    table = read(tmp_path, hourly(f"a,{name},changepoint", *(f"1.5,{cell},0" for cell in cells)), **settings)
    assert table.labels.tolist() == expected
    assert list(table.readings) == ["a"]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("a,a_quality,b,b_quality", "1,192,2,192", "3,0,4,192"),
        ("a,a.Status,b,b.Status", "1,Good,2,Good", "3,Bad,4,Good"),
        ("a,Quality,b,Quality", "1,Good,2,Good", "3,Bad_NotConnected,4,Good"),
    ],
)
def test_quality_flags_beside_their_sensors(tmp_path, header, first, second):
    assert columns(read(tmp_path, hourly(header, first, second))) == {"a": [1, None], "b": [2, 4]}


@pytest.mark.parametrize(
    ("header", "good", "bad", "settings"),
    [
        ("tag,value,quality", "192", "0", {}),
        ("tag,value,StatusCode", "0", "2147483648", {}),
        ("tag,value,status", "0x00000000", "0x80310000", {}),
        ("tag,value,Validity", "1", "0", {}),
        ("tag,value,quality", "Good (192)", "Bad", {}),
        ("tag,value,quality", "3", "0", {"good_quality": "3"}),
    ],
)
def test_quality_in_tall_files(tmp_path, header, good, bad, settings):
    table = read(tmp_path, hourly(header, f"a,1.5,{good}", f"a,0,{bad}"), **settings)
    assert columns(table) == {"a": [1.5, None]}


def test_quality_is_never_decided_by_the_number_alone(tmp_path):
    with pytest.raises(PlantwatchError, match="--good-quality"):
        read(tmp_path, hourly("tag,value,quality", "a,1,0", "a,2,1"))
    zeros = hourly("tag,value,quality", "a,1,0")
    assert "taken as good" in said(read(tmp_path, zeros).warnings)
    trained = read(tmp_path, hourly("tag,value,quality", "a,1,192")).decisions
    assert columns(read(tmp_path, zeros, trained)) == {"a": [None]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,what,how much\n@0,a,1\n@0,b,2\n@1,a,3\n@1,b,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("time,tag,value,unit\n@0,a,1,m\n@1,b,On,\n", {"a": [1, None], "b": [None, 1]}),
        ("time,tagid,intvalue,floatvalue\n@0,07,1,\n@0,08,,2.5\n", {"07": [1], "08": [2.5]}),
        (
            "time,pump,flow,head\n@0,P1,1,2\n@0,P2,3,4\n",
            {"P1.flow": [1], "P1.head": [2], "P2.flow": [3], "P2.head": [4]},
        ),
        ("_time,_value,_field,host\n@0,1,flow,A\n@0,2,flow,B\n", {"A.flow": [1], "B.flow": [2]}),
        ("time,tag,value\n@0,a,1\n@0,anomaly,0\n", {"a": [1]}),
        ("time,name,a,b\n@0,North,1,2\n@1,North,3,4\n", {"a": [1, 3], "b": [2, 4]}),
        (
            "a Time,a ValueY,b Time,b ValueY\n@0,1,@1,2\n@1,3,@2,4\n@2,5,,\n",
            {"a": [1, 3, 5], "b": [None, 2, 4]},
        ),
        ("time,a,serviced,b\n@1,1,@0,2\n@2,3,@1,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("sensor,state,time\na,1.5,@0\nb,on,@1\nb,off,@2\n", {"a": [1.5, None, None], "b": [None, 1, 0]}),
        ("Time,a,Time,b\n@0,1,@1,2\n@1,3,@2,4\n", {"a": [1, 3, None], "b": [None, 2, 4]}),
    ],
)
def test_shapes(tmp_path, text, expected):
    for hour in range(3):
        text = text.replace(f"@{hour}", f"2025-03-01 0{hour}:00")
    table = read(tmp_path, text)
    assert columns(table) == expected
    assert table.warnings == ()


def test_a_setting_that_names_no_column(tmp_path):
    with pytest.raises(PlantwatchError, match=r"no column 'when'.*--time-column.*time, a"):
        read(tmp_path, hourly("a", 1), time_column="when")
