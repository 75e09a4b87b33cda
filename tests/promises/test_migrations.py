"""A project upgrades by itself, whatever interrupts it and whatever Git does to it."""

import errno
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count
from subprocess import PIPE

import pytest
from filelock import FileLock
from ruamel.yaml import YAML

from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.init.scaffold import TEMPLATES
from plantwatch.project.inputs.archive import Archive
from plantwatch.project.migrations import FORMAT, formats_of, migrate
from plantwatch.project.migrations.steps import MIGRATIONS
from plantwatch.project.paths import Project
from plantwatch.store.database import Store
from tests.projects import BIN, new_project, plantwatch

LAST = "release-8979bda"


def git(root, *arguments):
    command = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", *map(str, arguments)]
    return subprocess.run(command, cwd=root, check=True, capture_output=True, text=True).stdout


def loaded(file):
    return YAML(typ="safe").load(file)


def content_of(root):
    """Every file that counts, and every row of the store."""
    files = {
        str(file.relative_to(root)): file.read_bytes()
        for file in root.rglob("*")
        if file.is_file() and file.suffix not in (".lock", ".db", ".db-wal", ".db-shm")
        if not file.is_relative_to(root / ".dvc" / "tmp") and file.parent != Project(root).archive
    }
    archive = Archive(Project(root).archive)  # a snapshot's name ends at random
    files["snapshots"] = sorted(
        (
            name == archive.latest(),
            sorted((path, file.sha256) for path, file in archive.listing(name).items()),
        )
        for name in archive.names()
    )
    if (root / "operations" / "alarms.db").exists():
        with closing(sqlite3.connect(root / "operations" / "alarms.db")) as database:
            files["store"] = sorted(database.iterdump())
    return files


def test_a_new_project_and_its_clone_are_left_alone(tmp_path):
    root = new_project(tmp_path)
    assert formats_of(Project(root)) == (FORMAT, FORMAT) == (len(MIGRATIONS), len(MIGRATIONS))
    (root / "params.yaml").write_text("detectors: [cusum, arima]\nregistry: {name: plant}\n")
    git(root, "commit", "--all", "--message", "Take the defaults")
    git(tmp_path, "clone", root, "clone")
    assert "Upgraded" not in plantwatch(tmp_path / "clone", "alarms")[1]
    assert git(tmp_path / "clone", "status", "--porcelain") == ""


@pytest.mark.parametrize("release", ["release-9e2d5cf", "release-c0439ae", LAST])
def test_the_pipeline_becomes_todays(restore, release):
    root = restore(release)
    count_stage = loaded(root / "dvc.yaml")["stages"].get("count")
    assert "Upgraded" in plantwatch(root, "alarms")[1]
    stages = loaded(root / "dvc.yaml")["stages"]
    assert stages.pop("count", None) == count_stage
    assert stages == loaded(TEMPLATES / "dvc.yaml")["stages"]
    assert ("# A stage of the user's own.\n  count:" in (root / "dvc.yaml").read_text()) == (release == LAST)
    assert (root / "plant.id").is_file()
    upgraded = content_of(root)
    assert "Upgraded" not in plantwatch(root, "alarms")[1]
    assert content_of(root) == upgraded


def test_old_defaults_are_written_and_no_other_line_changes(restore):
    root = restore("release-c0439ae")
    before = (root / "params.yaml").read_text()
    migrate(Project(root))
    for section, line in (("alarm", "merge: none"), ("gate", "proof: proven"), ("registry", "keep: none")):
        before = before.replace(f"\n{section}:\n", f"\n{section}:\n  {line}\n")
    assert (root / "params.yaml").read_text() == before


