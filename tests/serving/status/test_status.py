"""`plantwatch status`: what it shows, and when a health check fails."""

import json
import subprocess
import sys
from datetime import timedelta

import pytest
from filelock import FileLock

from plantwatch.project.paths import Project
from plantwatch.serving.status.plant import plant_status
from plantwatch.serving.status.records import note_end, note_start, now, run_lock, serving_schedule
from tests.projects import plantwatch


@pytest.fixture
def project(trained):
    return Project(trained)


def problems(project, later=timedelta()):
    return [each["code"] for each in plant_status(project, now() + later).as_json()["problems"]]


def run_ends(project, outcome, cause=None):
    note_start(project)
    note_end(project, outcome, "As it was.", cause)


def test_a_healthy_plant_is_shown_without_the_heavy_libraries(trained):
    text = plantwatch(trained, "status")[0]
    assert text.startswith("The monitoring of plant is healthy.")
    assert "pca (version 3)" in text
    script = (
        "import sys; from plantwatch.cli.main import main; main(['status', '--json']); print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=trained, text=True)
    answer, _, modules = printed.strip().rpartition("\n")
    status = json.loads(answer)
    assert (status["healthy"], status["problems"], status["champion"]["version"]) == (True, [], 3)
    assert status["last_reading"]["time"].startswith("2025-01-20")
    raw = [
        file for name in ("raw", "archive") for file in (trained / "data" / name).rglob("*") if file.is_file()
    ]
    assert status["disk"]["parts"]["raw data"] == sum(file.stat().st_size for file in raw)
    assert not {"torch", "mlflow", "prefect", "dvc", "great_expectations", "scipy"} & set(modules.split())


def test_a_failure_stands_until_a_run_gets_through(project):
    run_ends(project, "failed")
    assert "failed. As it was." in plantwatch(project.root, "status", status=1)[0]
    run_ends(project, "skipped", "too few rows")
    assert problems(project) == ["retraining-failed"]
    run_ends(project, "completed")
    assert problems(project) == []


def test_a_run_without_an_end_is_running_or_was_killed(project):
    with FileLock(run_lock(project)):
        note_start(project)
        assert problems(project) == []
        assert problems(project, timedelta(days=2)) == ["retraining-stuck"]
    assert problems(project) == ["retraining-killed"]


@pytest.mark.parametrize(("cause", "days"), [("growing", 0), ("busy", 0), ("nothing new", 11)])
def test_runs_that_are_skipped_again_and_again_are_a_problem(project, cause, days):
    for _ in range(2):
        note_end(project, "skipped", "Skipped.", cause)
    assert problems(project, timedelta(days=days)) == []
    note_end(project, "skipped", "Again.", cause)
    assert problems(project, timedelta(days=days)) == ["retraining-skipped"]
    assert bool(problems(project)) == (days == 0)


def test_a_schedule_that_is_late_or_has_died_is_a_problem(project):
    with pytest.raises(MemoryError), serving_schedule(project, "0 2 * * *", "Asia/Tokyo"):
        due = plant_status(project).retraining.next
        assert (due.hour, due.utcoffset()) == (2, timedelta(hours=9))
        assert problems(project) == []
        assert problems(project, timedelta(days=2)) == ["retraining-overdue"]
        raise MemoryError
    assert problems(project) == ["schedule-dead"]


def test_a_watcher_that_has_stopped_is_a_problem(project):
    source = project.root / "live.csv"
    source.write_text("".join((project.raw / "history.csv").read_text().splitlines(keepends=True)[:200]))
    plantwatch(project.root, "watch", source, "--once")
    assert plant_status(project).last_reading.time.startswith("2025-01-02")
    assert problems(project, timedelta(days=1)) == ["not-watched"]


def test_each_broken_part_is_named_and_the_rest_is_still_shown(project, monkeypatch):
    monkeypatch.setattr("plantwatch.serving.status.plant.MIN_FREE_BYTES", 10**18)
    run_ends(project, "completed")
    (project.root / "mlflow.db").write_text("not a database" * 100)
    (project.operations / "retraining.json").write_text("[")
    project.params.write_text(project.params.read_text() + "\nalarms: 1\n")
    status = json.loads(plantwatch(project.root, "status", "--json", status=1)[0])
    assert [each["code"] for each in status["problems"]] == [
        "settings-unreadable",
        "registry-unreadable",
        "retraining-unreadable",
        "disk-full",
    ]
    assert status["last_reading"]["source"] == "data/raw"
