"""`plantwatch collect` on a database that needs no server."""

import errno
import os
from unittest import mock

import pandas as pd
import pytest
from filelock import FileLock

from plantwatch.store.readings import file as stored_file
from plantwatch.store.readings import folder as store
from tests.databases import execute, insert, tall
from tests.projects import plant_days, plantwatch
from tests.serving.collecting.stored import assert_kept_once, collected, collected_files
from tests.watching import NEW

URL = "sqlite:///plant.db"
ROWS = NEW[:120]
SHAPES = pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])


def add(root, rows):
    insert(f"sqlite:///{root}/plant.db", rows)


def collect(root, *flags, source=URL, status=0):
    return "".join(plantwatch(root, "collect", source, "--once", *flags, status=status))


@SHAPES
def test_many_runs_keep_each_reading_once_in_one_file(tmp_path, shape):
    late = ROWS[75:76]
    for part in ROWS[:40], ROWS[40:80].drop(late.index), pd.concat([ROWS[80:], late, ROWS[100:102]]):
        add(tmp_path, shape(part))
        assert f"Stored {part.drop_duplicates().size} new readings" in collect(tmp_path)
    assert "Stored 0 new readings" in collect(tmp_path)
    assert "Stored 0 new readings" in collect(tmp_path, "--since", "2020-01-01")
    assert_kept_once(tmp_path, ROWS)
    assert len(collected_files(tmp_path)) == 1


@SHAPES
def test_a_write_that_is_cut_at_any_byte_loses_and_doubles_nothing(tmp_path, shape):
    add(tmp_path, shape(ROWS))
    collect(tmp_path)
    (file,) = collected_files(tmp_path)
    whole = file.read_bytes()
    for lost in 1, 3, 27, 50, 333, len(whole) - whole.index(b"\n") - 5, len(whole) - whole.index(b"\n") - 1:
        file.write_bytes(whole[:-lost])
        collect(tmp_path)
        assert collected_files(tmp_path) == [file] and file.read_bytes() == whole


@SHAPES
@pytest.mark.parametrize(
    "form",
    [{"sep": ";", "decimal": ","}, {"date_format": "%d/%m/%Y %H:%M"}, {"lineterminator": "\r"}],
    ids=["semicolons", "dates", "line ends"],
)
def test_a_file_that_a_spreadsheet_has_saved_is_left_alone_and_read_as_an_export(tmp_path, shape, form):
    add(tmp_path, shape(ROWS[:60]))
    collect(tmp_path)
    (file,) = collected_files(tmp_path)
    pd.read_csv(file, parse_dates=["time"]).to_csv(file, index=False, **form)
    saved = file.read_bytes()
    add(tmp_path, shape(ROWS[60:]))
    collect(tmp_path)
    assert file.read_bytes() == saved
    pd.testing.assert_frame_equal(collected(tmp_path), ROWS, check_freq=False)


@pytest.mark.parametrize("time", ["0001-01-01", "1753-01-01", "1900-01-01", "1970-01-01", "9999-12-31"])
def test_a_time_that_stands_for_none_does_not_stop_the_others(tmp_path, time):
    add(tmp_path, ROWS[:60])
    execute(f"sqlite:///{tmp_path}/plant.db", f"INSERT INTO readings VALUES ('{time} 00:00:00', 1, 2, 3, 4)")
    collect(tmp_path)
    add(tmp_path, ROWS[60:])
    collect(tmp_path)
    pd.testing.assert_frame_equal(collected(tmp_path)["2025":], ROWS, check_freq=False)


def test_since_fetches_what_is_older_than_the_stored_readings(tmp_path):
    add(tmp_path, ROWS)
    collect(tmp_path, "--since", str(ROWS.index[60]))
    assert_kept_once(tmp_path, ROWS[60:])
    collect(tmp_path, "--since", str(ROWS.index[20]))
    assert_kept_once(tmp_path, ROWS[20:])


def test_a_project_begins_after_its_own_readings(trained):
    add(trained, pd.concat([plant_days(0, 20)[0], ROWS]))
    collect(trained)
    assert collected(trained).index[0] >= ROWS.index[0] - pd.Timedelta("10min")
    pd.testing.assert_frame_equal(collected(trained)[-len(ROWS) :], ROWS, check_freq=False)


def test_it_starts_a_new_projects_history(tmp_path):
    history = plant_days(0, 20)[0]
    add(tmp_path, history[:50])
    assert "plantwatch init . --data data/raw" in collect(tmp_path)
    assert "Too little data" in plantwatch(tmp_path, "init", ".", "--data", "data/raw", status=2)[1]
    assert_kept_once(tmp_path, history[:50])
    add(tmp_path, history[50:])
    collect(tmp_path)
    assert "2,880 rows" in plantwatch(tmp_path, "init", ".", "--data", "data/raw")[0]
    add(tmp_path, ROWS)
    assert "Stored 480 new readings" in collect(tmp_path)
    assert_kept_once(tmp_path, pd.concat([history, ROWS]))


