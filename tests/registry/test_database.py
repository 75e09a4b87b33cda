"""The project's mlflow.db after an upgrade of MLflow, in a folder with any name, and on a full disk."""

import shutil
import sqlite3
import subprocess
import tomllib
from contextlib import closing
from importlib.metadata import metadata
from pathlib import Path

import pytest
from alembic.command import downgrade
from mlflow import MlflowClient
from mlflow.store.db.utils import _get_alembic_config
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from tests.projects import BIN, aliases_of, plantwatch, registry_of, set_params

DETECT = ("detect", "data/raw/history.csv")
PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
# The project moves to a small disk in memory, which only this shell sees. `promote` runs with it full, and again.
ON_A_FULL_DISK = """
mount -t tmpfs -o size=200m tmpfs disk && cp -a plant disk/ && cd disk/plant || exit 1
dvc repro evaluate || exit 1
cat /dev/zero > ../filler
truncate -s -"$1" ../filler
dvc repro promote > ../../full.log 2>&1
plantwatch detect data/raw/history.csv > ../../alarms.csv 2> ../../detect.log
rm ../filler
dvc repro promote && plantwatch registry list > ../../after.log
"""


def schema_of(file):
    with closing(sqlite3.connect(file)) as opened:
        return opened.execute("SELECT version_num FROM alembic_version").fetchone()[0]


@pytest.mark.slow
def test_a_database_of_an_earlier_mlflow_is_backed_up_and_migrated(trained, trained_once, monkeypatch):
    file, newest, versions = (
        trained / "mlflow.db",
        schema_of(trained / "mlflow.db"),
        registry_of(trained_once),
    )
    downgrade(_get_alembic_config(f"sqlite:///{file}"), "-1")
    old = schema_of(file)
    assert old != newest

    shutil.copyfile(file, theirs := trained.parent / "theirs.db")
    with monkeypatch.context() as patched:
        patched.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{theirs}")
        assert "run `mlflow db upgrade" in plantwatch(trained, "registry", "list", status=1)[1]
    assert schema_of(theirs) == old

    said = plantwatch(trained, *DETECT)[1]
    assert "mlflow.db was migrated" in said
    assert "local copy" not in said
    assert (schema_of(file), schema_of(trained / f"mlflow.db.{old}.backup")) == (newest, old)
    assert registry_of(trained) == versions
    assert "mlflow.db" not in subprocess.check_output(["git", "status", "--short"], cwd=trained, text=True)


def test_a_database_of_a_later_mlflow_is_left_alone(trained):
    with closing(sqlite3.connect(trained / "mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'fedcba987654'")
    assert "Install the newer MLflow" in plantwatch(trained, "registry", "list", status=1)[1]
    assert "Using the local copy" in plantwatch(trained, *DETECT)[1]
    assert schema_of(trained / "mlflow.db") == "fedcba987654"


def test_a_folder_named_in_any_alphabet_holds_the_registry(trained, tmp_path):
    root = shutil.move(trained, tmp_path / "Kühlturm №2")
    plantwatch(root, "registry", "approve", 1)
    assert aliases_of(root)["champion"] == ("cusum", 1)
    assert list(tmp_path.iterdir()) == [root]


def test_a_moved_project_leaves_no_path_to_its_old_place(trained, trained_once):
    """The copy's original is still there, so a path that was missed would not fail by itself."""
    registry_of(trained)
    client, here = MlflowClient(*[f"sqlite:///{trained}/mlflow.db"] * 2), (trained / "mlruns").as_uri()
    champion = client.get_model_version_by_alias("plant", "champion")
    places = [
        champion.source,
        client.get_model_version_download_uri("plant", champion.version),
        client.get_run(champion.run_id).info.artifact_uri,
        client.get_experiment_by_name("plant").artifact_location,
    ]
    assert all(place.startswith(here) for place in places)
    with closing(sqlite3.connect(trained / "mlflow.db")) as opened:
        assert (trained_once / "mlruns").as_uri() not in "".join(opened.iterdump())


def test_the_declared_bounds_admit_nothing_that_is_known_to_fail():
    """SQLAlchemy 2.0 does not unquote the path in a URL, and so opens another file."""
    needs = {need.name: need.specifier for need in map(Requirement, PROJECT["dependencies"])}
    assert "2.0.44" not in needs.get("sqlalchemy", SpecifierSet())
    pythons = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{minor}.5" for minor in range(8, 20)))
    for name in needs:
        assert list(SpecifierSet(metadata(name)["Requires-Python"] or "").filter(pythons)) == pythons, name


@pytest.mark.slow
def test_promote_names_a_full_disk_and_the_champion_still_scores(trained, tmp_path):
    in_private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*in_private, "true"], check=False).returncode:
        pytest.skip("This system does not let a user mount a disk in memory.")
    (tmp_path / "disk").mkdir()
    set_params(trained, models={"pca": {"window": 2}})
    script = f'PATH="{BIN}:$PATH"{ON_A_FULL_DISK}'
    subprocess.run([*in_private, "sh", "-c", script, "sh", "150K"], cwd=tmp_path, check=True, timeout=900)
    said = (tmp_path / "full.log").read_text()
    assert "The disk is full" in said
    assert "memory" not in said
    assert "pca (version 3) raised" in (tmp_path / "detect.log").read_text()
    assert len((tmp_path / "after.log").read_text().splitlines()) == 1 + 4
