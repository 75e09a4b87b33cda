"""Kills, Ctrl-C, a full disk and a second run: the champion still loads, and the next run finishes the job."""

import errno
import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from plantwatch.models import Monitor
from plantwatch.models.detectors.neural import checkpoints
from tests.projects import (
    aliases_of,
    background,
    command,
    eventually,
    new_project,
    plantwatch,
    processes_in,
    registry_of,
    run_stages,
    set_params,
)

# Kills the worker right after the nth call of one of MLflow's methods.
KILLER = """
import os, signal, sys
if "plantwatch.flows.runtime.worker" in sys.orig_argv:
    from mlflow import MlflowClient
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository
    name, left = os.environ["KILL_AFTER"].split()
    owner = LocalArtifactRepository if name == "log_artifacts" else MlflowClient
    method, left = getattr(owner, name), int(left)
    def deadly(*arguments, **options):
        global left
        result, left = method(*arguments, **options), left - 1
        return result if left else os.kill(os.getpid(), signal.SIGKILL)
    setattr(owner, name, deadly)
"""


def champion_loads(root):
    return "raised" in plantwatch(root, "detect", "data/raw/history.csv", "--model", "champion")[1]


@contextmanager
def paused(processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            process.resume()


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_finishes_the_job(tmp_path):
    root = new_project(tmp_path)
    set_params(root, models={"pca": {"inputs": "components", "input_components": 2}}, gate={"max_fpr": 0.5})
    run_stages(root)
    plantwatch(root, "registry", "approve", 3)  # a weak champion
    set_params(root, chart={"memory": 2}, detectors=["cusum", "arima", "pca", "autoencoder"])
    # The training must outlast the time between two checkpoints, also on a fast machine.
    set_params(root, models={"pca": {}, "autoencoder": {"steps": 40_000, "window": 2, "latent": 1}})
    checkpoints = root / ".plantwatch" / "checkpoints"

    for stop in (signal.SIGKILL, signal.SIGINT):
        with background(root, "dvc", "repro") as (dvc, log):
            eventually(lambda: list(checkpoints.glob("*/*.pt")), 300, dvc)
            if stop == signal.SIGINT:
                eventually(lambda: "Resuming autoencoder" in log.read_text(), 300, dvc)
            if stop == signal.SIGKILL:
                with paused(processes_in(root)):  # or the training could end meanwhile
                    assert "is busy" in command(root, "dvc", "repro", status=None)  # a second run is refused
            os.killpg(dvc.pid, stop)
            assert dvc.wait(60)
        eventually(lambda: not processes_in(root), 40)
        assert champion_loads(root)

    (tmp_path / "sitecustomize.py").write_text(KILLER)
    for point, versions, aliases in (
        ("log_artifacts 2", 4, {"champion": 3}),
        ("set_registered_model_alias 1", 5, {"champion": 3, "previous": 3}),
    ):
        said = command(
            root, "dvc", "repro", status=None, env={"PYTHONPATH": str(tmp_path), "KILL_AFTER": point}
        )
        assert "The worker ended without an answer" in said
        eventually(lambda: not processes_in(root), 40)
        assert len(registry_of(root)) == versions
        assert {alias: held[1] for alias, held in aliases_of(root).items() if alias != "baseline"} == aliases
        assert champion_loads(root)

    command(root, "dvc", "repro")
    assert [row["detector"] for row in registry_of(root)] == ["cusum", "arima", "pca", "pca", "autoencoder"]
    assert aliases_of(root).items() >= {"champion": ("pca", 4), "previous": ("pca", 3)}.items()
    assert processes_in(root) == []
    assert not list(checkpoints.glob("*/*"))


def test_training_that_resumes_ends_as_if_it_had_never_stopped(trained, monkeypatch):
    set_params(trained, detectors=["cusum", "arima", "beatgan"], models={"beatgan": {"steps": 12}})
    run_stages(trained, until="threshold")
    whole = Monitor.load(trained / "data" / "monitors" / "beatgan").fingerprint
    curves = (trained / "data" / "trained" / "beatgan" / "curves.json").read_text()
    keep, steps = checkpoints.TrainingRun.keep, []

    def keep_and_stop(run, file):
        keep(run, file)
        steps.append(run.steps_done)
        if len(steps) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(checkpoints.TrainingRun, "keep", keep_and_stop)
    with pytest.raises(KeyboardInterrupt):
        run_stages(trained, until="threshold")
    assert "Resuming beatgan" in run_stages(trained, until="threshold")
    assert steps == list(range(1, 13))
    assert Monitor.load(trained / "data" / "monitors" / "beatgan").fingerprint == whole
    assert (trained / "data" / "trained" / "beatgan" / "curves.json").read_text() == curves


@pytest.mark.parametrize("filling", ["ingested", "learning", "trained/.pca", "monitors/..pca", "gate.json"])
def test_a_full_disk_loses_nothing_and_is_not_taken_for_a_failed_candidate(trained, monkeypatch, filling):
    set_params(trained, models={"pca": {"window": 2}})
    write_text = Path.write_text

    def write_half(file, text, **options):
        if filling not in str(file.relative_to(trained) if file.is_relative_to(trained) else ""):
            return write_text(file, text, **options)
        write_text(file, text[: len(text) // 2], **options)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patched:
        patched.setattr(Path, "write_text", write_half)
        with pytest.raises(OSError, match="No space"):
            run_stages(trained)
    assert not list(trained.rglob("*.part"))
    assert champion_loads(trained)
    run_stages(trained)
    assert [row["detector"] for row in registry_of(trained)] == ["cusum", "arima", "pca", "pca"]
