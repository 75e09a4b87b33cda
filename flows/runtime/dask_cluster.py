"""Dask as Prefect's task runner, and the set-up that a task needs on a Dask worker."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from plantwatch.models.core.devices import choose_device
from plantwatch.project.telemetry import stay_offline

_ONE_AT_A_TIME = threading.Lock()  # torch has one random state for a process, and a Dask worker has threads


@contextmanager
def dask_runner(where: int | str) -> Iterator[Any]:
    """A connected task runner. `where` is a number of local workers, or a scheduler's address."""
    with ExitStack() as stack:
        try:
            runner = stack.enter_context(_runner(where))
            runner.client  # noqa: B018 (connects)
        except OSError as error:
            raise ConnectionError(
                f"The Dask scheduler at {where} does not answer. Start it, or set `dask: none`."
            ) from error
        yield runner


@contextmanager
def on_worker(device: str) -> Iterator[None]:
    """Wrap a task on a Dask worker: no telemetry, one task at a time, and its own GPU if `device` allows one."""
    stay_offline()
    with _ONE_AT_A_TIME:
        if ":" not in device and choose_device(device) != "cpu":
            _take_own_gpu()
        yield


def _runner(where: int | str) -> Any:
    import dask  # slow to import
    from prefect_dask.task_runners import DaskTaskRunner

    if isinstance(where, str):
        return DaskTaskRunner(address=where, client_kwargs={"timeout": 20})
    threads = os.environ.get("OMP_NUM_THREADS") or max(1, (os.cpu_count() or 1) // where)
    names = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    key = "distributed.nanny.pre-spawn-environ"
    dask.config.set({key: dask.config.get(key, {}) | dict.fromkeys(names, threads)})
    size = {"n_workers": where, "threads_per_worker": 1, "memory_limit": 0}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    return DaskTaskRunner(cluster_kwargs=size | local)


def _take_own_gpu() -> None:
    """Give each worker on a host a different default CUDA device."""
    import torch  # slow to import
    from distributed import get_client, get_worker

    ours = get_worker().address
    host = ours.rpartition(":")[0]
    beside = sorted(other for other in get_client().nthreads() if other.rpartition(":")[0] == host)
    torch.cuda.set_device(beside.index(ours) % torch.cuda.device_count())
