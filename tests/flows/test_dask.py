import json
import shutil

import psutil
import pytest
from distributed import Client

from plantwatch.models import Monitor
from tests.projects import (
    background,
    command,
    eventually,
    free_port,
    new_project,
    processes_in,
    run_stages,
    set_params,
)

pytestmark = pytest.mark.slow

MODELS = {"beatgan": {"steps": 500}, "autoencoder": {"steps": 300}}


def monitors_of(root):
    return {
        folder.name: Monitor.load(folder).fingerprint for folder in (root / "data" / "monitors").iterdir()
    }


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    root = new_project(tmp_path_factory.mktemp("serial"), detectors="ensemble,beatgan,autoencoder")
    set_params(root, models=MODELS)
    run_stages(root, until="evaluate")
    return root


def assert_as_the_serial_run(root, serial):
    assert monitors_of(root) == monitors_of(serial)
    assert (root / "reports" / "figures.json").read_text() == (
        serial / "reports" / "figures.json"
    ).read_text()
    assert json.loads(command(root, "dvc", "status", "--json")) == {"configure": ["always changed"]}
    assert not (root / ".plantwatch" / "ahead").exists()


def test_a_scheduler_gives_the_serial_runs_monitors_although_a_worker_is_killed(serial, tmp_path):
    root, port = new_project(tmp_path, detectors="ensemble,beatgan,autoencoder"), free_port()
    address, elsewhere = f"tcp://127.0.0.1:{port}", tmp_path / "elsewhere"
    elsewhere.mkdir()
    set_params(root, models=MODELS, dask=address)
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with (
        background(elsewhere, "dask", "scheduler", "--port", port, *local),
        background(elsewhere, "dask", "worker", address, "--nthreads", 1, "--no-nanny", *local) as (first, _),
        background(elsewhere, "dask", "worker", address, "--nthreads", 1, "--no-nanny", *local) as (
            second,
            _,
        ),
        Client(address, timeout=120) as client,
    ):
        client.wait_for_workers(2)
        with background(root, "dvc", "repro") as (dvc, log):
            eventually(
                lambda: list((root / ".plantwatch" / "ahead" / "trained").glob(".beatgan.*")), 400, dvc
            )
            (draft,) = (root / ".plantwatch" / "ahead" / "trained").glob(".beatgan.*")
            victim = int(draft.name.split(".")[2])
            assert victim in (first.pid, second.pid)
            psutil.Process(victim).kill()
            assert dvc.wait(600) == 0
        assert "Running cusum, arima, beatgan, autoencoder side by side" in log.read_text()
    assert_as_the_serial_run(root, serial)


def test_a_local_cluster_runs_only_what_is_out_of_date(serial, tmp_path):
    root = new_project(tmp_path, detectors="pca")
    command(root, "dvc", "repro", "threshold")
    shutil.rmtree(root / "data" / "monitors" / "pca")
    set_params(
        root, detectors=["cusum", "arima", "ensemble", "beatgan", "autoencoder"], models=MODELS, dask=2
    )
    said = command(root, "dvc", "repro")
    assert "Running beatgan, autoencoder side by side" in said
    assert said.count("Trained beatgan") == 1  # the ensemble waits for it
    assert_as_the_serial_run(root, serial)
    eventually(lambda: not processes_in(root), 20)
