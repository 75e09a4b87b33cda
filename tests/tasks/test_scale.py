"""The paths that keep memory bounded give what the plain ones give."""

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor
from plantwatch.models.cleaning import cleaner
from plantwatch.models.cleaning.settings import CleaningSettings
from plantwatch.models.cleaning.survey import survey
from plantwatch.models.core import arrays
from plantwatch.models.preprocessing import preprocessor
from plantwatch.models.scoring import prepared_data, scorer
from plantwatch.models.timeseries.dataframes import as_history
from plantwatch.project.artifacts import parquet
from plantwatch.project.artifacts.parquet import Matrix, write_matrix
from plantwatch.project.validation import run
from plantwatch.project.validation.suite import longest_flat
from plantwatch.sources import disk_arrays
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from tests.projects import DAY, plant_days, report_of, run_stages, set_params
from tests.pump import with_stops, with_totaliser


def test_small_chunks_and_row_groups_change_no_result(trained, monkeypatch):
    set_params(trained, prepare={"denoise": "lowpass"})

    def results():
        run_stages(trained, until="evaluate")
        scores = [pd.read_parquet(file) for file in sorted(trained.glob("data/scores/*/judged.parquet"))]
        return np.hstack(scores), report_of(trained, "metrics"), report_of(trained, "validation")

    whole = results()
    for module in (scorer, preprocessor, cleaner, arrays):
        monkeypatch.setattr(module, "CHUNK_CELLS", 1)
    monkeypatch.setattr(parquet, "GROUP_CELLS", 1)
    monkeypatch.setattr(parquet, "MIN_GROUP_ROWS", 37)
    monkeypatch.setattr(run, "GROUP_CELLS", 1)
    monkeypatch.setattr(disk_arrays, "MEMORY_BYTES", 0)
    pieces = results()
    np.testing.assert_allclose(pieces[0], whole[0], rtol=1e-6)
    assert pieces[1:] == whole[1:]


def test_a_dirty_history_is_surveyed_alike_in_small_chunks(monkeypatch):
    readings = with_totaliser(with_stops(*((start, start + 100) for start in range(460, 5000, 800))))
    readings.iloc[[255, 256, 257, 767, 1024]] = np.nan  # gaps at the chunks' edges
    history = as_history(readings, 10, None)
    whole = survey(history, CleaningSettings(), 10)
    for module in (cleaner, arrays):
        monkeypatch.setattr(module, "CHUNK_CELLS", 1)
    pieces = survey(history, CleaningSettings(), 10)
    assert whole.cleaner.off_when and whole.cleaner.converted
    assert (pieces.cleaner, pieces.findings) == (whole.cleaner, whole.findings)
    np.testing.assert_array_equal(pieces.values, whole.values)
    np.testing.assert_array_equal(pieces.usable, whole.usable)


@pytest.mark.parametrize(
    ("readings", "run"),
    [
        ([1], (0, 1)),
        ([1, 2, 3], (0, 1)),
        ([1, 1, 2, 2, 2], (2, 3)),
        ([1, 1, 2, 2], (0, 2)),
        ([np.nan] * 3 + [4, 4], (3, 2)),
    ],
)
def test_the_longest_run_of_equal_readings(readings, run):
    assert longest_flat(np.array(readings, dtype=float)) == run


def test_loading_through_a_scratch_file_gives_the_same_history(tmp_path, monkeypatch):
    readings = plant_days(0, 3)[0].astype(object)
    readings.iloc[np.arange(3 * DAY) % 6 > 0, 3] = None  # a slow tag
    readings.iloc[200, 0] = "Bad"
    for day in range(3):
        readings[day * DAY : (day + 1) * DAY + 5].drop(readings.index[day * DAY + 7]).to_csv(
            tmp_path / f"{day}.csv"
        )
    plain = load([tmp_path], IngestSettings()).history
    monkeypatch.setattr(disk_arrays, "MEMORY_BYTES", 0)
    with disk_arrays.spilling_into(tmp_path):
        spilt = load([tmp_path], IngestSettings()).history
        assert disk_arrays._scratch.get().used > 3 * plain.readings.size * 8
    pd.testing.assert_frame_equal(spilt.readings, plain.readings)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_matrix_gives_any_rows_and_columns_by_any_name(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "GROUP_CELLS", 1)
    monkeypatch.setattr(parquet, "MIN_GROUP_ROWS", 10)
    values, names = np.arange(285.0).reshape(95, 3), ["a", "a.b", "__index_level_0__"]
    write_matrix(tmp_path / "m.parquet", [values[:33], values[33:]], names)
    matrix, rows = Matrix(tmp_path / "m.parquet"), np.array([0, 9, 10, 32, 33, 94])
    np.testing.assert_array_equal(matrix.rows(rows), values[rows])
    np.testing.assert_array_equal(matrix.rows(rows[:1], ["a.b", "gone"]), [[1, np.nan]])
    np.testing.assert_array_equal(matrix.columns(["a.b"])["a.b"], values[:, 1])


def test_a_long_history_is_learnt_from_evenly_spread_blocks(monkeypatch):
    monkeypatch.setattr(prepared_data, "MAX_CELLS", 4 * 1600)
    kept = prepared_data.sample(np.arange(10_000) >= 2000, 4, None)
    assert kept.sum() == 1600
    assert kept[[2000, 9999]].all()
    assert np.histogram(np.flatnonzero(kept), bins=4)[0].tolist() == pytest.approx([400] * 4, abs=60)
    assert prepared_data.sample(np.ones(10_000, dtype=bool), 4, None, share=0.25).sum() == 400
    beats = prepared_data.sample(np.ones(32_000, dtype=bool), 1, 320).reshape(-1, 320)
    assert (beats.all(axis=1) == beats.any(axis=1)).all()

    later, _ = plant_days(60, 2)
    alarm = Monitor.fit(plant_days(0, 60, faulty_from=99)[0], "pca").score(later)["alarm"]
    assert alarm[75:90].all()
    assert alarm[:70].mean() < 0.05
