"""A registry that cannot be read says nothing about a model, and does not stop the scoring."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.serving.monitor_choice import choose_monitor
from plantwatch.serving.new_data import review_arrivals
from tests.projects import aliases_of, plant_days, plantwatch, report_of, run_stages, set_params

DETECT = ("detect", "data/raw/history.csv")


def champions_files(root):
    with closing(sqlite3.connect(root / "mlflow.db")) as database:
        ((run,),) = database.execute("SELECT run_id FROM model_versions WHERE version = 3")
    return root / "mlruns" / "plant" / run / "artifacts" / "model" / "artifacts" / "monitor"


def flip_last_bit(file):
    content = file.read_bytes()
    file.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


def test_a_champion_whose_files_cannot_be_read_must_still_be_beaten(trained, tmp_path):
    files = champions_files(trained)
    away = shutil.move(files, tmp_path / "away")
    set_params(trained, models={"pca": {"window": 2}})
    with pytest.raises(ConnectionError, match=r"The files of pca \(version 3\) cannot be read"):
        run_stages(trained)
    assert aliases_of(trained)["champion"] == ("pca", 3)

    shutil.move(away, files)
    run_stages(trained, until="promote")
    assert "does not beat the champion" in report_of(trained, "gate")["verdicts"]["pca"]["reasons"][-1]


def test_new_rows_are_not_learnt_unreviewed_because_the_champion_is_damaged(trained):
    flip_last_bit(champions_files(trained) / "tensors.safetensors")
    plant_days(20, 2)[0].to_csv(trained / "data" / "raw" / "new.csv")
    with pytest.raises(ConnectionError, match="differ from those that were registered"):
        review_arrivals(Project(trained), load_settings(Project(trained)))


def test_a_champion_of_other_sensors_need_not_be_beaten_and_the_run_warns(trained):
    renamed = plant_days(0, 20)[0].rename(columns=str.upper)
    renamed.to_csv(trained / "data" / "raw" / "history.csv")
    set_params(trained, sensors=None)
    plantwatch(trained, "validate", "--relearn")
    said = run_stages(trained, until="promote")
    assert "Warning: The champion cannot be scored" in said
    assert "did not have to beat it" in plantwatch(trained, "registry", "history")[0]


@pytest.mark.parametrize("content", [None, b"not a database" * 100], ids=["missing", "damaged"])
def test_detect_goes_on_with_the_local_copy(trained, content):
    alarms, said = plantwatch(trained, *DETECT)
    assert "local copy" not in said
    (trained / "mlflow.db").write_bytes(content) if content else (trained / "mlflow.db").unlink()
    for wanted in ([], ["--model", "champion"], ["--model", 3]):
        again, said = plantwatch(trained, *DETECT, *wanted)
        assert again == alarms
        assert "Using the local copy of pca (version 3), since the registry cannot be read" in said
    plantwatch(trained, *DETECT, "--model", 1, status=1 if content else 2)


def test_a_damaged_copy_is_replaced_and_never_used(trained):
    tensors = trained / ".plantwatch" / "monitors" / "champion" / "tensors.safetensors"
    whole = tensors.read_bytes()
    flip_last_bit(tensors)
    plantwatch(trained, *DETECT)
    assert tensors.read_bytes() == whole
    flip_last_bit(tensors)
    (trained / "mlflow.db").unlink()
    assert "The registry is empty" in plantwatch(trained, *DETECT, status=2)[1]


def test_the_copy_follows_an_approval_and_a_rollback(trained):
    database = trained / "mlflow.db"
    for action, serving in ((["approve", 1], "cusum (version 1)"), (["rollback"], "pca (version 3)")):
        plantwatch(trained, "registry", *action)
        away = database.rename(trained / "away")
        assert f"local copy of {serving}" in plantwatch(trained, *DETECT)[1]
        away.rename(database)


def test_threads_that_look_up_the_champion_take_up_a_new_one(trained):
    project = Project(trained)
    current = choose_monitor(project, None)
    with ThreadPoolExecutor(4) as pool:

        def look_ups():
            return list(pool.map(lambda _: choose_monitor(project, None, current), range(8)))

        assert all(found is current for found in look_ups())
        plantwatch(trained, "registry", "approve", 1)
        shutil.rmtree(trained / ".plantwatch" / "monitors")  # so that they all download it
        assert {found.title for found in look_ups()} == {"cusum (version 1)"}
