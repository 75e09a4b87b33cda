"""Runs the detectors' stages in parallel on Dask, although DVC asks for one stage at a time.

When DVC asks for the first per-detector stage, the out-of-date stages of all detectors are started. Their
outputs wait in a separate folder, and each is moved into place when DVC asks for it. So DVC records every
stage as usual, and no second DVC process is needed.
"""

import shutil
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from plantwatch.flows.runtime.dask_cluster import dask_runner, on_worker
from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.project.log import MessageBuffer, log, logging_to
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.project.stages import STAGES
from plantwatch.tasks.console import progress_bar

ON_DASK = tuple(name for name, stage in STAGES.items() if stage.on_dask)
POLL_SECONDS = 0.2


class ParallelStages:
    """The Dask cluster of one `dvc repro`, and the stages that were started on it."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._cluster = ExitStack()
        self._started: dict[str, tuple[Project, Any]] = {}
        self._params: dict[str, Any] | None = None

    def collect(self, stage: str, detector: str) -> str | None:
        """Wait for a stage and move its output into place. Returns its summary, or None if it is not on Dask."""
        if stage not in ON_DASK:
            return None
        if self._params is None:
            self._params = read_params(self._project)
            self._start()
        if read_params(self._project) != self._params:
            return None
        if detector not in self._started:
            if stage == "train":  # an ensemble takes its members' weights from the folder where they wait
                self._wait_for(load_settings(self._project).members(detector))
            return None
        ahead, future = self._started[detector]
        if stage not in ahead.ahead:
            return None
        self._wait_for([detector])
        line, messages = future.result()[stage]
        for level, message in messages:
            log.log(level, message)
        shutil.rmtree(self._project.output(stage, detector), ignore_errors=True)
        self._project.output(stage, detector).parent.mkdir(exist_ok=True)
        ahead.output(stage, detector).rename(self._project.output(stage, detector))
        return line

    def _wait_for(self, detectors: list[str]) -> None:
        futures = {name: future.wrapped_future for name, (_, future) in self._started.items()}
        with progress_bar("Detectors finished on Dask") as show:
            while not all(futures[name].done() for name in detectors if name in futures):
                show(sum(future.done() for future in futures.values()), len(futures), {})
                time.sleep(POLL_SECONDS)

    def _start(self) -> None:
        settings = load_settings(self._project)
        singles = [name for name in settings.detectors if not settings.members(name)]
        if settings.dask == "none" or not (stale := _stale_stages(self._project, singles)):
            return
        shutil.rmtree(self._project.waiting, ignore_errors=True)
        self._cluster.callback(shutil.rmtree, self._project.waiting, ignore_errors=True)
        log.info(f"Running {listed(stale, 20)} side by side on Dask.")
        runner = self._cluster.enter_context(dask_runner(settings.dask))
        for detector, stages in stale.items():
            ahead = replace(self._project, ahead=stages)
            future = runner.submit(run_ahead, {"project": ahead, "detector": detector})
            # Do not wait for stages that DVC never asked for.
            self._cluster.callback(future.wrapped_future.cancel)
            self._started[detector] = ahead, future

    def close(self) -> None:
        self._cluster.close()


def _stale_stages(project: Project, detectors: list[str]) -> dict[str, tuple[str, ...]]:
    """For each detector, its first stage whose inputs DVC finds changed, and those after it."""
    from dvc.repo import Repo  # slow to import

    stale = {}
    with Repo(str(project.root)) as repo:
        known = {stage.addressing: stage for stage in repo.index.stages}
        for detector in detectors:
            for place, name in enumerate(ON_DASK):
                changed = (dependency.status() for dependency in known[f"{name}@{detector}"].deps)
                if not project.output(name, detector).exists() or any(changed):
                    stale[detector] = ON_DASK[place:]
                    break
    return stale


@task(task_run_name="{detector} on Dask", cache_policy=NO_CACHE, persist_result=False)
def run_ahead(project: Project, detector: str) -> dict[str, tuple[str, list[tuple[int, str]]]]:
    """Run a detector's stages on a Dask worker. Returns each stage's summary line and what it logged."""
    if not project.params.exists():
        raise PlantwatchError(
            f"A Dask worker cannot see {project.root}. Mount it at the same path on every worker."
        )
    results = {}
    with on_worker(load_settings(project).device):
        for name in project.ahead:
            with logging_to(recorder := MessageBuffer()):
                results[name] = STAGES[name].task()(project, detector), recorder.messages
    return results
