"""Faults of the machine and of DVC: each is named, and none is taken for a fact about a model."""

import json
import os
import subprocess
from pathlib import Path
from subprocess import PIPE

import pytest

from plantwatch.flows.runtime.dvc_repro import clear_stale_lock
from plantwatch.models import DETECTORS
from plantwatch.project.paths import Project
from tests.projects import command, report_of, run_stages, set_params

DOCS = Path(__file__).parents[2] / "docs"
ONE_STAGE = """stages:
  only:
    cmd: echo done > reports/report.html
    meta: {plantwatch_format: 1}
    deps: [suspects.csv]
    outs: [reports/report.html: {cache: false}]
"""


@pytest.fixture
def quick(trained):
    """A project whose pipeline takes no time."""
    (trained / "dvc.yaml").write_text(ONE_STAGE)
    set_params(trained, retrain={"settle_seconds": 0, "retry_seconds": []})
    return trained


@pytest.mark.slow
@pytest.mark.parametrize("obstacle", ["a stale lock", "no login shell"])
def test_a_service_retrains_in_spite_of(quick, obstacle):
    if obstacle == "a stale lock":  # its process id now belongs to this test
        holder = {"pid": os.getpid(), "cmd": "/opt/plantwatch/bin/dvc repro"}
        (quick / ".dvc" / "tmp" / "rwlock").write_text(
            json.dumps({"write": {str(quick / "suspects.csv"): holder}})
        )
    shell = "/usr/sbin/nologin" if obstacle == "no login shell" else "/bin/sh"
    command(quick, "plantwatch", "retrain", env={"SHELL": shell})
    assert (quick / "reports" / "report.html").read_text() == "done\n"


def test_the_lock_is_cleared_only_if_no_dvc_works_in_the_project(tmp_path):
    (file := tmp_path / "plant" / ".dvc" / "tmp" / "rwlock").parent.mkdir(parents=True)
    for folder, stays in ((tmp_path / "plant", True), (tmp_path, False)):
        file.touch()
        with subprocess.Popen(
            ["sh", "-c", "echo; read line", "dvc"], cwd=folder, stdin=PIPE, stdout=PIPE
        ) as dvc:
            dvc.stdout.readline()
            clear_stale_lock(Project(tmp_path / "plant"))
        assert file.exists() == stays


@pytest.mark.slow
def test_dvcs_own_error_is_given_and_shows_in_the_status(quick):
    (quick / "dvc.yaml").write_text(ONE_STAGE.replace("suspects.csv", "absent.csv"))
    assert "absent.csv" in command(quick, "plantwatch", "retrain", status=1)
    assert "absent.csv" in command(quick, "plantwatch", "status", status=1)


@pytest.mark.slow
def test_a_full_disk_is_named_although_the_log_cannot_be_written(trained):
    for name in ("reports/gate.json", ".plantwatch/worker.log"):
        (trained / name).unlink(missing_ok=True)
        (trained / name).symlink_to("/dev/full")
    said = command(trained, "plantwatch", "stage", "promote", status=1)
    assert "The disk is full" in said
    assert "memory" not in said


@pytest.mark.parametrize(
    "message",
    [
        "DefaultCPUAllocator: can't allocate memory: you tried to allocate 8000000000 bytes.",
        "CUDA out of memory. Tried to allocate 2.00 GiB.",
        "CUDA error: unspecified launch failure",
    ],
)
def test_a_fault_of_the_machine_is_no_result_of_a_stage(trained, monkeypatch, message):
    def fail(*_):
        raise RuntimeError(message)

    set_params(trained, models={"pca": {"window": 2}})
    monkeypatch.setattr(DETECTORS["pca"], "fit", fail)
    with pytest.raises(RuntimeError, match=message):
        run_stages(trained, until="train")
    assert not list(trained.rglob("failure.txt"))


def test_a_candidates_own_error_is_its_result_whatever_it_quotes(trained, monkeypatch):
    def fail(*_):
        raise ValueError("cannot use the sensor 'out of memory'")

    set_params(trained, models={"pca": {"window": 2}})
    monkeypatch.setattr(DETECTORS["pca"], "fit", fail)
    run_stages(trained, until="evaluate")
    assert "pca" not in report_of(trained, "metrics")


def test_the_manual_names_the_folder_that_dvc_writes_outside_the_project(monkeypatch):
    from dvc.dirs import site_cache_dir

    monkeypatch.delenv("DVC_SITE_CACHE_DIR", raising=False)
    assert f"`{site_cache_dir()}`" in (DOCS / "operations.md").read_text()
