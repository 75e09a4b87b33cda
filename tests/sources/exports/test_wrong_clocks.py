"""A mistyped date is left out; real gaps and unsorted files are not touched."""

import random

import pandas as pd
import pytest

from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import columns, read, said, save

DAY = [str(time) for time in pd.date_range("2025-03-08", periods=24, freq="h")]


def text(stamps, shape="wide"):
    if shape == "tall":
        return "time,tag,value\n" + "".join(f"{t},{tag},{n}\n" for tag in "ab" for n, t in enumerate(stamps))
    return "time,a\n" + "".join(f"{time},{number}\n" for number, time in enumerate(stamps))


@pytest.mark.parametrize("date", ["2025-08-03", "2025-02-08", "2026-03-08", "2025-03-28", "2052-03-08"])
@pytest.mark.parametrize("rows", [[0], [10], [23], [10, 11, 12], [3, 17]])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_stray_date_is_named_and_left_out(tmp_path, date, rows, direction):
    stamps = [date + time[10:] if row in rows else time for row, time in enumerate(DAY)]
    table = read(tmp_path, text(stamps[::direction]))
    assert list(map(str, table.readings.index)) == [time for row, time in enumerate(DAY) if row not in rows]
    assert len(table.warnings) == 1
    assert date in table.warnings[0]


@pytest.mark.parametrize("row", [0, 10, 23])
def test_a_swapped_date_in_a_tall_file(tmp_path, row):
    table = read(tmp_path, text([*DAY[:row], "2025-08-03" + DAY[row][10:], *DAY[row + 1 :]], "tall"))
    assert columns(table)["b"] == [number for number in range(24) if number != row]
    assert f"line {row + 2}" in said(table.warnings)


@pytest.mark.parametrize(
    "stamps",
    [
        [*DAY, "2025-06-01 00:00", "2025-06-01 01:00"],
        [*DAY, "2025-03-11 06:00"],
        [*DAY[:12], "2025-04-01 00:00", *(time.replace("-03-", "-05-") for time in DAY[12:])],
        [*DAY[:5], *DAY[6:], DAY[5]],
        [*(time.replace("-03-", "-05-") for time in DAY), *DAY],
        random.Random(0).sample([*DAY, "2025-06-01 00:00", "2025-06-01 01:00"], 26),
    ],
    ids=["restart", "weekend", "a row in a shutdown", "late row", "two parts", "shuffled"],
)
@pytest.mark.parametrize("shape", ["wide", "tall"])
def test_real_gaps_and_unsorted_rows_are_kept(tmp_path, stamps, shape):
    table = read(tmp_path, text(stamps, shape))
    assert (len(table.readings), table.warnings) == (len(stamps), ())


@pytest.mark.parametrize("shape", ["wide", "tall"])
@pytest.mark.parametrize("order", [sorted, lambda stamps: random.Random(0).sample(stamps, len(stamps))])
def test_a_lone_late_date_is_left_out_in_any_order(tmp_path, shape, order):
    table = read(tmp_path, text(order([*DAY, "2026-03-08 05:00"]), shape))
    assert list(map(str, table.readings.index)) == DAY
    assert "'2026-03-08 05:00' is far from the other times" in said(table.warnings)


def test_a_tag_logged_on_change_keeps_its_old_first_reading(tmp_path):
    table = read(tmp_path, text(DAY, "tall") + "2025-01-20 07:13,valve,1\n")
    assert (columns(table)["valve"][0], table.warnings) == (1, ())


def test_a_month_first_row_in_a_new_day_first_file_does_not_extend_the_history(tmp_path):
    stamps = [f"{time:%d/%m/%Y %H:%M}" for time in pd.date_range("2025-02-20", "2025-03-09 23:00", freq="h")]
    stamps[-30] = stamps[-30].replace("08/03", "03/08")
    save(tmp_path, text(stamps[:-48]), "old.csv")
    save(tmp_path, text(stamps[-48:]), "new.csv")
    loaded = load([tmp_path], IngestSettings())
    assert (len(loaded.history), str(loaded.history.readings.index[-1])) == (432, "2025-03-09 23:00:00")
    assert "new.csv, line 20, column 'time': '03/08/2025 18:00' is far" in said(loaded.warnings)


def test_a_lone_last_row_is_kept_if_the_next_file_goes_on_from_it(tmp_path):
    save(tmp_path, text([*DAY, "2025-05-07 23:00"]), "1.csv")
    save(tmp_path, text(time.replace("-03-", "-05-") for time in DAY), "2.csv")
    loaded = load([tmp_path], IngestSettings())
    assert (len(loaded.history), loaded.warnings) == (49, ())
