"""What a run stores, what `registry.keep` prunes, and look-ups among many versions."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from benchmarks.sides.registry import repeat_first_version
from mlflow.entities import ViewType

from plantwatch.registry.aliases import history
from plantwatch.registry.approvals import roll_back
from plantwatch.registry.connection import Registry
from plantwatch.registry.pruning import prune_versions
from plantwatch.registry.versions import find, versions
from tests.projects import aliases_of, plant_days, plantwatch, registry_of, run_stages, set_params


def rows_in(root, query):
    with closing(sqlite3.connect(root / "mlflow.db")) as database:
        return database.execute(query).fetchall()


def test_a_run_stores_one_report_and_under_8_mb(trained_once):
    files = [
        trained_once / "mlflow.db",
        *filter(lambda path: path.is_file(), trained_once.glob("mlruns/**/*")),
    ]
    assert sum(file.stat().st_size for file in files) < 8e6
    assert [file.name for file in files].count("report.html") == 1
    assert "among the files of version 3" in plantwatch(trained_once, "registry", "why", 1)[0]


@pytest.mark.slow
def test_keep_prunes_all_but_champions_the_newest_and_the_records(trained, tmp_path):
    def run(**pca):
        set_params(trained, models={"pca": pca})
        return run_stages(trained)

    run(window=2)
    run(window=3)
    plantwatch(trained, "registry", "approve", 4, "--note", "on trial")
    plantwatch(trained, "registry", "approve", 1)  # so 3 was champion once, and a rollback needs 4
    set_params(trained, gate={"approval": "manual", "max_fpr": 0})
    before, history = registry_of(trained), plantwatch(trained, "registry", "history")[0]
    assert not any(row["pruned"] for row in before)

    set_params(trained, registry={"keep": 1})
    assert "Pruned 1 version, since registry.keep is 1" in run(window=4)
    after = registry_of(trained)
    assert [row["version"] for row in after if row["pruned"]] == [5]
    assert after[4] == before[4] | {"pruned": True}
    assert plantwatch(trained, "registry", "history")[0].startswith(history)
    assert [len(list(trained.glob(f"mlruns/**/{name}"))) for name in ("MLmodel", "report.html")] == [5, 3]
    assert rows_in(trained, "SELECT count(*) FROM runs WHERE name = 'train pca'") == [(3,)]
    git = (trained / ".git").rename(tmp_path / "git")  # a restored or copied project may have none
    plantwatch(trained, "registry", "inputs", 5, tmp_path / "inputs")
    git.rename(trained / ".git")
    assert (tmp_path / "inputs" / "raw" / "history.csv").exists()
    assert "window: 3" in (tmp_path / "inputs" / "params.yaml").read_text()
    plantwatch(trained, "registry", "rollback")
    plantwatch(trained, "registry", "approve", 3)

    run(window=3)  # the same monitor again gets its files back
    assert not registry_of(trained)[4]["pruned"]
    plantwatch(trained, "detect", "data/raw/history.csv", "--model", 5)


def test_a_version_that_was_only_the_baseline_can_be_pruned(trained):
    old = aliases_of(trained)["baseline"][1]
    set_params(trained, alarm={"fpr": 0.02}, registry={"keep": 1})
    run_stages(trained, until="promote")
    plantwatch(trained, "registry", "prune")
    assert registry_of(trained)[old - 1]["pruned"]


@pytest.fixture
def second_night(trained):
    """Versions 4 to 6 have learnt from one more day."""
    plant_days(20, 1)[0].to_csv(trained / "data" / "raw" / "new.csv")
    run_stages(trained, until="promote")
    return Registry(trained, "plant")


def test_pruning_frees_training_runs_shares_lineage_and_leaves_the_users_bin_alone(second_night):
    registry, client = second_night, second_night.client
    client.delete_experiment(theirs := client.create_experiment("trials"))
    client.delete_run(their_run := client.create_run(registry.experiment).info.run_id)

    def records():
        lineage = {file: file.read_bytes() for file in registry.root.glob("mlruns/*/*/artifacts/lineage/*")}
        return (
            lineage,
            history(registry),
            [client.get_run(each.run).data.metrics for each in versions(registry)],
        )

    before = records()
    assert [version.number for version in prune_versions(registry, keep=1)] == [1, 2]
    assert records() == before
    runs = client.search_runs([registry.experiment], "attributes.run_name LIKE 'train %'", ViewType.ALL)
    assert sorted(run.info.run_name[6:] for run in runs) == ["arima", "cusum", "pca", "pca"]
    first, second = (
        registry.root / "mlruns/plant" / find(registry, number).run / "artifacts/lineage/expectations.json"
        for number in (1, 2)
    )
    assert first.samefile(second)
    client.restore_experiment(theirs)
    client.restore_run(their_run)
    assert [each.name for each in client.search_experiments(ViewType.DELETED_ONLY)] == []


def test_a_champion_that_was_chosen_in_mlflow_and_rolled_back_is_kept(second_night):
    registry = second_night
    for alias, number in (("previous", 3), ("champion", 2)):
        registry.client.set_registered_model_alias("plant", alias, number)
    roll_back(registry, "day shift")
    assert [version.number for version in prune_versions(registry, keep=1)] == [1]


def with_versions(source, root, count):
    """A copy of the project in which version 1 has been registered again and again."""
    shutil.copytree(source, root, symlinks=True)
    with closing(sqlite3.connect(root / "mlflow.db")) as database, database:
        repeat_first_version(database, range(4, count + 1))
    return root


def test_a_look_up_is_no_more_work_among_2000_versions_than_among_20(trained_once, tmp_path, monkeypatch):
    """Work is counted in steps of SQLite's virtual machine."""
    connect, steps = sqlite3.connect, []

    def counting(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: steps.append(1), 10)
        return connection

    few, many = (with_versions(trained_once, tmp_path / str(count), count) for count in (20, 2000))
    for module in (sqlite3, sqlite3.dbapi2):
        monkeypatch.setattr(module, "connect", counting)

    def work(root, wanted):
        plantwatch(root, "registry", "why", wanted)
        steps.clear()
        plantwatch(root, "registry", "why", wanted)
        return len(steps)

    for wanted in ("champion", 2, "cusum"):
        assert 0 < work(many, wanted) <= 1.1 * work(few, wanted), wanted


@pytest.mark.parametrize("keep", [0, -1, "all"])
def test_keep_must_be_a_positive_number(trained, keep):
    set_params(trained, registry={"keep": keep})
    assert "registry.keep" in plantwatch(trained, "registry", "prune", status=2)[1]
