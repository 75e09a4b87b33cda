"""Files as loggers, inverters, recorders and cloud services write them."""

import gzip
import io
import re

import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.load import load, read_table
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import EXPORTS, as_json, columns, hourly, read, said, save, times

AUTO = IngestSettings()


def sample(name, remembered=None, **settings):
    return read_table(EXPORTS / "loggers" / name, IngestSettings.parse(settings), remembered)


@pytest.mark.parametrize(
    ("name", "rows", "start", "first"),
    [
        ("sentinel_200.csv", 40, "2024-03-14T00:00:00", {"CO": 2.7, "NOx": 158, "RH": 52.4}),
        ("niagara.csv", 30, "2024-01-14T05:00:00+00:00", {"Value (°F)": 54.4}),
        (
            "one_csv_per_variable.zip",
            20,
            "2024-03-14T00:00:00+00:00",
            {"flow": 49.91, "pressure": 3.2, "temp": 79.98},
        ),
        (
            "components",
            20,
            "2024-03-14T00:00:00",
            {"motor.Sensor0": 90.05, "motor.Sensor1": 179.94, "pump.Sensor0": 9.89, "pump.Sensor1": 20.04},
        ),
        ("tall_with_index.csv", 20, "2024-03-14T00:00:00+00:00", {"flow": 50.29, "level": 3.13}),
        ("entry_id.csv", 40, "2024-03-13T22:00:00+00:00", {"field1": 49.87, "field2": 4.04}),
        ("calendar_columns.csv", 40, "2024-03-14T07:00:00+00:00", {"Temperature": 4.85, "Wind Speed": 3.93}),
        ("labview.lvm", 20, "2024-03-14T09:00:00.500000", {"Pressure": 2.14, "Temperature": 24.52}),
        ("inverter_one_channel.csv", 144, "2024-03-14T00:00:00", {"E-Total": None}),
        (
            "title_then_no_header.dat",
            20,
            "2024-03-14T00:00:00",
            {f"column {7 + n}": x for n, x in enumerate([89.86, 0, 4.9, 0, 49.9, 0])},
        ),
        (
            "inverter_two_strings.csv",
            20,
            "2024-03-14T00:00:00",
            {"Grid.W (Avg)": 2866, "Dc.Watt (Avg) (1)": 1812, "Dc.Watt (Avg) (2)": 1364},
        ),
        (
            "recorder_min_max.gtd",
            20,
            "2024-03-14T00:00:00",
            {"0001 Min": 29.7, "0001 Max": 33.5, "0002 Min": 90.2, "0002 Max": 93.8},
        ),
        ("year_doy_hhmm.csv", 30, "2024-03-14T00:00:00", {"Irradiance": 493.4, "Air temp": 14.24}),
        ("occupied.csv", 20, "2024-01-14T12:00:00+00:00", {"Value": 1}),
    ],
    ids=lambda value: value if isinstance(value, str) and ":" not in value else "",
)
def test_each_sample_reads_the_same_before_and_after_training(name, rows, start, first):
    table = sample(name)
    assert (len(table.readings), times(table)[0]) == (rows, start)
    assert {sensor: values[0] for sensor, values in columns(table).items()} == first
    later = sample(name, as_json(load([EXPORTS / "loggers" / name], AUTO).decisions))
    pd.testing.assert_frame_equal(later.readings, table.readings)
    assert later.warnings == ()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("title_then_no_header.dat", lambda text: text.replace("\n", "\r")),
        ("title_then_no_header.dat", lambda text: text + "\n\n\n"),
        ("year_doy_hhmm.csv", lambda text: text + "Total,2220,6750,14931.80,418.90\n"),
        ("tall_with_index.csv", lambda text: text.replace("\n", ",\n")),
        ("entry_id.csv", lambda text: text.replace("created_at,entry_id", "Created At,Entry Id")),
        ("sentinel_200.csv", lambda text: re.sub("(?m)^(.*?);(.*?);", r"\2;\1;", text)),
        ("occupied.csv", lambda text: text.replace("\n", ",checked\n").replace("checked", "Remarks", 1)),
    ],
    ids=["carriage returns", "blank end", "total", "last separator", "names", "time before date", "remarks"],
)
def test_samples_saved_another_way(tmp_path, name, change):
    text = (EXPORTS / "loggers" / name).read_text()
    pd.testing.assert_frame_equal(read(tmp_path, change(text)).readings, sample(name).readings)


def missing(table):
    return [f"{time:%d %H:%M}" for time in table.readings.index[table.readings.isna().any(axis=1)]]


def test_a_recurring_code_is_missing_and_named():
    table = sample("sentinel_200.csv")
    assert missing(table) == ["14 07:00", "14 08:00", "14 09:00", "15 01:00"]
    assert "-200 lies far from all other readings" in said(table.warnings)
    assert missing(sample("sentinel_200.csv", missing_values="none")) == []


