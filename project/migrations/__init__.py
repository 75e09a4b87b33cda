"""Brings a project of an earlier release to today's format. No other code knows an earlier one.

The format's number is stored twice, since Git moves only a part of a project: in dvc.yaml for the files that are
committed, and in `.plantwatch/format` for the rest. So an old commit is upgraded again when it is checked out, and so
is the state of a running plant that has pulled a newer commit.

- `steps`: the numbered list of migrations, and the loop that runs it
- `pipeline`: dvc.yaml, params.yaml, and what earlier runs wrote
- `raw_data`: data/raw and its earlier versions, which DVC owned
- `services`: what `watch`, `collect` and the verdicts kept in files of their own
"""

import re

from plantwatch.models.core.files import content_of, write_text
from plantwatch.project.migrations.raw_data import let_go_of_raw
from plantwatch.project.paths import Project

FORMAT = 1
"""The number of migrations in `steps`. The template of dvc.yaml holds it too."""


def migrate(project: Project) -> None:
    """Upgrade `project`, unless it is up to date. Call this before anything reads it."""
    project = Project(project.home)  # a queued experiment runs in a copy, which is thrown away
    if formats_of(project) != (FORMAT, FORMAT):
        from plantwatch.project.migrations.steps import run_migrations  # slow to import

        run_migrations(project)
    let_go_of_raw(project)


def formats_of(project: Project) -> tuple[int, int]:
    """The format of the files in Git, and that of the rest. Releases before the first migration have format 0."""
    pipeline, state = project.root / "dvc.yaml", project.state / "format"
    committed = _number(rb"plantwatch_format: *(\d+)", pipeline.read_bytes()) if pipeline.exists() else FORMAT
    return committed, _number(rb"(\d+)", content_of(state))


def mark_current(project: Project) -> None:
    """Record that the files that are not in Git have today's format."""
    write_text(project.state / "format", f"{FORMAT}\n")


def _number(pattern: bytes, content: bytes) -> int:
    return int(found[1]) if (found := re.search(pattern, content)) else 0
