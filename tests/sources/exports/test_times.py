"""Spellings of times, the order of day and month, zones and wrong clocks."""

import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from tests.sources.exporting import columns, hourly, read, said, times


def stamped(*stamps, header="time"):
    return f"{header};a\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-03-14T15:30:00",
        "2025/3/14 3:30 pm",
        "14.03.2025, 15:30 Uhr",
        "14.3.25 15.30.00",
        "03/14/2025 03:30:00.000 PM",
        "14-Mar-25 15:30:00",
        "14. März 2025 15:30",
        "Friday, March 14, 2025 3:30:00 PM",
        "March 14th, 2025 at 3:30 p.m.",
        "Fri Mar 14 15:30:00 2025",
        "14MAR2025:15:30:00",
        "15:30:00 14/03/2025",
        "2025-03-14-15:30:00,000",
        "2025-03-14_15-30-00",
        "20250314T153000",
        "20250314153000",
        "202503141530",
        "2025年3月14日 15:30",
        "45730.645833",
        "45730,645833",
        "45730.64583",
    ],
)
def test_spellings_without_a_zone(tmp_path, spelling):
    assert times(read(tmp_path, stamped(spelling))) == ["2025-03-14T15:30:00"]


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-03-14T15:30:00Z",
        "2025-03-14T15:30:00.000000000Z",
        "2025-03-14 16:30:00+01",
        "2025-03-14 21:00 +0530",
        "14/03/2025 16:30 CET",
        "Fri, 14 Mar 2025 15:30:00 GMT",
        "2025-03-14T11:30:00-04:00[America/New_York]",
        "1741966200",
        "1741966200000",
        "1.7419662e+15",
        "1741966200000000000",
    ],
)
def test_spellings_with_a_zone(tmp_path, spelling):
    assert times(read(tmp_path, stamped(spelling))) == ["2025-03-14T15:30:00+00:00"]


@pytest.mark.parametrize(
    ("header", "cells", "settings"),
    [
        ("Time;Date", "15:30;14.03.2025", {}),
        ("Date;Time", "20250314;1530", {}),
        ("Date;Time", "45730;0.645833", {}),
        ("Date;Hour", "2025-03-14;15:30", {}),
        ("Year;Month;Day;Hour;Minute", "2025;3;14;15;30", {}),
        ("Wann", "2025-03-14 15:30", {}),
        ("stamp", "2025073 1530", {"time_column": "stamp", "time_format": "%Y%j %H%M"}),
        ("made;logged", "2020-01-01;2025-03-14 15:30", {"time_column": "logged"}),
    ],
)
def test_time_columns(tmp_path, header, cells, settings):
    table = read(tmp_path, stamped(cells, header=header), **settings)
    assert times(table) == ["2025-03-14T15:30:00"]
    assert list(table.readings) == ["a"]


def test_a_zone_in_the_header(tmp_path):
    text = stamped("2025-03-14 16:30", header="Date Time, GMT+01:00")
    assert times(read(tmp_path, text)) == ["2025-03-14T15:30:00+00:00"]


def test_a_date_given_once_a_day(tmp_path):
    table = read(tmp_path, stamped("14.03.2025;22:00", ";23:00", ";00:00", header="Date;Time"))
    assert times(table) == ["2025-03-14T22:00:00", "2025-03-14T23:00:00"]
    assert "line 4" in said(table.warnings)


def test_seconds_since_1970_under_any_name(tmp_path):
    table = read(tmp_path, stamped(1741966200, 1741966260, 1741966320, header="Logged"))
    assert times(table)[0] == "2025-03-14T15:30:00+00:00"


def test_midnight_as_24_00(tmp_path):
    assert times(read(tmp_path, stamped("2025-03-14 23:00", "2025-03-14 24:00")))[1] == "2025-03-15T00:00:00"


def test_seconds_since_the_start_are_no_dates_and_no_sensor(tmp_path):
    table = read(tmp_path, "Time (s),T,RUN_TIME\n0,20.5,45000\n1,20.1,45001\n2,20.7,45002\n")
    assert not table.timed
    assert list(table.readings) == ["T", "RUN_TIME"]


def test_unreadable_times_are_refused(tmp_path):
    with pytest.raises(PlantwatchError, match=r"line 2, column 'time': 'week 9'.*--time-format"):
        read(tmp_path, stamped("week 9", "week 10"))


def test_one_unreadable_time_costs_its_row_and_a_warning(tmp_path):
    table = read(tmp_path, stamped("2025-03-14 01:00", "#N/A", "2025-02-30 01:00", "2025-03-14 04:00"))
    assert columns(table) == {"a": [0, 3]}
    assert "line 3: 2 rows with no readable time" in said(table.warnings)


