"""The migrations of a project, in order, and the loop that runs them.

A kill may come at any point, and the next command then starts that migration again. So each step can run twice, and
changes nothing in a project that has no need of it. A migration runs where either format is older, since DVC checks out
old outputs too. It changes the files in Git only if dvc.yaml is older, and so never in a clone of a new project.
"""

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log
from plantwatch.project.migrations import FORMAT, formats_of, mark_current, pipeline, raw_data, services
from plantwatch.project.paths import Project
from plantwatch.registry.identity import identity_of


def _to_format_1(project: Project, is_commit_old: bool) -> None:
    if is_commit_old:
        pipeline.write_old_defaults(project)
    identity_of(project.root)  # which makes one if there is none
    raw_data.keep_old_inputs(project)
    pipeline.complete_outputs(project)
    services.move_waiting_readings(project)
    services.import_positions(project)
    services.import_verdicts(project)


MIGRATIONS = (_to_format_1,)
"""Each takes a project from one format to the next. Never change what a released one does."""


def run_migrations(project: Project) -> None:
    with FileLock(project.state / "format.lock"):
        committed, local = formats_of(project)
        if max(committed, local) > FORMAT:
            raise PlantwatchError(
                f"{project.root} was written by a newer plantwatch (format {max(committed, local)}; this one "
                f"knows {FORMAT}). Upgrade plantwatch to open it."
            )
        if local < FORMAT:
            services.refuse_if_running(project)
        for number in range(min(committed, local), FORMAT):
            MIGRATIONS[number](project, is_commit_old=committed <= number)
        if committed < FORMAT:
            pipeline.rewrite_pipeline(project)
            log.info(
                f"Upgraded {project.root} to format {FORMAT}. Commit the changes that `git status` shows."
            )
        mark_current(project)
