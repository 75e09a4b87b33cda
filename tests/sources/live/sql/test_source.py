"""What holds for any database."""

import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.sql import source as sql_source
from tests.databases import execute, insert, readings_of, tall
from tests.plants import small_plant
from tests.projects import free_port
from tests.sources.live.polling import START, at, poll_until, read

ROWS = small_plant(60)
SHAPES = pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])


@SHAPES
def test_a_table_is_read_in_pages_and_then_followed(url, opened, shape, monkeypatch):
    monkeypatch.setattr(sql_source, "PAGE_CELLS", 70)
    insert(url, shape(ROWS[:50]))
    source = opened(url)
    first = source.poll(0)
    assert first.has_more and not first.is_zoned and len(first.readings) <= 70
    insert(url, shape(ROWS[50:]))
    rest = readings_of(ROWS) - set(first.readings)
    found = poll_until(source, lambda total: rest <= set(total.readings))
    assert {*first.readings, *found.readings} == readings_of(ROWS)


def test_more_rows_for_one_time_than_a_page_holds(url, opened, monkeypatch):
    monkeypatch.setattr(sql_source, "PAGE_CELLS", 6)
    insert(url, tall(ROWS[:8]))
    assert set(read(opened(url), 32).readings) == readings_of(ROWS[:8])


@SHAPES
def test_a_row_that_is_committed_late_is_found(url, opened, shape):
    late = ROWS[20:21]
    insert(url, shape(ROWS[:40].drop(late.index)))
    source = opened(url)
    read(source, 39 * 4)
    insert(url, shape(ROWS[40:]))
    poll_until(source, lambda total: readings_of(ROWS[40:]) <= set(total.readings))
    insert(url, shape(late))
    found = poll_until(source, lambda total: readings_of(late) <= set(total.readings))
    assert set(found.readings) <= readings_of(ROWS)


def test_a_row_from_a_wrong_clock_does_not_hide_the_next_ones(url, opened):
    insert(url, pd.concat([ROWS[:40], ROWS[:1].set_axis(pd.Index([pd.Timestamp("2099")], name="time"))]))
    source = opened(url)
    read(source, 41 * 4)
    insert(url, ROWS[40:])
    poll_until(source, lambda total: readings_of(ROWS[40:]) <= set(total.readings))


@pytest.mark.parametrize(
    "written",
    [
        lambda times: times,
        lambda times: times.tz_localize("UTC"),
        lambda times: times.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda times: times.tz_localize("UTC").tz_convert("America/Lima").map(pd.Timestamp.isoformat),
        lambda times: times.as_unit("s").astype("int64"),
        lambda times: times.as_unit("ms").astype("int64"),
    ],
    ids=["timestamp", "zoned", "text", "text with an offset", "seconds", "milliseconds"],
)
def test_reading_starts_at_since_however_times_are_written(url, opened, written):
    insert(url, ROWS.set_axis(written(ROWS.index)))
    source = opened(url, since=START + pd.Timedelta("5h"))
    assert set(read(source, 30 * 4).readings) == readings_of(ROWS[30:])


def test_times_that_the_database_cannot_sort_are_read_with_a_warning(sqlite, opened):
    rows = small_plant(60, start="2025-01-31 19:00")
    written = rows.set_axis(rows.index.strftime("%d.%m.%Y %H:%M"))
    insert(sqlite, written[:30])
    with pytest.warns(match="cannot sort the times in 'time'"):
        source = opened(sqlite)
    read(source, 30 * 4)
    insert(sqlite, written[30:])
    poll_until(source, lambda total: readings_of(rows[30:]) <= set(total.readings))


def test_a_column_of_nulls_and_an_empty_answer_are_no_readings(url, opened):
    insert(url, ROWS.assign(spare=np.nan)[:0])
    source = opened(url)
    assert not source.poll(0).readings and source.problem is None
    insert(url, ROWS[:30].assign(spare=np.nan))
    assert set(read(source, 30 * 4).readings) == readings_of(ROWS[:30])
    insert(url, ROWS[30:].assign(spare=7.5))
    poll_until(source, lambda total: readings_of(ROWS[30:].assign(spare=7.5)) <= set(total.readings))


def test_a_table_that_was_filled_machine_by_machine_keeps_them_apart(url, opened):
    rows = small_plant(1100)[["flow", "level"]]
    insert(url, pd.concat([rows.assign(machine="a"), (rows + 1).assign(machine="b")]))
    wanted = readings_of(rows.add_prefix("a.")) | readings_of((rows + 1).add_prefix("b."))
    assert set(opened(url).poll(0).readings) == wanted


def test_a_bad_quality_makes_a_value_bad(url, opened):
    rows = tall(ROWS).assign(quality=192)
    rows.iloc[5, -1] = 0
    insert(url, rows)
    bad = [reading for reading in read(opened(url), 240).readings if reading.value is None]
    assert bad == [Reading(at(600), "level", None)]


