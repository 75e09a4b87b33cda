"""Seeded properties: random tables in random dialects read back, and damage never goes unsaid."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import EXPORTS, read, save

pytestmark = pytest.mark.filterwarnings("error")

NAMES = [
    "FIT101",
    "Füllstand [m³]",
    "=1+1",
    "<b>x</b>",
    "a/../b",
    "${x}",
    "Temp, in",
    "p;2",
    "10FT101",
    "STATUS",
]
PATTERNS = [
    "%Y-%m-%dT%H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%Y %H:%M:%S",
    "%Y%m%d%H%M%S",
]


def random_table(seed):
    rng, choose = np.random.default_rng(seed), random.Random(seed)
    names, rows = choose.sample(NAMES, choose.randint(1, 5)), choose.randint(3, 40)
    start = pd.Timestamp(2024, choose.randint(1, 12), choose.randint(13, 28), choose.randint(0, 23))
    index = pd.date_range(start, periods=rows, freq=choose.choice(["s", "10min", "h", "D"]), name="time")
    values = (rng.normal(size=(rows, len(names))) * 10.0 ** rng.integers(0, 5, len(names))).round(2)
    values[1:][rng.random((rows - 1, len(names))) < 0.05] = np.nan
    return pd.DataFrame(values, index, names)


def in_random_dialect(frame, seed):
    choose = random.Random(-seed)
    separator, pattern = choose.choice(",;\t|"), choose.choice(PATTERNS)
    marks = str.maketrans(
        dict(
            zip(",.", choose.choice([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]), strict=True)
        )
    )
    missing = choose.choice(["", "NaN", "#N/A", "Bad Input", "NULL"])
    rows = [
        [time.strftime(pattern), *(missing if np.isnan(x) else f"{x:,.2f}".translate(marks) for x in values)]
        for time, values in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    header = [choose.choice(["time", "Timestamp", "DATETIME", "Zeit"]), *frame.columns]
    if choose.random() < 0.3:
        rows = [[row[0], name, cell] for row in rows for name, cell in zip(frame, row[1:], strict=True)]
        header = [header[0], choose.choice(["TagName", "tag"]), "Value"]
    if choose.random() < 0.3:
        choose.shuffle(rows)
    turn = choose.randrange(len(header))
    header, *rows = (row[turn:] + row[:turn] for row in [header, *rows])
    rows.insert(choose.randrange(len(rows) + 1), choose.choice([[], [""] * len(header)]))
    above = choose.choice([[], [["Werk Süd"], []], [["Exported", "2025-01-01 10:00"], ["Rows", "12"]]])
    text = io.StringIO()
    quoting, ending = choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), choose.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(
        [*above, header, *rows]
    )
    return text.getvalue().encode(choose.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def damaged(data, choose):
    start = choose.randrange(len(data))
    stop = start + choose.choice([0, 1, 1, 5, 40])
    junk = choose.choice(
        [b"", b"", b'"', b"\n", b",", b";", b"\0" * 8, b"9999999999", b"-", choose.randbytes(4)]
    )
    return data[:start] + junk + (data[stop:] if choose.random() < 0.85 else b"")


@pytest.mark.parametrize("seed", range(60))
def test_a_random_table_in_a_random_dialect_reads_back(tmp_path, seed):
    frame = random_table(seed)
    table = read(tmp_path, in_random_dialect(frame, seed))
    pd.testing.assert_frame_equal(table.readings, frame, check_like=True, check_freq=False, check_exact=True)
    assert table.warnings == ()


@pytest.mark.parametrize("path", sorted(EXPORTS.glob("*.*")), ids=lambda path: path.name)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, path):
    choose = random.Random(path.name)
    for _ in range(8):
        data = damaged(damaged(path.read_bytes(), choose) or b" ", choose)
        try:
            assert len(load([save(tmp_path, data)], IngestSettings()).history) > 0
        except PlantwatchError as error:
            assert "export.csv" in str(error)


@pytest.mark.parametrize("seed", range(6))
def test_damage_drops_no_row_silently(tmp_path, seed):
    choose = random.Random(seed)
    header, body = (EXPORTS / "clean.csv").read_bytes().split(b"\n", 1)
    for _ in range(15):
        rows = damaged(body, choose)
        try:
            table = read(tmp_path, header + b"\n" + rows)
        except PlantwatchError:
            continue
        lines = [line for line in rows.splitlines() if line.strip(b'\0," -')]
        assert table.warnings or len(table.readings) == len(lines), rows