@pytest.mark.parametrize(
    ("text", "gate"),
    [
        ("", {"proof": "proven"}),
        ("gate:\n", {"proof": "proven"}),
        ("gate: {confidence: 0.8}  # mine\n", {"proof": "proven", "confidence": 0.8}),
        ("gate:\r\n    proof: likely\r\n", {"proof": "likely"}),
    ],
)
def test_a_default_is_written_only_where_the_key_is_absent(restore, text, gate):
    root = restore("release-c0439ae")
    (root / "params.yaml").write_text(f"\ufeffregistry: {{name: plant, keep: 3}}\n{text}", encoding="utf-8")
    migrate(Project(root))
    expected = {"registry": {"name": "plant", "keep": 3}, "gate": gate, "alarm": {"merge": "none"}}
    assert loaded(root / "params.yaml") == expected


def test_a_mistake_in_params_is_named_and_the_upgrade_waits(restore):
    root = restore("release-c0439ae")
    params = (root / "params.yaml").read_text()
    (root / "params.yaml").write_text(params + "registry: [\n")
    assert "params.yaml is not valid YAML" in plantwatch(root, "alarms", status=2)[1]
    (root / "params.yaml").write_text(params)
    plantwatch(root, "alarms")
    assert loaded(root / "params.yaml")["registry"]["keep"] == "none"


def test_the_last_outputs_of_an_early_release_are_read(restore):
    root = restore("release-c0439ae")
    plantwatch(root, "alarms")
    assert json.loads((root / "data/ingested/ingest.json").read_text())["decisions"]["zoned"] is False
    assert json.loads((root / "reports/gate.json").read_text())["required_proof"] == "proven"
    data = EvaluationData(Project(root))
    assert data.counted.sum() == 7 * 144  # all of validation and test


def test_an_old_commit_is_upgraded_again(restore):
    root = restore(LAST)
    plantwatch(root, "alarms")
    git(root, "add", "--all")
    git(root, "commit", "--message", "Upgrade")
    upgraded = content_of(root)
    git(root, "checkout", "HEAD~1")
    assert formats_of(Project(root)) == (0, FORMAT)
    with FileLock(root / "operations" / "connections" / "historian.lock"):  # today's services may run
        assert "Upgraded" in plantwatch(root, "alarms")[1]
    now = content_of(root)
    for name in ("dvc.yaml", "params.yaml", "store", *(name for name in upgraded if "data/raw/" in name)):
        assert now[name] == upgraded[name]
    assert not (root / "data" / "raw.dvc").exists()


def test_a_plant_that_pulls_an_upgraded_commit_upgrades_its_own_state(restore, tmp_path):
    root, expected = restore(LAST), restore(LAST, "expected")
    git(tmp_path, "clone", root, "laptop")
    plantwatch(tmp_path / "laptop", "alarms")
    git(tmp_path / "laptop", "commit", "--all", "--message", "Upgrade")
    git(root, "pull", tmp_path / "laptop")
    assert formats_of(Project(root)) == (FORMAT, 0)
    for each in (root, expected):
        plantwatch(each, "alarms")
    assert content_of(root)["store"] == content_of(expected)["store"]
    assert not (root / "operations" / "collected").exists()


@pytest.mark.parametrize(
    "lock",
    [
        ".plantwatch/watch/319c0477fdbf0b20.lock",
        "operations/connections/historian.lock",
        ".plantwatch/retrain.lock",
    ],
)
def test_nothing_changes_while_an_old_service_runs(restore, lock):
    root = restore(LAST)
    before = content_of(root)
    with FileLock(root / lock):
        assert "of an earlier release is running" in plantwatch(root, "alarms", status=2)[1]
    assert content_of(root) == before
    assert "Upgraded" in plantwatch(root, "alarms")[1]


@pytest.mark.parametrize("file", ["dvc.yaml", ".plantwatch/format"])
def test_a_newer_format_is_refused(restore, file):
    root = restore(LAST)
    (root / file).write_text(f"plantwatch_format: {FORMAT + 1}\n")
    before = content_of(root)
    assert "written by a newer plantwatch" in plantwatch(root, "alarms", status=2)[1]
    assert content_of(root) == before