def test_a_query_is_the_users_own_text(url, opened):
    insert(url, tall(ROWS))
    query = "SELECT * FROM readings WHERE tag LIKE '%e' AND tag <> ' :flow' -- the last two\n;"
    assert set(read(opened(url, query=query), 120).readings) == readings_of(ROWS[["pressure", "temperature"]])


def test_names_stay_names(url, opened):
    rows = ROWS.rename(columns={"flow": 'flow "A"; --', "level": "level: 5%", "pressure": "select"})
    insert(url, rows, "plant; DROP TABLE x")
    assert set(read(opened(url, table="plant; DROP TABLE x"), 240).readings) == readings_of(rows)


def test_tags_longer_than_a_column_name_stay_apart(url, opened):
    rows = ROWS.add_prefix("site/area/line/" * 6)
    insert(url, tall(rows))
    assert set(read(opened(url), 240).readings) == readings_of(rows)


def test_an_unreadable_time_is_skipped_and_told_once(sqlite, opened):
    insert(sqlite, ROWS)
    source = opened(sqlite)
    execute(sqlite, "INSERT INTO readings (time, flow) VALUES ('soon', 1)")
    deliveries = [source.poll(1) for _ in range(3)]
    assert [len(delivery.skipped) for delivery in deliveries] == [1, 0, 0]
    assert set(deliveries[0].readings) == readings_of(ROWS)


def test_a_locked_file_is_a_passing_problem(sqlite, opened, tmp_path):
    insert(sqlite, ROWS)
    source = opened(f"{sqlite}?timeout=0.01")
    with closing(sqlite3.connect(tmp_path / "plant.db")) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        poll_until(source, lambda _: "locked" in str(source.problem))
    assert set(read(source, 240).readings) == readings_of(ROWS) and source.problem is None


def test_a_table_that_vanishes_is_a_problem_until_it_is_back(url, opened):
    insert(url, ROWS)
    source = opened(url)
    execute(url, "ALTER TABLE readings RENAME TO moved")
    poll_until(source, lambda _: "readings" in str(source.problem))
    execute(url, "ALTER TABLE moved RENAME TO readings")
    assert set(read(source, 240).readings) == readings_of(ROWS)


def test_a_column_that_is_added_is_read(url, opened):
    insert(url, ROWS[:30])
    source = opened(url)
    read(source, 120)
    execute(url, "ALTER TABLE readings ADD COLUMN speed FLOAT")
    insert(url, ROWS[30:].assign(speed=7.5))
    poll_until(source, lambda total: readings_of(ROWS[30:].assign(speed=7.5)) <= set(total.readings))


def test_a_column_that_is_dropped_gives_no_readings(url, opened):
    insert(url, ROWS[:30])
    source = opened(url)
    read(source, 120)
    execute(url, "ALTER TABLE readings DROP COLUMN level")
    insert(url, rest := ROWS[30:].drop(columns="level"))
    found = poll_until(source, lambda total: readings_of(rest) <= set(total.readings))
    assert set(found.readings) <= readings_of(ROWS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": "reading"}, "there is no table 'reading'.*The database has: notes, readings"),
        ({}, "no table is named"),
        ({"query": "SELECT flwo FROM readings"}, "refused the query.*flwo"),
        ({"query": "SELECT flow, level FROM readings"}, "no column holds times"),
        ({"table": "readings", "time_column": "stamp"}, "stamp"),
        ({"table": "readings", "query": "SELECT 1"}, "not both"),
        ({"tabel": "readings"}, "no setting 'tabel'.*table"),
        ({"table": "readings", "every": "often"}, "every"),
    ],
)
def test_a_mistake_is_named(url, opened, options, message):
    insert(url, ROWS)
    execute(url, "CREATE TABLE notes (note TEXT)")
    with pytest.raises(PlantwatchError, match=message):
        opened(url, **options)


def test_a_missing_file_is_not_made(sqlite, opened, tmp_path):
    with pytest.raises(PlantwatchError, match=r"there is no file .*plant\.db"):
        opened(sqlite)
    assert not list(tmp_path.iterdir())


def test_a_file_is_opened_for_reading_only(sqlite, opened):
    insert(sqlite, ROWS)
    engine = opened(f"{sqlite}?mode=rw")._database._engine
    with pytest.raises(Exception, match="readonly"), engine.begin() as connection:
        connection.exec_driver_sql("DELETE FROM readings")


def test_a_missing_driver_gives_the_command_that_installs_it(opened, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(PlantwatchError, match=r'pip install "psycopg\[binary\]"'):
        opened(f"postgresql://reader@127.0.0.1:{free_port()}/plant")
