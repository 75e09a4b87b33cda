"""Decorators that turn a function into a stage's Prefect task. The function returns a one-line summary."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import replacing, write_text
from plantwatch.models.detectors import BASELINES
from plantwatch.project.artifacts.failures import FAILURE, failure_in
from plantwatch.project.machine_faults import machine_fault
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings, load_settings
from plantwatch.project.stages import DETECTOR_STAGES

DETECTOR_ERRORS = (ValueError, ArithmeticError, RuntimeError, LookupError, TypeError, AttributeError)

Work = Callable[[Project, ProjectSettings], str]
DetectorWork = Callable[[Project, ProjectSettings, str, Path], str]


def stage(work: Work) -> Task[Any, str]:
    """Make a stage that runs once. `work` gets the project and its settings."""

    def run(project: Project) -> str:
        return work(project, load_settings(project))

    return _as_task(run, work.__name__, work.__name__)


def detector_stage(work: DetectorWork) -> Task[Any, str]:
    """Make a stage that runs once per detector. `work` also gets the detector's name and a folder to fill.

    If a candidate fails, the reason is written to that folder and the run goes on. If a baseline fails, the run
    stops. It also stops after a fault of the machine, such as a lack of memory, which DVC must not keep as a result.
    """
    name = work.__name__
    place = DETECTOR_STAGES.index(name)

    def run(project: Project, detector: str) -> str:
        settings = load_settings(project)
        failure = failure_in(project.output(DETECTOR_STAGES[place - 1], detector)) if place else None
        if failure is None:
            try:
                with replacing(project.output(name, detector)) as folder:
                    folder.mkdir()
                    return work(project, settings, detector, folder)
            except DETECTOR_ERRORS as error:
                if detector in BASELINES or machine_fault(project, error):
                    raise
                traceback.print_exc()
                cause = error if isinstance(error, PlantwatchError) else repr(error)
                failure = f"It failed in {name}. {cause}"
        with replacing(project.output(name, detector)) as folder:
            write_text(folder / FAILURE, failure)
        warn(f"{detector} is left out of this run. {failure}")
        return f"Skipped {name} for {detector}."

    return _as_task(run, name, f"{name}@{{detector}}")


def _as_task(run: Callable[..., str], name: str, run_name: str) -> Task[Any, str]:
    # DVC is the cache: a result that Prefect reused would belong to other data.
    return task(name=name, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)(run)
