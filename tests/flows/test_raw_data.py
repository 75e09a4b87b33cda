"""No command of DVC loses what is in data/raw, or the inputs of a version."""

import os
import shutil
import threading
from contextlib import contextmanager

import pytest

from plantwatch.project.inputs.archive import Archive
from plantwatch.project.migrations.raw_data import let_go_of_raw
from plantwatch.project.paths import Project
from tests.project.test_snapshot import append, files_in
from tests.projects import BIN, command, plant_days, plantwatch, registry_of, run_stages, stages_run

pytestmark = pytest.mark.slow

VERDICTS = "alarm,verdict,start,end,by,at,note\n"


@pytest.fixture(autouse=True)
def activated(monkeypatch):
    """DVC's queue starts `dvc` by its name, and a clone has no link to plantwatch."""
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")


def git(root, *arguments):
    return command(
        root, "/usr/bin/env", "git", "-c", "user.name=a", "-c", "user.email=a@localhost", *arguments
    )


def end_before(root, stage):
    (root / "dvc.yaml").write_text((root / "dvc.yaml").read_text().partition(f"\n  {stage}:")[0])
    git(root, "commit", "--all", "--message", "Shorten the pipeline")


def add_day(root, day):
    plant_days(day, 1)[0].to_csv(root / "data" / "raw" / f"day-{day}.csv")


@contextmanager
def arriving(raw):
    """Exports, collected rows and verdicts reach `raw` all the time. Afterwards each must be there."""
    stop, before = threading.Event(), files_in(raw)
    sent = {"collected-plc-0001-wide.csv": b"time,flow\n", "verdicts.csv": VERDICTS.encode()}
    for name, header in sent.items():
        append(raw / name, b"" if name in before else header)
        sent[name] = before.get(name, header)

    def send():
        while not stop.wait(0.05):
            number = len(before) + len(sent)
            time = f"2025-02-01T{number // 3600:02}:{number // 60 % 60:02}:{number % 60:02}"
            for name, line in {
                f"export-{number}.csv": f"time,flow\n{time},1\n",
                "collected-plc-0001-wide.csv": f"{time},1\n",
            }.items():
                append(raw / name, line.encode())
                sent[name] = sent.get(name, b"") + line.encode()

    (sender := threading.Thread(target=send)).start()
    append(raw / "verdicts.csv", f"plant-{len(before)},fault,1,2,ann,2025-02-01T00:00:00,\n".encode())
    try:
        yield
    finally:
        stop.set()
        sender.join()
    found = files_in(raw)
    assert found.pop("verdicts.csv").count(b"\n") == sent.pop("verdicts.csv").count(b"\n") + 1
    assert found == {name: content for name, content in before.items() if name != "verdicts.csv"} | sent


def test_nothing_is_lost_to_an_experiment_or_a_checkout(trained):
    raw = trained / "data" / "raw"
    end_before(trained, "ingest")
    with arriving(raw):
        command(trained, "dvc", "exp", "run", "--name", "early", "--set-param", "alarm.fpr=0.02")
    with arriving(raw):
        command(trained, "dvc", "repro")
        command(trained, "dvc", "exp", "apply", "early")
        git(trained, "checkout", "--force", "HEAD")
        command(trained, "dvc", "checkout", "--force")


def test_nothing_is_lost_at_a_commit_where_dvc_owned_the_raw_data(trained):
    raw, ignore = trained / "data" / "raw", trained / ".gitignore"
    (trained / "data" / ".dvcignore").unlink(missing_ok=True)
    ignore.write_text(ignore.read_text().replace("/data/.dvcignore\n", "").replace("/data/snapshot/\n", ""))
    git(trained, "rm", "--cached", "--force", "data/snapshot.dvc")
    (trained / "data" / "snapshot.dvc").rename(trained.parent / "snapshot.dvc")
    command(trained, "dvc", "add", "data/raw")
    git(trained, "add", "data/raw.dvc")
    git(trained, "commit", "--all", "--message", "Own the raw data")
    git(trained, "tag", "old")
    command(trained, "dvc", "exp", "save", "--name", "old-experiment")
    before = files_in(raw)

    let_go_of_raw(Project(trained))
    git(trained, "add", "--all")
    git(trained, "commit", "--message", "Upgrade")
    command(trained, "dvc", "checkout", "--force", "--allow-missing")  # it removes what it once tracked
    assert files_in(raw) == before
    with arriving(raw):
        command(trained, "dvc", "exp", "apply", "old-experiment")
        assert (trained / "data" / "raw.dvc").exists()
        git(trained, "checkout", "--force", "old")
        command(trained, "dvc", "checkout", "--force", "--allow-missing")


def test_every_versions_inputs_outlast_a_rollback_and_gc_and_reach_a_clone(trained, tmp_path):
    raw, inputs = trained / "data" / "raw", {}
    command(trained, "dvc", "remote", "add", "--default", "shelf", tmp_path / "remote")
    git(trained, "commit", "--all", "--message", "Add a remote")
    inputs[3] = files_in(raw)
    add_day(trained, 20)
    run_stages(trained, until="promote")
    inputs[len(registry_of(trained))] = files_in(raw)
    (raw / "day-20.csv").unlink()  # a wrong export is withdrawn
    git(trained, "checkout", "--force", "HEAD")
    command(trained, "dvc", "checkout", "--force", "data/snapshot.dvc")
    command(trained, "dvc", "gc", "--workspace", "--force")
    add_day(trained, 21)
    assert "Ingested 3,024 rows" in command(trained, "dvc", "repro", "ingest")
    command(trained, "dvc", "gc", "--workspace", "--force")
    command(trained, "dvc", "push")
    git(trained, "commit", "--all", "--message", "Retrain")

    git(tmp_path, "clone", trained, clone := tmp_path / "clone")
    assert "`dvc pull`" in command(clone, "dvc", "repro", "configure", status=None)
    command(clone, "dvc", "pull", "data/snapshot.dvc")
    shutil.copy(trained / "mlflow.db", clone)
    shutil.copytree(trained / "mlruns", clone / "mlruns")
    for root in (trained, clone):
        for version, files in inputs.items():
            plantwatch(root, "registry", "inputs", version, folder := tmp_path / f"{root.name}-{version}")
            assert files_in(folder / "raw") == files
    (clone / "data" / "raw").mkdir()
    add_day(clone, 22)
    assert "Ingested 3,168 rows" in run_stages(clone, until="ingest")
    assert files_in(clone / "data" / "raw").items() > files_in(raw).items()


def test_a_queued_experiment_reads_the_snapshot_that_it_was_queued_with(trained):
    end_before(trained, "validate")
    command(trained, "dvc", "repro")
    command(trained, "dvc", "exp", "run", "--queue", "--name", "queued", "--set-param", "ingest.max_gap=5")
    add_day(trained, 20)
    command(trained, "dvc", "repro", "configure")
    before = files_in(trained / "data" / "raw"), Archive(trained / "data" / "archive").names()
    assert "Ingested 2,880 rows" in command(trained, "dvc", "exp", "run", "--run-all")
    assert (files_in(trained / "data" / "raw"), Archive(trained / "data" / "archive").names()) == before
    assert stages_run(command(trained, "dvc", "repro")) == {"ingest"}
