"""The stages' own functions, one after another, without DVC or a Prefect server: for benchmarks and tests."""

from collections.abc import Iterator
from contextlib import chdir
from pkgutil import resolve_name

from plantwatch.project.configure import configure
from plantwatch.project.fingerprints import stages_in_order
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project


def run_stages(project: Project, until: str = "report") -> Iterator[tuple[str, str]]:
    """Yields each stage's name in DVC and its line, as it ends."""
    configure(project)
    names = stages_in_order(read_params(project)["detectors"])
    last = max(place for place, name in enumerate(names) if name.partition("@")[0] == until)
    for name in names[: last + 1]:
        stage, *detector = name.split("@")
        with chdir(project.root):
            line = resolve_name(f"plantwatch.tasks.{stage}:{stage}").fn(project, *detector)
        yield name, line
