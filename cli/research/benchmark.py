"""Measure accuracy on public data, and print the tables as Markdown. A stopped run resumes where it ended.

example:
  plantwatch fetch batadal && plantwatch benchmark batadal --dask 2
"""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from plantwatch.cli.flags import add_data_folder, positive
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log
from plantwatch.studies import STUDIES, study_named


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="+", choices=[*STUDIES, "all"], metavar="NAME", help=f"{', '.join(STUDIES)} or all")
    add("-o", "--output", type=Path, default="results", metavar="DIR", help="for NAME.csv (default: results)")
    add_data_folder(parser)
    add("--seeds", type=positive, metavar="N", help="default: 3 for plants, 1 for the papers' experiments")
    add("--only", default="", metavar="TEXT", help="run just the jobs that have this in their name")
    add("--dask", default="none", metavar="WHERE", help="a number of local workers, or a scheduler's address")
    add("--fresh", action="store_true", help="ignore the stored results, as after an upgrade")


def run(arguments: Namespace) -> int:
    from plantwatch.flows.runtime.prefect_server import prefect_server
    from plantwatch.project.paths import Project
    from plantwatch.project.settings import check_dask
    from plantwatch.sources.public.locate import find, usual_folder
    from plantwatch.studies.harness.study import read_results

    try:
        dask = check_dask(int(arguments.dask) if arguments.dask.isdigit() else arguments.dask)
    except ValueError as error:
        raise PlantwatchError(f"--dask {error}") from None
    status, server = 0, None
    with ExitStack() as stack:
        for name in STUDIES if "all" in arguments.names else arguments.names:
            chosen, file = study_named(name), arguments.output.resolve() / f"{name}.csv"
            jobs = {job: case for job, case in chosen.jobs(arguments.seeds).items() if arguments.only in job}
            if not jobs:
                example = next(iter(chosen.jobs()))
                raise PlantwatchError(
                    f"No job of {name} has '{arguments.only}' in its name. One is '{example}'."
                )
            done = set() if arguments.fresh else set(read_results(file)["job"])
            if jobs := {job: case for job, case in jobs.items() if job not in done}:
                folders = [find(data, (arguments.data or usual_folder()).resolve()) for data in chosen.data]
                if server is None:
                    scratch = Project(Path(stack.enter_context(TemporaryDirectory())))
                    scratch.state.mkdir()
                    server = stack.enter_context(prefect_server(scratch, temporary=True))
                from plantwatch.flows.benchmark import sweep
                from plantwatch.flows.runtime.prefect_flush import (
                    flush,  # Prefect reads its settings on import
                )
                from plantwatch.tasks.console import speaking_to

                server.wait()
                with speaking_to(sys.stderr):
                    try:
                        failures = sweep(name, jobs, folders, file, dask)
                    finally:
                        flush(server, None)
                for job, cause in failures.items():
                    log.error(f"{name} {job}: {cause}")
                status |= bool(failures)
            if file.exists():
                print(f"## {name}\n\n{chosen.shown(read_results(file))}", flush=True)
    return status