def test_a_code_from_training_needs_no_evidence_and_a_new_one_is_kept(tmp_path):
    trained = load([EXPORTS / "loggers/sentinel_200.csv"], AUTO).decisions
    assert columns(read(tmp_path, hourly("CO", -200), trained)) == {"CO": [None]}
    table = read(tmp_path, hourly("CO", 1, 2, 3, 4, -99, -99), trained)
    assert columns(table) == {"CO": [1, 2, 3, 4, -99, -99]}
    assert "-99 is kept" in said(table.warnings)


@pytest.mark.parametrize("cells", [(-200, -200, -150, 3, 8, 20), (-200, 0, 0, -200, 200, 0)])
def test_a_limit_or_a_set_point_is_not_a_code(tmp_path, cells):
    assert columns(read(tmp_path, hourly("a", *cells))) == {"a": list(cells)}


def test_the_uci_air_quality_layout(tmp_path):
    rows = [f"10/03/2004;{18 + n}.00.00;2,{n};{-200 if n else 150};13,{n};;\r\n" for n in range(6)]
    rows += ["11/03/2004;00.00.00;-200;-200;-200,0;;\r\n", ";;;;;;\r\n" * 9]
    table = read(tmp_path, "Date;Time;CO(GT);NMHC(GT);T;;\r\n" + "".join(rows))
    assert table.readings.count().to_dict() == {"CO(GT)": 6, "NMHC(GT)": 1, "T": 6}
    assert times(table)[-1] == "2004-03-11T00:00:00"


def test_niagara_flags(tmp_path):
    assert missing(sample("niagara.csv")) == ["14 06:15", "14 06:30"]
    rows = [
        '{start},{ok},"82,9"',
        '{ },"{alarm,unackedAlarm}",90',
        "{hidden},{ok},1",
        "{ },{null},0",
        "{ },{overridden} @ 8,5",
    ]
    assert columns(read(tmp_path, hourly("Trend Flags,Status,Value", *rows))) == {
        "Value": [82.9, 90, None, None, 5]
    }


def test_states_in_unknown_words_name_the_setting(tmp_path):
    assert columns(sample("occupied.csv"))["Value"][:3] == [1, 0, 1]
    with pytest.raises(PlantwatchError, match="on_words"):
        read(tmp_path, hourly("Mode", "Heating", "Cooling"))


@pytest.mark.parametrize(
    ("text", "sensors"),
    [
        (hourly("a,status", '1.5,"118,118,118,118"', "2.5,"), ["a"]),
        (hourly("energy,status", '"1,118,118,118",3', '"1,118,118,119",4'), ["energy", "status"]),
        (hourly("msg_id,RecordingNo,a", *(f"{n},{n + 7},1.5" for n in range(5))), ["a"]),
        (hourly("recipe_no,run_hours", *(f"{n // 3},{n}" for n in range(5))), ["recipe_no", "run_hours"]),
        (hourly("hour,weekday,a", *(f"{n + 2},6,1.5" for n in range(5))), ["a"]),
        (
            hourly("min,max,hour,day", *(f"0,9,{n + 100},{n * 2}" for n in range(5))),
            ["min", "max", "hour", "day"],
        ),
        ("Unnamed: 0.1,Unnamed: 0,time,a\n0,0,2025-03-01,1.5\n1,1,2025-03-02,2.5\n", ["a"]),
        ("2024,3,4,0,0,0,7\n2024,3,4,0,10,0.167,7\n2024,3,4,0,20,0.333,8\n", ["column 7"]),
        ("Site,Height,Zone,Version\nRoof,18,-7,3.0\nYear,Month,Day,a\n2024,3,4,7\n2024,3,5,8\n", ["a"]),
        (",time,tag,reading_c\n0,2025-03-01,a,1.5\n0,2025-03-01,b,2.5\n1,2025-03-02,a,1\n", ["a", "b"]),
    ],
)
def test_which_columns_are_sensors(tmp_path, text, sensors):
    assert list(read(tmp_path, text).readings) == sensors