def test_memory_settles_the_order_but_never_overrides_the_file(tmp_path):
    one_day, month_first = stamped("01/03/2025 00:00", "01/03/2025 01:00"), {"date_order": "mdy"}
    assert times(read(tmp_path, one_day, month_first))[0] == "2025-01-03T00:00:00"
    assert times(read(tmp_path, one_day, month_first, date_order="dmy"))[0] == "2025-03-01T00:00:00"
    assert times(read(tmp_path, stamped("13/03/2025 00:00"), month_first)) == ["2025-03-13T00:00:00"]
    overnight = stamped("01/03/2025 22:00", "01/03/2025 23:00", "02/03/2025 00:00")
    assert times(read(tmp_path, overnight, month_first))[2] == "2025-03-02T00:00:00"


def test_dates_with_points_are_taken_day_first_with_a_warning(tmp_path):
    table = read(tmp_path, stamped("01.03.2025 00:00"))
    assert times(table) == ["2025-03-01T00:00:00"]
    assert "--date-order" in said(table.warnings)


def test_a_temperature_named_t_is_no_time_of_day(tmp_path):
    table = read(tmp_path, "date,T\n2025-03-01,12\n2025-03-02,9\n2025-03-03,14\n")
    assert columns(table) == {"T": [12, 9, 14]}


def test_a_date_that_reads_alike_both_ways_teaches_nothing(tmp_path):
    assert "date_order" not in read(tmp_path, stamped("03/03/2025 00:00")).decisions


@pytest.mark.parametrize(
    ("settings", "cure"), [({}, "mixes both"), ({"date_order": "mdy"}, "Correct ingest.date_order")]
)
def test_dates_against_the_order_are_refused(tmp_path, settings, cure):
    with pytest.raises(PlantwatchError, match=cure):
        read(tmp_path, stamped("13/03/2025", "14/03/2025", "03/15/2025"), **settings)


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("step", ["h", "10min"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("shape", ["wide", "tall", "offsets"])
def test_both_clock_changes(tmp_path, day, step, direction, shape):
    local = pd.date_range(day, periods=30, freq=step, tz="Europe/Berlin", name="time")
    frame = pd.DataFrame({"a": range(30), "b": range(30, 60)}, local, dtype=float)
    written = frame if shape == "offsets" else frame.tz_localize(None)
    if shape == "tall":
        written = written.melt(var_name="tag", ignore_index=False)
    table = read(
        tmp_path, written[::direction].to_csv(), time_zone="auto" if shape == "offsets" else "Europe/Berlin"
    )
    pd.testing.assert_frame_equal(table.readings, frame.tz_convert("UTC"), check_freq=False, check_like=True)
    assert table.warnings == ()


def test_the_repeated_hour_without_a_zone_names_the_setting(tmp_path):
    table = read(tmp_path, stamped(*(f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3))))
    assert columns(table) == {"a": [0, 1, 3]}
    assert "1 conflicting reading" in said(table.warnings)
    assert "--time-zone" in said(table.warnings)


@pytest.mark.parametrize(
    ("stamps", "zone", "cause"),
    [
        (["2025-03-30 02:30"], "Europe/Berlin", "skipped that hour"),
        (["2025-03-01 00:00Z", "2025-03-01 01:00"], "auto", "line 3.*has no zone"),
        (["2025-03-01 00:00 CST"], "auto", "ambiguous or unknown zone"),
    ],
)
def test_doubtful_zones_are_refused(tmp_path, stamps, zone, cause):
    with pytest.raises(PlantwatchError, match=cause):
        read(tmp_path, stamped(*stamps), time_zone=zone)


def test_repeated_and_unsorted_times(tmp_path):
    text = "time,a,b\n2025-06-01 01:00,1,\n2025-06-01 00:00,0,5\n2025-06-01 01:00,1,6\n2025-06-01 02:00,2,7\n"
    table = read(tmp_path, text)
    assert columns(table) == {"a": [0, 1, 2], "b": [5, 6, 7]}
    assert table.warnings == ()


def test_a_clock_that_was_reset_for_most_of_the_file(tmp_path):
    lost = hourly("a", *range(30), start="2000-01-01").split("\n", 1)[1]
    table = read(tmp_path, hourly("a", 1, 2) + lost)
    assert columns(table) == {"a": [1, 2]}
    assert "30 rows left out" in said(table.warnings)


def test_campaigns_years_apart_are_kept(tmp_path):
    table = read(tmp_path, hourly("a", 1, 2, start="2020-05-01") + "2025-03-01 00:00,3\n")
    assert columns(table) == {"a": [1, 2, 3]}
