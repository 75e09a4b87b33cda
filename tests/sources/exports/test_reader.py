"""The sample exports, and the containers and dialects that a table comes in."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

from plantwatch.cli.main import main
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources import limits
from plantwatch.sources.csv_output import guard, to_csv, unguard
from plantwatch.sources.exports.formats import delimited
from plantwatch.sources.load import read_table
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import EXPORTS, clean, columns, hourly, read, said, save, times

CLEAN = (EXPORTS / "clean.csv").read_bytes()


def assert_clean(table):
    pd.testing.assert_frame_equal(table.readings.tz_localize(None), clean(), check_exact=True)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("path", sorted(EXPORTS.glob("*.*")), ids=lambda path: path.name)
def test_each_sample_gives_the_clean_table(path):
    table = read_table(path, IngestSettings())
    assert_clean(table)
    assert table.warnings == ()
    assert table.labels is None
    assert_clean(read_table(path, IngestSettings(), json.loads(json.dumps(table.decisions))))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("day-or-month", r"line 2.*day or the month first.*--date-order"),
        ("query-failed", r"line 43.*failed.*query timed out"),
    ],
)
def test_samples_that_are_refused(name, cause):
    with pytest.raises(PlantwatchError, match=f"{name}.csv, {cause}"):
        read_table(EXPORTS / "needs-a-message" / f"{name}.csv", IngestSettings())


@pytest.mark.parametrize(
    ("name", "cause", "rows"), [("clock-reset", "clock was reset", 60), ("export-cut-short", "cut short", 30)]
)
def test_samples_that_are_read_with_a_warning(name, cause, rows):
    table = read_table(EXPORTS / "needs-a-message" / f"{name}.csv", IngestSettings())
    assert "line 32" in table.warnings[0]
    assert cause in table.warnings[0]
    pd.testing.assert_frame_equal(table.readings, clean()[:rows])


def test_a_clean_file_takes_the_fast_path(tmp_path, monkeypatch):
    monkeypatch.delattr(delimited, "_read_ragged")
    assert_clean(read(tmp_path, CLEAN))
    assert_clean(read(tmp_path, CLEAN.replace(b",", b";").replace(b".", b",")))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(a=data)])
def test_packed_files(tmp_path, pack):
    assert_clean(read(tmp_path, pack(CLEAN)))


def test_an_archive_of_several_files_is_merged(tmp_path):
    header, *rows = CLEAN.splitlines(keepends=True)
    late, early = header + b"".join(rows[25:]), header + b"".join(rows[:30])
    assert_clean(read(tmp_path, zipped(a=late, b=early, README=b"From the intake", c=b"")))


@pytest.mark.parametrize(
    "shape", [lambda f: f, lambda f: f.reset_index(), lambda f: f.tz_localize("UTC")[::-1]]
)
def test_parquet(tmp_path, shape):
    assert_clean(read(tmp_path, shape(clean().astype({"P101": bool})).to_parquet()))


def test_a_workbook_s_sheets_are_merged_and_its_notes_left_out(tmp_path):
    content = workbook(
        About=[["Plant", "North"], ["Pumps", 3]],
        March=[["Date", "Time", "Flow"], [datetime(2025, 3, 31), time(23), 1.234]],
        April=[
            ["Date", "Time", "Flow"],
            [datetime(2025, 4, 1), time(0), "2,5"],
            [datetime(2025, 4, 1), time(1), 1.125],
        ],
    )
    table = read(tmp_path, content)
    assert columns(table) == {"Flow": [1.234, 2.5, 1.125]}
    assert times(table)[:2] == ["2025-03-31T23:00:00", "2025-04-01T00:00:00"]
    assert "sheet 'About': has no times" in said(table.notes)
    assert columns(read(tmp_path, content, sheet="march")) == {"Flow": [1.234]}
    with pytest.raises(PlantwatchError, match=r"no sheet 'May'.*March, April"):
        read(tmp_path, content, sheet="May")


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Zeit;Füllstand [m³]", "cp1252"),
        ("Zeit;Größe °C", "cp1252"),
        ("Время;Расход воды", "cp1251"),
        ("时间;流量", "gbk"),
        ("日時;流量", "cp932"),
        ("time;flow [m³/h]", "cp1252"),
        ("Date;Température (°C)", "cp1252"),
        ("time;Давление", "cp1251"),
        ("Χρόνος;Πίεση", "cp1253"),
        ("time;Füllstand", "utf-8-sig"),
        ("时间;流量", "utf-16"),
        ("time;Füllstand", "utf-32-le"),
        ("time;Füllstand", "utf-16-le"),
        ("time;Füllstand", "utf-16-be"),
        ("time;Füllstand", "utf-32"),
    ],
)
def test_encodings(tmp_path, header, encoding):
    table = read(tmp_path, f"{header}\n2025-03-01 00:00;1,5\n".encode(encoding))
    assert columns(table) == {header.split(";")[1]: [1.5]}


@pytest.mark.parametrize(("tag", "encoding"), [("Süd", "utf-8"), ("Süd", "cp1252"), ("Давление", "cp1251")])
def test_text_that_is_not_ascii_may_come_late(tmp_path, tag, encoding):
    rows = [f"{time},north,1\n" for time in pd.date_range("2025-03-01", periods=10_000, freq="min")]
    text = "".join(["time,tag,value\n", *rows, f"2025-03-02 00:00:00,{tag},2\n"])
    assert list(read(tmp_path, text.encode(encoding)).readings) == ["north", tag]


@pytest.mark.parametrize("zeros", [4, 23, 5001])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_zeros_that_a_crash_has_left_are_no_encoding(tmp_path, zeros, encoding):
    content = b"\0" * zeros + hourly("Größe", 1, 2).encode(encoding) + b"\0" * zeros
    assert columns(read(tmp_path, content)) == {"Größe": [1, 2]}


def test_the_code_page_of_the_training_files_is_used(tmp_path):
    content = hourly("Ciśnienie", 1).encode("cp1250")
    table = read(tmp_path, content, {"encoding": "cp1250"})
    assert (list(table.readings), list(table.warnings)) == (["Ciśnienie"], [])


def test_two_encodings_in_one_file_are_told(tmp_path):
    content = "time,Größe,note\n2025-03-01 00:00,1,\n".encode() + b"2025-03-01 01:00,2,Gr\xf6\xdfe neu\n"
    assert "code page is guessed" in read(tmp_path, content).warnings[0]
    with pytest.raises(PlantwatchError, match="line 3: the text is not valid utf-8"):
        read(tmp_path, content, encoding="utf-8")


def test_read_writes_utf8_in_any_locale(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["read", str(save(tmp_path, hourly("Größe", 1, 2)))]) == 0
    assert output.buffer.getvalue().splitlines()[0] == "time,Größe".encode()


def test_the_encoding_can_be_set(tmp_path):
    assert list(read(tmp_path, hourly("Ciśnienie", 1).encode("cp1250"), encoding="cp1250").readings) == [
        "Ciśnienie"
    ]


@pytest.mark.parametrize(
    "above",
    [
        "Report\n\n",
        "2025-03-04\n",
        "Exported,2025-03-04 10:00\nSite,12\nUser,anna,,,\n\n",
        "Start time,2025-03-01 00:00\nEnd time,2025-03-03 11:00\n",
        "# made by logger 7; do not edit\n",
        "When,Intake,Tank,Pumps\n",
        "sep=,\n",
        "```csv\n",
        "#\n" * 100,
    ],
)
def test_lines_above_the_header(tmp_path, above):
    assert_clean(read(tmp_path, above.encode() + CLEAN))


@pytest.mark.parametrize(
    "below", [",m3/h,mm,", "[-],[m³/h],[mm],[-]", "Description,Intake flow,Tank level,Pump", "-,-,-,-"]
)
def test_lines_below_the_header(tmp_path, below):
    assert_clean(read(tmp_path, CLEAN.replace(b"\n", f"\n{below}\n".encode(), 1)))


def test_group_names_tell_equal_names_apart(tmp_path):
    table = read(tmp_path, ",Pump 1,,Pump 2,\n" + hourly("Flow,Head,Flow,Head", "1,2,3,4"))
    assert list(table.readings) == ["Pump 1 Flow", "Pump 1 Head", "Pump 2 Flow", "Pump 2 Head"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time a b\n2025-03-01 00:00:00   1.5  2\n", {"a": [1.5], "b": [2]}),
        ("date time a\n2025-03-01 00:00:00 1.5\n", {"a": [1.5]}),
        ("time|a\n2025-03-01 00:00|1.5\n", {"a": [1.5]}),
        ('time, "a, b"\n2025-03-01 00:00, "1,5"\n', {"a, b": [1.5]}),
        ('time,"Flow\n(m3/h)"\n2025-03-01 00:00,1.5\n', {"Flow (m3/h)": [1.5]}),
        ("time,101,102\n2025-03-01 00:00,1.5,2\n", {"101": [1.5], "102": [2]}),
        ("a,b\n2025-03-01 00:00,1.5,2\n", {"a": [1.5], "b": [2]}),
        ("2025-03-01 00:00,1.5\n2025-03-01 01:00,2\n", {"column 2": [1.5, 2]}),
        ("  1.5e+00  2.0e+00\n  3.0e+00  4.0e+00\n", {"column 1": [1.5, 3], "column 2": [2, 4]}),
        ("level\n1,5\n2\n\n2,25\n", {"level": [1.5, 2, None, 2.25]}),
        ("a,b\n1,2\nNaN,NaN\n3,4\nTotal,6\n", {"a": [1, None, 3], "b": [2, None, 4]}),
        ("time,a\n2025-03-01 00:00,1.5\n# End\n# of\n# report\n", {"a": [1.5]}),
        (",a\n0,1.5\n1,2.5\n", {"a": [1.5, 2.5]}),
    ],
)
def test_dialects(tmp_path, text, expected):
    assert columns(read(tmp_path, text)) == expected


def test_files_joined_end_to_end(tmp_path):
    first, second = hourly("a,b", "1,2", "3,4"), hourly("a,b", "5,6", start="2025-03-02")
    assert columns(read(tmp_path, first + second)) == {"a": [1, 3, 5], "b": [2, 4, 6]}
    with pytest.raises(PlantwatchError, match="line 4: a second table"):
        read(tmp_path, first + second.replace("a,b", "b,a"))


def test_a_row_still_being_written_is_left_out(tmp_path):
    table = read(tmp_path, CLEAN + b"2025-03-03T12:00:00,3.")
    assert_clean(table)
    assert "line 62: the last row is cut short" in said(table.warnings)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        ("Tag,2025-03-01,2025-03-02\na,1,2\nb,3,4\n", "Transpose"),
        (b"time,a\n", "no rows of readings"),
        (b"pump,state\nnorth,fixed\nsouth,leaks\n", "neither times nor numbers"),
        (b'{"a": [1, 2]}', "not a table"),
        (bytes(range(256)) * 9, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        (gzip.compress(CLEAN)[:200], "cut short"),
        (clean().to_parquet()[:900], "Parquet file is damaged"),
        (hourly("a,b", "1,5,2,5", "1,6,2,6"), "line 2: the row has 5 cells"),
        (hourly("a,b", "1,2", '"3,4', "5,6", "7,8"), "line 3: a quote"),
        (hourly("a", "1.5", "2.5", '"3,5"'), "line 4, column 'a': '3,5' is not a number"),
        ('"Report\n' + hourly("a", 1, '"2"', 3), "line 1: a quote"),
        (hourly("a", 1, 2) + "ERROR: connection lost\n", "line 4: the query or export failed"),
        ("time,a\n" + "1" * (limits.LINE_BYTES + 1), "line 2: the line is longer"),
        ("time" + ",a" * (limits.SENSORS + 1), "more than the limit of 10,000"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(PlantwatchError, match=f"export.csv.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data)])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 2**20)
    with pytest.raises(PlantwatchError, match="unpacks to more than 1 MB"):
        read(tmp_path, pack(b"0" * 2**21))


def test_odd_names_are_written_as_text_and_read_back(tmp_path):
    names = ["<b>x</b>", "=1+1", "a/../b", "${x}", "Füllstand [m³]", "-dP", "nan", 'say "x", y']
    frame = pd.DataFrame(1.5, pd.date_range("2025", periods=2, freq="500ms", tz="UTC"), names)
    table = read(tmp_path, frame.to_csv())
    text = io.StringIO()
    to_csv(table, text)
    assert text.getvalue().startswith("time,<b>x</b>,'=1+1,")
    assert "\n2025-01-01T00:00:00.500+00:00,1.5," in text.getvalue()
    assert list(table.readings) == names
    pd.testing.assert_frame_equal(read(tmp_path, text.getvalue()).readings, table.readings)


@pytest.mark.parametrize("text", ["=1+1", "'=1+1", "@x", " +1", "'tis", "plain", ""])
def test_the_guard_comes_off_again(text):
    assert unguard(guard(text)) == text
    assert not guard(text).lstrip().startswith(("=", "+", "@"))


def test_settings_take_the_command_line_s_strings():
    given = {
        "header_row": "3",
        "ignore_columns": "a, b*",
        "separator": "tab",
        "hold": "none",
        "date_order": "DMY",
    }
    settings = IngestSettings.parse(given)
    assert [getattr(settings, key) for key in given] == [3, ("a", "b*"), "\t", (), "dmy"]
    assert IngestSettings.parse(settings.model_dump(mode="json")) == settings
    assert all(field.description for field in IngestSettings.model_fields.values())


@pytest.mark.parametrize(
    "key", ["step", "encoding", "separator", "decimal", "header_row", "time_zone", "time_format"]
)
def test_a_wrong_setting_is_named(key):
    with pytest.raises(PlantwatchError, match=f"ingest.{key}"):
        IngestSettings.parse({key: "nonsense"}, "ingest")
