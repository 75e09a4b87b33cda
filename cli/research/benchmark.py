"""Measure accuracy on public data, and print the tables as Markdown. A stopped run resumes where it ended.

example:
  plantwatch fetch batadal && plantwatch benchmark batadal --dask 2
  plantwatch benchmark plants --plants my-plants --keep work --dask 2
"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from plantwatch.cli.flags import add_data_folder, positive
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log
from plantwatch.studies import PANELS, STUDIES, study_named

if TYPE_CHECKING:
    from plantwatch.flows.runtime.prefect_server import PrefectServer
    from plantwatch.studies.harness.study import Row


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "names",
        nargs="+",
        choices=[*STUDIES, "all", *PANELS],
        metavar="NAME",
        help=f"{', '.join(STUDIES)} or all of these; for a folder of plants, {', '.join(PANELS)}",
    )
    add("-o", "--output", type=Path, default="results", metavar="DIR", help="for NAME.csv (default: results)")
    add_data_folder(parser)
    add(
        "--plants", type=Path, metavar="DIR", help="the folder of plants (default: plants in the data folder)"
    )
    add(
        "--keep",
        type=Path,
        metavar="DIR",
        help="keep the projects of `plants` here; every plant then runs again, but reuses its unchanged stages",
    )
    add("--seeds", type=positive, metavar="N", help="default: 3 for batadal, tep, skab and smd, else 1")
    add("--only", default="", metavar="TEXT", help="run just the jobs that have this in their name")
    add("--dask", default="none", metavar="WHERE", help="a number of local workers, or a scheduler's address")
    add("--fresh", action="store_true", help="ignore the stored results, as after an upgrade")


def run(arguments: Namespace) -> int:
    from plantwatch.project.settings import check_dask

    try:
        dask = check_dask(int(arguments.dask) if arguments.dask.isdigit() else arguments.dask)
    except ValueError as error:
        raise PlantwatchError(f"--dask {error}") from None
    names = dict.fromkeys(each for name in arguments.names for each in (STUDIES if name == "all" else [name]))
    with ExitStack() as stack:
        server = cache(lambda: _start_server(stack))  # only once there is work
        failed = [_run_study(name, arguments, dask, server) for name in names]
    return int(any(failed))


def _run_study(
    name: str, arguments: Namespace, dask: int | str, server: Callable[[], "PrefectServer"]
) -> bool:
    """Run the jobs that have no stored result, and print the table. Returns whether any job failed."""
    from plantwatch.sources.public.local_copies import find, usual_folder
    from plantwatch.studies.harness.panel import plant_cases
    from plantwatch.studies.harness.study import finished_jobs, read_results

    study, file = study_named(name), arguments.output.resolve() / f"{name}.csv"
    data = (arguments.data or usual_folder()).resolve()
    panel, keep = (arguments.plants or data / "plants").resolve(), None
    if name in PANELS:
        plants = plant_cases(panel)
        if study.plants and not arguments.plants:
            plants = [each for each in plants if each["plant"] in study.plants] or plants
        study = replace(study, cases=[plant | case for plant in plants for case in study.cases or [{}]])
        keep = arguments.keep.resolve() if arguments.keep and name == "plants" else None
    jobs = {job: case for job, case in study.jobs(arguments.seeds).items() if arguments.only in job}
    if not jobs:
        example = next(iter(study.jobs()))
        raise PlantwatchError(f"No job of {name} has '{arguments.only}' in its name. One is '{example}'.")
    done = set() if arguments.fresh or keep else finished_jobs(read_results(file))
    failures = {}
    if waiting := {job: case for job, case in jobs.items() if job not in done}:
        folders = [panel, keep] if name in PANELS else [find(each, data) for each in study.data]
        failures = _sweep(server(), name, waiting, folders, file, dask)
    for job, cause in failures.items():
        log.error(f"{name} {job}: {cause}")
    if file.exists():
        results = read_results(file)
        if name in PANELS:  # the file may also hold other plants, or older data of these
            results = results[results["job"].isin(jobs)]
        print(f"## {name}\n\n{study.shown(results)}", flush=True)
    return bool(failures)


def _start_server(stack: ExitStack) -> "PrefectServer":
    from plantwatch.flows.runtime.prefect_server import prefect_server
    from plantwatch.project.paths import Project

    scratch = Project(Path(stack.enter_context(TemporaryDirectory())))
    scratch.state.mkdir()
    return stack.enter_context(prefect_server(scratch, temporary=True))


def _sweep(
    server: "PrefectServer",
    name: str,
    jobs: dict[str, "Row"],
    folders: Sequence[Path | None],
    file: Path,
    dask: int | str,
) -> dict[str, str]:
    # Prefect reads its settings on import, so these imports come after its server has started.
    from plantwatch.flows.benchmark import sweep
    from plantwatch.flows.runtime.prefect_flush import flush
    from plantwatch.tasks.console import speaking_to

    server.wait()
    with speaking_to(sys.stderr):
        try:
            return sweep(name, jobs, list(folders), file, dask)
        finally:
            flush(server, None)
