"""Runs the pipeline's real stages in a temporary project, without DVC, MLflow or data validation."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory

from ruamel.yaml import YAML

from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.splits import SplitSettings
from plantwatch.models.timeseries.training_data import Progress
from plantwatch.project.inputs.raw_files import write_ingested
from plantwatch.project.inputs.verdict_readings import copy_verdicts
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.promotion.decision import EvaluatedRun
from plantwatch.project.settings import load_settings
from plantwatch.project.stages import stages_in_order
from plantwatch.sources.incidents import Incident, write_incidents
from plantwatch.sources.load import Loaded
from plantwatch.tasks.run_in_process import run_stages


@contextmanager
def scratch_project(project: Project, split: SplitSettings) -> Iterator[Project]:
    """A temporary project without data. It has the settings of `project`, except for the `split`."""
    with TemporaryDirectory(prefix="backtest-", dir=project.state) as folder:
        scratch = Project(Path(folder).resolve(), is_tracked=False)
        YAML(typ="safe").dump(read_params(project) | {"split": split.model_dump()}, scratch.params)
        yield scratch


def train_on(
    scratch: Project, loaded: Loaded, incidents: list[Incident] | None, progress: Progress
) -> EvaluatedRun:
    """Put `loaded` in place of the output of `ingest`, and run the stages from `prepare` to `evaluate`."""
    with replacing(scratch.ingested) as folder:
        write_ingested(folder, loaded, {})
        copy_verdicts(scratch.raw, folder)
    if incidents is not None:
        write_incidents(scratch.incidents, incidents)
    settings = load_settings(scratch)
    total = len(stages_in_order(settings.detectors, "prepare", "evaluate"))
    with redirect_stderr(io.StringIO()):  # a failed candidate's traceback; its warning gives the cause
        for done, _ in enumerate(run_stages(scratch, first="prepare", until="evaluate"), start=1):
            progress(done, total, {})
    return EvaluatedRun.read(scratch, settings)