def test_a_new_sensor_joins_the_file_and_a_full_file_is_followed_by_another(tmp_path, monkeypatch):
    add(tmp_path, ROWS[:40].assign(temperature=float("nan")))
    collect(tmp_path)
    add(tmp_path, ROWS[40:80])
    collect(tmp_path)
    assert len(collected_files(tmp_path)) == 1
    monkeypatch.setattr(store, "FULL_BYTES", 1000)
    add(tmp_path, ROWS[80:])
    collect(tmp_path)
    assert len(collected_files(tmp_path)) == 2
    assert_kept_once(tmp_path, ROWS.assign(temperature=ROWS["temperature"][40:]))


def test_a_full_file_is_not_read_again_at_the_start_unless_it_has_changed(tmp_path, monkeypatch):
    def opened():
        with mock.patch.object(stored_file, "times_in", wraps=stored_file.times_in) as parsing:
            return stored_file.ReadingsFile(file, indexes, None).extents, parsing.called

    monkeypatch.setattr(store, "FULL_BYTES", 1000)
    for rows in ROWS[:60], ROWS[60:]:
        add(tmp_path, rows)
        collect(tmp_path)
    (file, _), indexes = collected_files(tmp_path), tmp_path / "operations/connections/indexes"
    blocks, was_read = opened()
    assert not was_read and "Stored 0 new" in collect(tmp_path)
    os.utime(file, (0, 0))
    assert opened() == (blocks, True)


def test_a_value_that_rests_stands_in_the_next_file_too(tmp_path, monkeypatch):
    (tmp_path / "connections.yaml").write_text(f"sources: {{mill: {{url: '{URL}', on_change: true}}}}")
    monkeypatch.setattr(store, "FULL_BYTES", 1000)
    add(tmp_path, tall(ROWS[:60].assign(speed=pd.Series({ROWS.index[0]: 7.5}))))
    collect(tmp_path, source="mill")
    add(tmp_path, tall(ROWS[60:]))
    collect(tmp_path, source="mill")
    first, _ = collected_files(tmp_path)
    assert_kept_once(tmp_path, ROWS.assign(speed=7.5))
    first.unlink()
    assert_kept_once(tmp_path, ROWS[60:].assign(speed=7.5))


def test_names_and_words_stay_text(tmp_path):
    rows = ROWS.rename(columns={"flow": '=flow, "raw"', "level": "水位"})
    add(tmp_path, tall(rows.assign(valve=["Open", "Closed"] * 60)).astype(str))
    collect(tmp_path)
    assert_kept_once(tmp_path, rows.assign(valve=[1.0, 0.0] * 60))
    assert not pd.read_csv(*collected_files(tmp_path))["sensor"].str.startswith("=").any()


def test_a_full_disk_is_an_error_and_the_next_run_has_everything(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    add(tmp_path, ROWS[:60])
    collect(tmp_path)
    add(tmp_path, ROWS[60:])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        assert "No space left" in collect(tmp_path, status=1)
    assert_kept_once(tmp_path, ROWS[:60])
    collect(tmp_path)
    assert_kept_once(tmp_path, ROWS)


def test_one_process_at_a_time_keeps_a_source(tmp_path):
    add(tmp_path, ROWS)
    (tmp_path / "connections.yaml").write_text(f"sources: {{mill: '{URL}'}}")
    with FileLock(tmp_path / "operations/connections/mill.lock"):
        assert "keeps the readings of mill already" in collect(tmp_path, source="mill", status=2)


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        ("mil", [], "'mil' is no source"),
        ("mill", ["--since", "March"], "--since: 'March' is no time"),
        ("mill", ["--table", "notes"], "mill: there is no table 'notes'"),
        ("typo", [], "there is no setting 'tabel'"),
        ("secret", [], "connections.yaml: sources.secret: The environment variable NOT_SET is not set"),
        ("bare", [], "`url` should hold an address"),
        ("ftp://plant", [], "ftp:// is no kind of source"),
        ("sqlite:///connections.yaml", [], "not a database"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_stored(tmp_path, source, flags, message):
    execute(f"sqlite:///{tmp_path}/plant.db", "CREATE TABLE readings (time TEXT, flow REAL)")
    (tmp_path / "connections.yaml").write_text(
        f"sources:\n  mill: {URL}\n  typo: {{url: '{URL}', tabel: x}}\n  secret: ${{NOT_SET}}\n  bare: {{table: x}}"
    )
    assert message in collect(tmp_path, *flags, source=source, status=2)
    assert not (tmp_path / "data").exists()
