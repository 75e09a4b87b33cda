"""Local times from 02:00 to 03:00 come twice on 26 October 2025 in Berlin. Both passes are delivered, in order."""

import numpy as np
import pandas as pd
import pytest

from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.sql import source as sql_source
from tests.databases import execute, insert, tall
from tests.sources.live.polling import poll_until

ZONE = "Europe/Berlin"
FIRST_PASS, SECOND_PASS, AFTER = 9, 15, 21  # the rows at which they begin
SHAPES = pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])
ZONES = pytest.mark.parametrize("options", [{}, {"time_zone": ZONE}], ids=["no zone", "zone"])


def plant(jitter=False):
    """Rows in UTC. Their values fall, so that sorting by value would swap the passes."""
    times = pd.date_range("2025-10-25 22:30", periods=26, freq="10min", tz="UTC", name="time")
    times += pd.to_timedelta(np.arange(26, 0, -1) * jitter, unit="s")
    return pd.DataFrame(
        {"flow": 90.5 - np.arange(26) ** 1.1, "level": 70.5 - np.arange(26) ** 1.2}, times
    ).rename_axis("time")


def local(rows):
    return rows.tz_convert(ZONE).tz_localize(None)


def expected(rows, options):
    cells = tall(rows if options else local(rows))
    return [Reading(time.value, tag, value) for time, tag, value in cells.itertuples()]


class Kept:
    """What a store would keep. Of two values for one time and sensor, it needs both in one delivery, in order."""

    def __init__(self):
        self.readings = []

    def follow(self, source, due):
        for _ in range(200):
            delivered = source.poll(0.05).readings
            for place, reading in enumerate(delivered):
                if reading not in self.readings:
                    twins = [kept for kept in self.readings if kept[:2] == reading[:2]]
                    assert set(twins) <= set(delivered[:place])
                    self.readings.append(reading)
            if set(due) <= set(self.readings):
                return self.readings
        raise AssertionError(f"{source.problem}: {set(due) - set(self.readings)} never came")


@SHAPES
@ZONES
@pytest.mark.parametrize(("page", "jitter"), [(10_000, False), (15, False), (21, True)])
def test_a_backlog(url, opened, monkeypatch, shape, options, page, jitter):
    monkeypatch.setattr(sql_source, "PAGE_CELLS", page)
    insert(url, shape(local(rows := plant(jitter))))
    due = expected(rows, options)
    assert Kept().follow(opened(url, **options), due) == due


@SHAPES
@ZONES
def test_an_hour_that_is_too_large_to_read_at_once(url, opened, monkeypatch, shape, options):
    monkeypatch.setattr(sql_source, "PAGE_CELLS", 15)
    monkeypatch.setattr(sql_source, "HOUR_CELLS", 0)
    insert(url, shape(local(rows := plant())))
    due = expected(rows, options)
    got = Kept().follow(opened(url, **options), due)
    assert sorted(got, key=lambda each: each[:2]) == sorted(due, key=lambda each: each[:2])


@SHAPES
@ZONES
@pytest.mark.parametrize(("restarts", "jitter"), [(False, False), (True, False), (True, True)])
def test_row_by_row(url, opened, monkeypatch, shape, options, restarts, jitter):
    monkeypatch.setattr(sql_source, "RECOUNTED_ROWS", 0)  # as in a large table
    monkeypatch.setattr(sql_source, "RECOUNT_SHARE", 1)
    rows, kept = plant(jitter), Kept()
    insert(url, shape(local(rows[:FIRST_PASS])))
    source = opened(url, **options)
    for row in range(FIRST_PASS, AFTER + 1):
        if restarts and row in (FIRST_PASS + 3, SECOND_PASS, SECOND_PASS + 3):
            source.close()
            newest = pd.Timestamp(max(reading.time for reading in kept.readings), tz="UTC")
            source = opened(url, since=newest, **options)
        insert(url, shape(local(rows[row : row + 1])))
        due = expected(rows[: row + 1], options)
        assert kept.follow(source, due) == due


@ZONES
def test_a_key_that_counts_beats_the_place_of_a_row(url, opened, options):
    rows = plant()
    execute(url, "CREATE TABLE readings (id BIGINT PRIMARY KEY, time TIMESTAMP, flow FLOAT, level FLOAT)")
    insert(url, local(rows).assign(id=range(26))[::-1])
    due = expected(rows, options)
    assert Kept().follow(opened(url, ignore_columns=["id"], **options), due) == due


@ZONES
@pytest.mark.parametrize("place", [{"table": "shown"}, {"query": "SELECT * FROM readings"}])
def test_a_view_or_a_query(url, opened, options, place):
    insert(url, tall(local(rows := plant())))
    execute(url, "CREATE VIEW shown AS SELECT * FROM readings")
    due = expected(rows, options)
    got = Kept().follow(opened(url, **place, **options), due)
    assert sorted(got, key=lambda each: each[:2]) == sorted(due, key=lambda each: each[:2])


@ZONES
def test_the_order_of_a_query_is_kept(url, opened, options):
    insert(url, local(rows := plant(jitter=True)).assign(number=range(26))[::-1])
    due, query = expected(rows, options), "SELECT time, flow, level FROM readings ORDER BY number"
    assert Kept().follow(opened(url, query=query, **options), due) == due


def test_a_tag_that_changes_in_the_second_pass_alone(url, opened):
    rows = plant(jitter=True)
    rows.iloc[FIRST_PASS : SECOND_PASS + 2, 1] = np.nan
    insert(url, tall(local(rows)))
    due = expected(rows, {"time_zone": ZONE})
    assert poll_until(opened(url, time_zone=ZONE), lambda total: total.readings).readings == due


@pytest.mark.slow
def test_postgresql_may_put_the_second_pass_in_the_place_of_deleted_rows(postgres, opened):
    rows = plant()
    insert(postgres, local(rows[:SECOND_PASS]))
    execute(postgres, "DELETE FROM readings WHERE time < '2025-10-26 02:00'", "VACUUM readings")
    insert(postgres, local(rows[SECOND_PASS:]))
    due = expected(rows[FIRST_PASS:], {"time_zone": ZONE})
    assert Kept().follow(opened(postgres, time_zone=ZONE), due) == due