@pytest.mark.slow
def test_commands_that_start_together_upgrade_once(restore):
    root, expected = restore(LAST), restore(LAST, "expected")
    started = [
        subprocess.Popen([BIN / "plantwatch", "alarms"], cwd=root, stdout=PIPE, stderr=PIPE, text=True)
        for _ in range(3)
    ]
    said = "".join(process.communicate()[1] for process in started)
    assert ([process.returncode for process in started], said.count("Upgraded")) == ([0, 0, 0], 1), said
    plantwatch(expected, "alarms")
    assert content_of(root) == content_of(expected)


def test_a_damaged_position_costs_only_itself(restore):
    root = restore(LAST)
    (root / ".plantwatch" / "watch" / "319c0477fdbf0b20.json").write_text("")
    assert "is damaged" in plantwatch(root, "alarms")[1]
    assert len(Store(root / "operations" / "alarms.db", "plant").query("SELECT * FROM cursors")) == 1


def test_verdicts_that_dvc_deleted_come_back(restore):
    root = restore(LAST)
    files = [root / "data" / "raw" / name for name in ("verdicts.csv", "incidents.csv")]
    verdicts, incidents = (file.read_text().splitlines() for file in files)
    files[0].write_text("\n".join(verdicts[:2]) + "\n")
    files[1].write_text("\n".join(line for line in incidents if "verdict on" not in line) + "\n")
    shutil.rmtree(root / "data" / "raw" / "verdict-readings")
    migrate(Project(root))
    assert [sorted(file.read_text().splitlines()) for file in files] == [sorted(verdicts), sorted(incidents)]
    assert len(list(root.glob("data/raw/verdict-readings/*.npz"))) == 2


def test_only_the_watchers_that_ran_at_the_end_are_still_expected(restore):
    root = restore(LAST)
    with closing(sqlite3.connect(root / "operations" / "alarms.db")) as database, database:
        (body,) = map(json.loads, database.execute("SELECT body FROM watchers").fetchone())
        for key, seen in (("tried long ago", 1e9), ("one", 2e9 - 5), ("other", 2e9)):
            service = body | {"key": key, "seen": seen, "is_once": False}
            database.execute("INSERT INTO watchers VALUES (?, ?)", (key, json.dumps(service)))
    migrate(Project(root))
    found = Store(root / "operations" / "alarms.db", "plant").query("SELECT key FROM watchers")
    assert len(found) == 4
    assert {"one", "other"} < {key for (key,) in found}


def migrate_until_stopped(root, changes, how):
    """Migrate in a child that is stopped before its n-th change of a file or the store. Returns whether it was."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, 9)
        return status == 9
    left, connect = count(changes, -1), sqlite3.connect

    def on_change(is_change):
        if is_change and not next(left):
            if how == "full disk":
                raise OSError(errno.ENOSPC, "No space left on device")
            os._exit(9)

    def traced(*arguments, **options):
        database = connect(*arguments, **options)
        database.set_trace_callback(lambda sql: on_change(sql.strip().startswith(("BEGIN", "COMMIT"))))
        return database

    try:
        events = ["os.rename"] if how == "full disk" else ["os.rename", "os.remove", "os.rmdir"]
        sqlite3.connect = connect if how == "full disk" else traced
        sys.addaudithook(lambda event, _: on_change(event in events))
        migrate(Project(root))
        os._exit(0)
    except OSError as error:
        os._exit(9 if error.errno == errno.ENOSPC else 1)
    finally:
        os._exit(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("release", "how"), [("release-c0439ae", "kill"), (LAST, "kill"), (LAST, "full disk")]
)
def test_a_stop_at_any_change_costs_nothing(restore, release, how, tmp_path):
    stored, root = restore(release, "stored"), tmp_path / "plant"
    (stored / "plant.id").write_text("0123456789ab\n")  # or else each copy draws its own
    migrate(Project(shutil.copytree(stored, root)))
    expected = content_of(root)
    for changes in count():
        shutil.rmtree(root)
        if not migrate_until_stopped(shutil.copytree(stored, root), changes, how):
            break
        migrate(Project(root))
        found = {name: content for name, content in content_of(root).items() if not name.endswith(".part")}
        assert found == expected, changes
    assert changes > 5
