"""Runs the stages' functions in this process, in order, without DVC or a Prefect server."""

from collections.abc import Iterator
from contextlib import chdir

from plantwatch.project.configure import configure, prepare_inputs
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.stages import STAGES, stages_in_order


def run_stages(project: Project, until: str = "report", first: str = "ingest") -> Iterator[tuple[str, str]]:
    """Run the stages from `first` to `until`. Yields each one's DVC name and summary line as it ends."""
    configure(project)
    if first == "ingest":
        prepare_inputs(project)
    for name in stages_in_order(read_params(project)["detectors"], first, until):
        stage, *detector = name.split("@")
        with chdir(project.root):
            line = STAGES[stage].task().fn(project, *detector)
        yield name, line
