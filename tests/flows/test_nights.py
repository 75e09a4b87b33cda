"""Nightly runs with the settings that `init` writes, on a log that never stops growing."""

import json
import shutil
import threading
from contextlib import contextmanager

import pytest

from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from tests.projects import command, new_project, plant_days, plantwatch, registry_of, set_params, stages_run

pytestmark = pytest.mark.slow


@contextmanager
def growing(file, text):
    """Append `text` a few letters at a time, so that the file is never at rest and seldom ends in a whole line."""
    stop, left = threading.Event(), [text]

    def write():
        while not stop.wait(0.1):
            with file.open("a") as stream:
                stream.write(left[0][:7])
            left[0] = left[0][7:]

    (writer := threading.Thread(target=write)).start()
    try:
        yield
    finally:
        stop.set()
        writer.join()
    assert left[0], "the file came to rest"


def test_a_log_that_never_rests_is_learnt_from_and_stored_once_and_restored(tmp_path):
    root = new_project(tmp_path)
    log = root / "data" / "raw" / "history.csv"
    set_params(root, retrain={"settle_seconds": 1})
    assert "no DVC remote" in command(root, "dvc", "repro")
    first = log.read_bytes()
    with growing(log, plant_days(20, 20)[0].to_csv(header=False)):
        command(root, "plantwatch", "retrain")
    assert len(registry_of(root)) == 6
    assert json.loads(plantwatch(root, "status", "--json")[0])["retraining"]["last"]["outcome"] == "completed"
    assert load_settings(Project(root)).registry.keep == 7
    archived = {file.read_bytes() for file in root.glob("data/archive/*.zip")}
    assert sorted(map(len, archived))[-2] < 2000  # only the first snapshot holds the history
    cached = {file.read_bytes() for file in root.glob(".dvc/cache/files/md5/*/*")}
    assert archived < cached and sum(map(len, cached - archived)) < 50_000  # metrics, curves and listings

    plantwatch(root, "backup", tmp_path / "plant.zip")
    grown, restored = log.read_bytes(), tmp_path / "restored"
    shutil.rmtree(root)
    plantwatch(tmp_path, "restore", "plant.zip", restored)
    for version in (3, 6):
        assert (
            "Warning" not in plantwatch(restored, "registry", "inputs", version, tmp_path / str(version))[1]
        )
    old, new = ((tmp_path / name / "raw" / "history.csv").read_bytes() for name in "36")
    assert old == first
    assert grown.startswith(new) and new.endswith(b"\n") and len(new) > len(first)
    (restored / "data" / "raw" / "history.csv").write_bytes(new)
    assert not any(name.startswith("train") for name in stages_run(command(restored, "dvc", "repro")))
    assert len(registry_of(restored)) == 6
