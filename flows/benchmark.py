"""A study's jobs as Prefect tasks, one after another or on Dask. Each result is saved as it arrives."""

import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import as_completed

from plantwatch.flows.runtime.dask_cluster import dask_runner, on_worker
from plantwatch.models.core.errors import PlantwatchWarning
from plantwatch.studies import PANELS, study_named
from plantwatch.studies.harness.study import Row, add_results
from plantwatch.tasks.console import progress_bar


@flow(name="benchmark", flow_run_name="{name}", persist_result=False)
def sweep(
    name: str, jobs: dict[str, Row], folders: list[Path | None], file: Path, dask: int | str
) -> dict[str, str]:
    """Run a study's jobs, and add their results to `file`. Returns the error of each job that failed."""
    failures = {}
    with progress_bar(name) as show:
        for done, (job, rows) in enumerate(_finished(name, jobs, folders, dask), start=1):
            if isinstance(rows, BaseException):
                failures[job] = f"{type(rows).__name__}: {rows}"
                if name in PANELS:  # a mean over plants must say which are missing
                    add_results(file, job, jobs[job], [{"error": failures[job]}])
            else:
                add_results(file, job, jobs[job], rows)
            show(done, len(jobs), {})
    return failures


def _finished(
    name: str, jobs: dict[str, Row], folders: list[Path | None], dask: int | str
) -> Iterator[tuple[str, list[Row] | BaseException]]:
    if dask == "none":
        for job, arguments in jobs.items():
            state = run_job(name, job, arguments, folders, False, return_state=True)
            yield job, state.result(raise_on_failure=False)
        return
    with dask_runner(dask) as runner:
        shared = {"name": name, "folders": folders, "on_dask": True}
        futures = {runner.submit(run_job, shared | {"job": job, "arguments": jobs[job]}): job for job in jobs}
        for future in as_completed(list(futures)):
            yield futures[future], future.result(raise_on_failure=False)


@task(task_run_name="{name} {job}", cache_policy=NO_CACHE, persist_result=False)
def run_job(name: str, job: str, arguments: Row, folders: list[Path | None], on_dask: bool) -> list[Row]:
    with (
        on_worker(str(arguments.get("device", "auto"))) if on_dask else nullcontext(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", PlantwatchWarning)  # a protocol fixes how much data there is
        return study_named(name).work(*folders, **arguments)
