"""Live readings come out on the grid as the stored file of them does."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.models.timeseries.grid import Clock
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.serving.watching.progress import Progress
from plantwatch.serving.watching.rows import Grid, Points, RowBuilder
from plantwatch.sources.live.base import Reading
from plantwatch.sources.settings import IngestSettings
from plantwatch.store.readings.batch import Form, Sensors
from plantwatch.store.readings.folder import Readings
from plantwatch.store.readings.plant_time import PlantTime
from tests.sources.live.polling import START

SECOND, FIRST = 10**6, START.value // 1000
NAMES = ("flow", "level", "speed")
GRID = Grid(NAMES, Clock(60 * SECOND, 0), 3, {})


def new_builder(clock=lambda: 2 * FIRST):
    return RowBuilder(GRID, Progress(GRID.step, GRID.patience, clock))


def points(*readings):
    """Each reading is a second, a column and a value."""
    seconds, columns, values = zip(*readings, strict=True)
    return Points(FIRST + SECOND * np.array(seconds), np.array(columns), np.array(values, dtype=float))


def whole_row(second):
    return points(*((second, column, 1.5) for column in range(3)))


def seconds_of(rows):
    return [] if rows is None else ((rows.ticks - FIRST) // SECOND).tolist()


def untidy_readings(random, on_change):
    """With lost rows and readings, bad values, and readings that come twice or up to two steps late."""
    is_sent = random.random((60, 3)) < (0.4 if on_change else 0.95)
    gap = random.integers(5, 40)
    is_sent[gap : gap + random.integers(8)], is_sent[[0, -1]] = False, True
    rows, columns = np.nonzero(is_sent)
    seconds = 60 * rows - on_change * (rows > 0) * (rows < 59) * random.integers(60, size=len(rows))
    values = np.where(random.random(len(rows)) < 0.04, np.nan, random.normal(50, 5, len(rows)).round(2))
    sent = np.append(np.arange(len(rows)), random.integers(len(rows), size=20))
    delays = (rows[sent] > 0) * (random.random(len(sent)) < 0.2) * random.integers(120, size=len(sent))
    order = sent[np.argsort(seconds[sent] + delays, kind="stable")]
    return [
        Reading(
            START.value + int(seconds[at]) * 10**9,
            NAMES[columns[at]],
            None if np.isnan(values[at]) else values[at],
        )
        for at in order
    ]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(["wide", "tall", "changes"]), st.sampled_from([30, 11, 4]))
def test_changes_late_rows_and_repeats_come_out_as_their_export_does(seed, shape, size):
    readings = untidy_readings(np.random.default_rng(seed), shape == "changes")
    sensors, builder, pieces = Sensors(), new_builder(), []
    assert [sensors[name] for name in NAMES] == [0, 1, 2]
    with tempfile.TemporaryDirectory() as folder:
        store = Readings(
            Path(folder), "plant", sensors, PlantTime(IngestSettings(), {"zoned": True}), Path(folder)
        )
        for start in range(0, len(readings), size):
            store.add(batch := sensors.batch(readings[start : start + size], Form(shape, True)), False)
            builder.add(Points(batch.times, batch.sensors, batch.values), shape == "changes", 0)
            pieces.append(builder.due(0))
        reader = ProjectReader(
            IngestSettings.parse({"step": "1min", "max_gap": 3, "hold": "none"}), {"step_us": 60 * SECOND}
        )
        export = reader.load([file.path for file in store.files]).history
    pieces = [piece for piece in [*pieces, builder.through(2 * FIRST)] if piece]
    index = pd.to_datetime(np.concatenate([piece.ticks for piece in pieces]), unit="us", utc=True)
    assert index.tolist() == export.readings.index.tolist()
    np.testing.assert_array_equal(np.vstack([piece.values for piece in pieces]), export.readings[list(NAMES)])


def test_a_whole_row_does_not_wait():
    builder = new_builder()
    builder.add(whole_row(0), False, 0)
    assert seconds_of(builder.due(0)) == [0]


def test_a_row_waits_for_a_sensor_and_then_goes_without_it():
    builder = new_builder()
    builder.add(whole_row(0).plus(points((60, 0, 2), (60, 1, 2))), False, 0)
    assert seconds_of(builder.due(GRID.patience - 1)) == [0]
    np.testing.assert_array_equal(builder.due(GRID.patience + 1).values, [[2, 2, np.nan]])


def test_a_row_of_changes_waits_while_more_come_but_not_for_repeats():
    builder = new_builder()
    builder.add(whole_row(0), True, 0)
    builder.due(0)
    for now, column in (60, 0), (60.9, 1), (61.8, 1):
        builder.add(points((60, column, 2)), True, now)
        assert builder.due(now) is None
    np.testing.assert_array_equal(builder.due(62).values, [[2, 2, 1.5]])


def test_one_reading_from_a_wrong_clock_does_not_make_the_others_late():
    builder, given_out = new_builder(), []
    for second in range(0, 600, 60):
        builder.add(whole_row(second), False, second)
        if second == 120:
            builder.add(points((10**7, 0, 9)), False, second)
        given_out += seconds_of(builder.due(second))
    assert given_out == list(range(0, 600, 60))