def test_a_list_among_status_codes_is_missing(tmp_path):
    assert columns(read(tmp_path, hourly("status", 3, '"118,118,118,118"', 4))) == {"status": [3, None, 4]}


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        (
            "No,year,month,day,hour,a",
            ["1,2010,1,1,0", "2,2010,1,1,1"],
            ["2010-01-01 00:00", "2010-01-01 01:00"],
        ),
        ("YEAR,MO,DY,HR,a", ["2024,3,4,23", "2024,3,5,0"], ["2024-03-04 23:00", "2024-03-05 00:00"]),
        ("#YY,MM,DD,hh,mm,a", ["24,3,4,23,50", "24,3,5,0,0"], ["2024-03-04 23:50", "2024-03-05 00:00"]),
        (
            "Year,Month,Day,Time,a",
            ["2024,3,4,08:10", "2024,3,4,08:20"],
            ["2024-03-04 08:10", "2024-03-04 08:20"],
        ),
        (",Year,DOY,PST,a", ["0,2024,366,0", "0,2024,366,1"], ["2024-12-31 00:00", "2024-12-31 00:01"]),
        ("YEAR,DOY,a", ["2023,365", "2024,1"], ["2023-12-31", "2024-01-01"]),
        ("Year,DoY,Hour,a", ["2024,1,23.5", "2024,2,0"], ["2024-01-01 23:30", "2024-01-02 00:00"]),
        (
            "Year_RTM,Day_RTM,Hour_Minute_RTM,a",
            ["2024,60,2400", "2024,61,30"],
            ["2024-03-01 00:00", "2024-03-01 00:30"],
        ),
        (
            "Year,Day,Time,Seconds,a",
            ["2024,5,959,30", "2024,5,1000,0"],
            ["2024-01-05 09:59:30", "2024-01-05 10:00"],
        ),
        (
            "",
            ["101,2024,5,2300", "101,2024,5,2400", "101,2024,6,100"],
            ["2024-01-05 23:00", "2024-01-06", "2024-01-06 01:00"],
        ),
        (
            "",
            ["2024,3,4,22", "2024,3,4,23", "2024,3,5,0"],
            ["2024-03-04 22:00", "2024-03-04 23:00", "2024-03-05"],
        ),
    ],
)
def test_calendar_columns(tmp_path, header, rows, expected):
    table = read(tmp_path, header + "".join(f"\n{row},1.5" for row in rows) + "\n")
    assert list(table.readings.index) == list(map(pd.Timestamp, expected))
    assert list(columns(table).values()) == [[1.5] * len(rows)]


@pytest.mark.parametrize("pattern", ["auto", "%Y %j %H%M", "%Y%j %H%M"])
def test_year_day_and_hhmm_can_be_named(pattern):
    table = sample("year_doy_hhmm.csv", time_column="Year,DOY,MST", time_format=pattern)
    assert times(table) == [
        time.isoformat() for time in pd.date_range("2024-03-14", "2024-03-14 04:50", freq="10min")
    ]


def test_a_monitor_trained_on_misread_columns_still_gets_them():
    assert "DOY" in sample("year_doy_hhmm.csv", {"sensors": ["Year", "DOY", "MST"]}).readings
    assert "Month" in sample("calendar_columns.csv", {"sensors": ["Month"]}).readings
    assert (
        "flow.sensor_readings"
        in sample("tall_with_index.csv", {"sensors": ["flow.", "flow.sensor_readings"]}).readings
    )
    assert list(sample("one_csv_per_variable.zip", {"sensors": ["value"]}).readings) == ["value"]


def lvm(*segments, decimal=","):
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t{decimal}\n***End_of_Header***\t\n"
    for clock, names, *rows in segments:
        text += f"\t\nChannels\t2\t\nDate\t2024/03/14\t\nTime\t{clock}\t\n"
        text += f"X_Dimension\tTime\t\nDelta_X\t0{decimal}500000\t\n"
        text += f"***End_of_Header***\t\t\nX_Value\t{names}\tComment\n" + "".join(f"{row}\n" for row in rows)
    return text


@pytest.mark.parametrize(
    "text",
    [
        lvm(
            ("09:00:00", "a\tb", "\t1,250\t5\tvalve opened", "\t2,500\t6"),
            ("09:00:01,0", "a\tb", "\t3,750\t7"),
        ),
        lvm(("09:00:00", "a\tb", "0\t1,250\t5", "0,5\t2,500\t6"), ("09:00:00", "a\tb", "1\t3,750\t7")),
        lvm(("09:00:00", "a\tb", "0\t1,250\t5", "0,5\t2,500\t6"), ("09:00:01", "b\ta", "0\t7\t3,750")),
        lvm(("09:00:00", "a\tX_Value\tb", "0\t1.25\t0\t5", "0.5\t2.5\t0.5\t6", "1\t3.75\t1\t7"), decimal="."),
    ],
    ids=["no x column", "one start time", "restarting x", "an x column for each"],
)
def test_labview_segments(tmp_path, text):
    table = read(tmp_path, text)
    assert columns(table) == {"a": [1.25, 2.5, 3.75], "b": [5, 6, 7]}
    assert [time[17:] for time in times(table)] == ["00", "00.500000", "01"]
    assert table.warnings == ()


