"""The pipeline under real DVC, Prefect and MLflow. The tests of this file go on with one project."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import plantwatch.models
from tests.projects import (
    aliases_of,
    command,
    new_project,
    processes_in,
    registry_of,
    report_of,
    set_params,
    stages_run,
)

SHARED = {"ingest", "validate", "prepare", "evaluate", "promote", "report"}
DETECTORS = ("cusum", "arima", "pca", "beatgan")


def stages_of(*detectors):
    return {f"{stage}@{name}" for stage in ("windows", "train", "score", "threshold") for name in detectors}


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = new_project(tmp_path_factory.mktemp("dvc"), detectors="pca,beatgan", name="a plant's folder")
    set_params(root, models={"beatgan": {"steps": 60}})
    command(
        root,
        "/usr/bin/env",
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "commit",
        "-am",
        "Tune",
    )
    output = command(root, "dvc", "repro")
    return root, output, processes_in(root)


@pytest.fixture
def root(first_run):
    return first_run[0]


def test_a_first_run_ends_with_a_champion_and_leaves_nothing_behind(first_run):
    root, output, processes = first_run
    assert stages_run(output) == SHARED | stages_of(*DETECTORS)
    assert "Promoted pca (version 3) to champion" in output
    assert f"The report is {root}/reports/report.html" in output
    assert processes == []
    assert command(root, "/usr/bin/env", "git", "status", "--short") == " M dvc.lock\n"
    assert (
        report_of(root, "gate").items()
        >= {"champion": "pca", "promoted": "pca", "evidence": "labelled"}.items()
    )
    assert {name: set(found) for name, found in report_of(root, "metrics").items()} == {
        name: {"f1", "recall", "precision", "accuracy", "fpr"} for name in DETECTORS
    }


def test_a_run_is_one_flow_run_with_a_task_for_each_stage(root):
    prefect = root / ".plantwatch" / "prefect" / "prefect.db"
    assert rows(prefect, "SELECT state_type FROM flow_run") == [("COMPLETED",)]
    assert set(rows(prefect, "SELECT name, state_type FROM task_run")) == {
        (name, "COMPLETED") for name in SHARED | stages_of(*DETECTORS)
    }
    assert (
        rows(prefect, "SELECT count(*) FROM log WHERE message LIKE 'Warning:%' OR message LIKE 'Trained %'")[
            0
        ][0]
        >= 4
    )
    assert rows(
        root / "mlflow.db", "SELECT count(*), max(step) FROM metrics WHERE key = 'feature_matching'"
    ) == [(30, 60)]


def test_a_second_run_does_nothing(root):
    assert stages_run(command(root, "dvc", "repro")) == set()
    assert len(registry_of(root)) == 4


def test_a_misspelt_key_stops_the_run_before_any_work(root):
    before = (root / "params.yaml").read_text()
    set_params(root, models={"beatgan": {"learning_rat": 0.1}})
    output = command(root, "dvc", "repro", status=None)
    (root / "params.yaml").write_text(before)
    assert (
        "params.yaml: models.beatgan: there is no setting 'learning_rat'. Did you mean 'learning_rate'?"
        in output
    )
    assert stages_run(output) == set()
    assert "Traceback" not in output


def test_a_detectors_setting_reruns_only_that_detector(root):
    set_params(root, models={"beatgan": {"steps": 60, "learning_rate": 0.002}})
    assert stages_run(command(root, "dvc", "repro")) == stages_of("beatgan") | {
        "evaluate",
        "promote",
        "report",
    }
    assert [row["detector"] for row in registry_of(root)] == [*DETECTORS, "beatgan"]


def test_a_detectors_code_reruns_only_that_detector(root, tmp_path):
    models = shutil.copytree(Path(plantwatch.models.__file__).parent, tmp_path / "plantwatch" / "models")
    network = models / "detectors" / "beatgan" / "cnn_network.py"
    network.write_text(network.read_text().replace("LEAK = 0.2", "LEAK = 0.1"))
    output = command(root, "dvc", "repro", env={"PYTHONPATH": str(tmp_path)})
    assert stages_run(output) == stages_of("beatgan") | {"evaluate", "promote", "report"}


def test_an_experiment_registers_nothing_until_it_is_applied(root):
    set_params(root, detectors=["cusum", "arima", "pca"])
    before = registry_of(root)
    output = command(root, "dvc", "exp", "run", "--set-param", "alarm.fpr=0.02")
    assert not any(stage.startswith(("windows", "train", "score")) for stage in stages_run(output))
    assert "Nothing was registered and no alias moved" in output
    assert report_of(root, "gate")["verdicts"]["pca"]["passed"]
    assert registry_of(root) == before

    assert stages_run(command(root, "dvc", "repro")) == {"promote", "report"}
    assert aliases_of(root)["previous"] == ("pca", 3)
    assert aliases_of(root)["champion"] == ("pca", len(before) + 3)
    assert "pca.f1" in command(root, "dvc", "metrics", "show")
    assert "recall" in command(root, "dvc", "plots", "show", "--json")


def test_an_experiment_in_a_copy_uses_the_projects_outputs(root):
    output = command(root, "dvc", "exp", "run", "--temp", "--set-param", "alarm.fpr=0.03")
    assert stages_run(output) == {f"threshold@{name}" for name in DETECTORS[:3]} | SHARED - {
        "ingest",
        "prepare",
    }
