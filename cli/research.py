"""Commands that download public data sets, and measure accuracy on them."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from plantwatch.cli.declaring import argument, command, positive
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.sources.public.catalogue import PUBLISHERS
from plantwatch.studies import PANELS, STUDIES, study_named

if TYPE_CHECKING:
    from plantwatch.flows.runtime.prefect_server import PrefectServer


DATA_FOLDER = argument("--data DIR", "the public data (default: PLANTWATCH_DATA, or your cache folder)")


@command(
    argument(
        "names NAME",
        f"{', '.join(STUDIES)} or all of these; for a folder of plants, {', '.join(PANELS)}",
        nargs="+",
        choices=[*STUDIES, "all", *PANELS],
    ),
    argument("-o --output DIR", "for NAME.csv (default: results)", default="results"),
    DATA_FOLDER,
    argument("--plants DIR", "the folder of plants (default: plants in the data folder)"),
    argument(
        "--keep DIR",
        "keep the projects of `plants` here; every plant then runs again, but reuses its unchanged stages",
    ),
    argument("--seeds N", "default: 3 for batadal, tep, skab and smd, else 1", type=positive),
    argument("--only TEXT", "run just the jobs that have this in their name", default=""),
    argument("--dask WHERE", "a number of local workers, or a scheduler's address", default="none"),
    argument("--fresh", "ignore the stored results, as after an upgrade"),
)
def benchmark_command(arguments: Namespace) -> int:
    """Measure accuracy on public data, and print the tables as Markdown. A stopped run resumes where it ended.

    example:
      plantwatch fetch batadal && plantwatch benchmark batadal --dask 2
      plantwatch benchmark plants --plants my-plants --keep work --dask 2
    """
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
        prefect = server()
        # Prefect reads its settings on import, so these imports come after its server has started.
        from plantwatch.flows.benchmark import sweep
        from plantwatch.flows.runtime.prefect_flush import flush
        from plantwatch.tasks.console import speaking_to

        prefect.wait()
        with speaking_to(sys.stderr):
            try:
                failures = sweep(name, waiting, list(folders), file, dask)
            finally:
                flush(prefect, None)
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

    scratch = Project(Path(stack.enter_context(TemporaryDirectory())))
    scratch.state.mkdir()
    return stack.enter_context(prefect_server(scratch, temporary=True))


@command(
    argument("names NAME", f"{', '.join(PUBLISHERS)} or all", nargs="+", choices=[*PUBLISHERS, "all"]),
    DATA_FOLDER,
    argument("--mirror URL", "a server with a copy of such a folder, in place of the publishers"),
)
def fetch_command(arguments: Namespace) -> None:
    """Download public data sets from their publishers, and check each file's hash. Each set has its own terms.

    example:
      plantwatch fetch batadal tep
    """
    from plantwatch.reporting.progress import progress_on
    from plantwatch.sources.public.local_copies import fetch, usual_folder

    data = arguments.data or usual_folder()
    for name in PUBLISHERS if "all" in arguments.names else arguments.names:
        with progress_on(sys.stderr, f"Fetching {name}") as show:
            count = fetch(name, data, arguments.mirror, show)
        print(
            f"{data / name} is complete: {counted(count, 'file')} downloaded. Credit: {PUBLISHERS[name].credit}."
        )