def test_labview_spectra_have_no_times_and_an_unfinished_row_is_left_out(tmp_path):
    text = lvm(("09:00:00", "a\tb", "0\t1\t2", "1\t3\t4")).replace(
        "X_Dimension\tTime", "X_Dimension\tFrequency"
    )
    table = read(tmp_path, text + "2\t5")
    assert (table.timed, columns(table)) == (False, {"a": [1, 3], "b": [2, 4]})
    assert "cut short" in said(table.warnings)


def test_an_inverter_that_starts_late():
    readings = sample("inverter_one_channel.csv").readings["E-Total"].dropna()
    assert (len(readings), readings.iloc[0], f"{readings.index[0]:%H:%M}") == (55, 1200.0, "08:20")


def test_an_inverter_that_gives_only_the_time_of_day(tmp_path):
    rows = "".join(f"0{hour}:00;{'1,5' if hour > 7 else ''}\n" for hour in range(10))
    table = read(tmp_path, f"sep=;\n;SN: 21\n;Power\n;Analog\nHH:mm;kW\n{rows}")
    assert columns(table) == {"Power": [None] * 8 + [1.5] * 2}


def test_a_title_above_rows_that_are_empty_at_first(tmp_path):
    assert columns(read(tmp_path, "Roof\nwhen,power\n" + hourly("", *[""] * 60, 5)[6:]))["power"][-2:] == [
        None,
        5,
    ]


def test_two_inverters_and_the_formats_that_their_header_states(tmp_path):
    text = (
        "sep=;\nVersion CSV1|Tool SE|Decimalpoint comma|Precision 3\n\n;SN: 21;SN: 21;SN: 22;SN: 22\n;SB;SB;SB;SB\n"
        ";21;21;22;22\n;Yield;Power;Yield;Power\n;Counter;Analog;Counter;Analog\nMM/dd/yyyy HH:mm;kWh;kW;kWh;kW\n"
        "03/04/2024 00:00; 860,938; 1,500; 212,784; 1,250\n"
    )
    table = read(tmp_path, text)
    assert columns(table) == {
        "21 Yield": [860.938],
        "21 Power": [1.5],
        "22 Yield": [212.784],
        "22 Power": [1.25],
    }
    assert (times(table), table.warnings) == (["2024-03-04T00:00:00"], ())


def test_a_name_used_twice_is_numbered_also_where_the_readings_agree(tmp_path):
    table = read_table(EXPORTS / "needs-a-message/same-name-twice.csv", AUTO)
    assert "'FIT101' is used twice" in said(table.warnings)
    night, day = (
        save(tmp_path, hourly("P,P", "0,0"), "1.csv"),
        save(tmp_path, hourly("P,P", "1,2", start="2025-03-01 01:00"), "2.csv"),
    )
    assert columns(load([night, day], AUTO).history) == {"P (1)": [0, 1], "P (2)": [0, 2]}


def test_a_recorder_with_tags_and_messages(tmp_path):
    text = (
        "YREC\nModel\tGX20\nCh\t0001\t0002\tMessage\nTag\tOven   \t\t\nUnit\tC\tC\t\nKind\tInst\tInst\tCount\n"
        "Sampling Data\n"
        "2024/03/14 00:00:00\t  29.7\t33.5\t0\n2024/03/14 00:02:00\t30.4\t+OVER\t1\t2024/03/14 00:01:12\tSTART\tAll\n"
    )
    assert columns(read(tmp_path, text)) == {"Oven": [29.7, 30.4], "0002": [33.5, None]}


@pytest.mark.parametrize(
    ("cell", "value", "warning"),
    [("ZZ1048576", "x", "far to the right"), ("B1048576", 7, "no readable time"), ("XFD2", None, "")],
)
def test_a_stray_cell_in_a_workbook(tmp_path, cell, value, warning):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "a"), ("2025-03-01 00:00", 1.5), ("2025-03-01 01:00", 2.5)]:
        book.active.append(row)
    book.active[cell], book.active[cell].font = value, Font(bold=True)
    book.save(buffer)
    table = read(tmp_path, buffer.getvalue())
    assert columns(table) == {"a": [1.5, 2.5]}
    assert warning in said(table.warnings)


def test_empty_lines_cost_nothing(tmp_path):
    text = hourly("a", 1, 2).encode()
    assert columns(read(tmp_path, text + b" \n" * 10**6)) == {"a": [1, 2]}
    for blank in (b" \n" * 10**6, (b" " * 100 + b"\n") * 10**4):
        with pytest.raises(PlantwatchError, match="lines are empty"):
            read(tmp_path, text + blank + b"2025-03-02,3\n")
    with pytest.raises(PlantwatchError, match="more than 2,097,152 lines"):
        read(tmp_path, gzip.compress(text + b"\n" * 10**7))
