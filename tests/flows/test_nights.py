"""Nightly runs under `registry.keep`, on a log that never stops growing."""

import json
import shutil
import sqlite3
import sys
import threading
from contextlib import closing, contextmanager

import pytest

from tests.projects import command, new_project, plant_days, plantwatch, registry_of, set_params, stages_run

pytestmark = pytest.mark.slow

MANY_RUNS = """
import time
from pathlib import Path
from plantwatch.flows.runtime.prefect_server import prefect_server
from plantwatch.project.paths import Project

project = Project(Path.cwd())
with prefect_server(project, temporary=True) as server:
    from prefect import flow, get_client, get_run_logger
    from prefect.artifacts import create_markdown_artifact
    from plantwatch.flows.runtime import prefect_flush, prefect_retention

    @flow
    def night(number):
        get_run_logger().info("night %s", number)
        create_markdown_artifact(str(number), key="verdict")

    server.wait()
    prefect_retention.KEPT_RUNS, before = 2, project.params.read_text()
    for number, keep in enumerate(["none", "none", "none", "none", "1"]):
        project.params.write_text(before.replace("keep: 99", f"keep: {keep}"))
        night(number)
        prefect_flush.flush(server, None)
        prefect_retention.delete_old_runs(project)
        with get_client(sync_client=True) as client:
            print("runs", len(client.read_flow_runs()))
    time.sleep(3)  # the server deletes logs in the background
"""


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


def outputs_in_cache(root):
    """How many runs' ingested tables DVC's cache holds."""
    listings = (file.read_text() for file in root.glob(".dvc/cache/files/md5/*/*.dir"))
    return sum("ingest.json" in text for text in listings)


def test_a_log_that_never_rests_is_learnt_from_and_stored_once_and_restored(tmp_path):
    root = new_project(tmp_path)
    log = root / "data" / "raw" / "history.csv"
    set_params(root, retrain={"settle_seconds": 1})
    assert "no DVC remote" in command(root, "dvc", "repro")
    first = log.read_bytes()
    set_params(root, registry={"keep": 1})
    with growing(log, plant_days(20, 20)[0].to_csv(header=False)):
        command(root, "plantwatch", "retrain")
    assert len(registry_of(root)) == 6
    assert json.loads(plantwatch(root, "status", "--json")[0])["retraining"]["last"]["outcome"] == "completed"
    assert outputs_in_cache(root) == 1
    copies = [file for file in root.glob(".dvc/cache/files/md5/*/*") if file.read_bytes().startswith(first)]
    assert len(copies) <= 2  # the last run's, and the one in Git's first commit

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


def test_prefect_keeps_its_newest_runs_only_when_asked(trained):
    set_params(trained, registry={"keep": 99})
    said = command(trained, sys.executable, "-c", MANY_RUNS)
    assert [line for line in said.splitlines() if line.startswith("runs")] == [
        f"runs {n}" for n in (1, 2, 3, 4, 2)
    ]
    with closing(sqlite3.connect(trained / ".plantwatch" / "prefect" / "prefect.db")) as database:
        logs = database.execute("SELECT message FROM log WHERE message LIKE 'night %' ORDER BY 1").fetchall()
        assert logs == [("night 3",), ("night 4",)]
        assert database.execute("SELECT count(*) FROM artifact").fetchone() == (2,)
