"""What a retraining makes of new files, before the pipeline runs."""

import threading
import time

import pandas as pd

from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import IN_SERVICE
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.serving.new_data import review_arrivals
from tests.projects import new_project, plant_days, plantwatch, run_stages, set_params


def review(root, settle_seconds=0):
    return review_arrivals(Project(root), load_settings(Project(root)), settle_seconds)


def suspects(root):
    return pd.read_csv(root / "suspects.csv")


def test_unlogged_alarms_become_suspects_once(trained):
    plant_days(20, 2)[0].to_csv(trained / "data" / "raw" / "new.csv")
    plantwatch(trained, "incident", "add", "2025-01-21 11:00", "2025-01-21 17:00")
    found = review(trained)
    assert (found.files, found.rows, found.has_changed) == (["new.csv"], 288, False)
    assert 0.06 < found.alarm_rate < 0.15
    assert found.training_age == pd.Timedelta(days=12)
    written = suspects(trained)
    assert written["start"].str.startswith("2025-01-22T12").any()
    assert not written["start"].str.startswith("2025-01-21T12").any()
    assert review(trained).suspects == 0
    run_stages(trained, until="ingest")
    assert review(trained).files == []
    assert suspects(trained).equals(written)


def test_beyond_the_share_a_person_is_told_and_nothing_is_left_out(trained):
    readings = plant_days(20, 2)[0]
    readings.assign(temperature=readings["temperature"] + 5).to_csv(trained / "data" / "raw" / "new.csv")
    found = review(trained)
    assert found.has_changed
    assert "The plant seems to have changed" in found.warnings[-1]
    assert suspects(trained).empty


def test_too_few_rows_are_only_counted(trained):
    set_params(trained, retrain={"min_new_rows": 200})
    readings = pd.concat([plant_days(0, 20)[0], plant_days(20, 1)[0]])
    readings.to_csv(trained / "data" / "raw" / "history.csv")
    assert review(trained).rows == 144
    assert suspects(trained).empty


def test_a_file_that_still_grows_is_left_for_later(trained, monkeypatch):
    raw, stop = trained / "data" / "raw", threading.Event()
    plant_days(20, 1)[0].to_csv(raw / "whole.csv")
    (raw / "growing.csv").write_text("time,fl")

    def grow():
        while not stop.is_set():
            with (raw / "growing.csv").open("a") as file:
                file.write("o")
            time.sleep(0.01)

    threading.Thread(target=grow).start()
    try:
        found = review(trained, 1)
    finally:
        stop.set()
    assert (found.files, found.left) == (["whole.csv"], ["growing.csv"])
    plant_days(21, 1)[0].to_csv(raw / "after-the-review.csv")
    monkeypatch.setenv(IN_SERVICE, "1")
    assert "Ingested 3,024 rows" in run_stages(trained, until="ingest")


def test_a_suspect_typed_without_a_zone_is_in_the_plants_as_an_incident_is(tmp_path):
    root = new_project(tmp_path, "--time-zone", "Europe/Berlin")
    (root / "suspects.csv").write_text("start,end\n2025-01-02 12:00,2025-01-02 12:00\n")
    run_stages(root, until="ingest")
    history = StoredHistory(Project(root).ingested).outline
    listed = ProjectReader.of(Project(root)).rows_listed_in(root / "suspects.csv", history)
    assert list(history.marks.index[listed]) == [pd.Timestamp("2025-01-02 11:00Z")]
