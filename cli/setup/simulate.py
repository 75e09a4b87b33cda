"""Write the readings and the incident log of a simulated water plant, or one of the papers' processes.

If the folder already holds simulated days, the new days follow them.

example:
  plantwatch simulate --days 7      # a further week in the project's data/raw
  plantwatch simulate -o demo       # the first sixty days, in a new folder
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.flags import warn_if_given
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="where the files go (default: the project's data/raw)",
    )
    add("--days", type=int, metavar="N", help="the number of days (default: 60 to begin with, then 1)")
    add(
        "--first-day",
        type=int,
        metavar="DAY",
        help="counted from 0 (default: the day after the folder's last)",
    )
    add("--seed", type=int, default=0, metavar="N", help="each seed gives another history of the same plant")
    add("--no-incidents", action="store_true", help="simulate no faults")
    add(
        "--changed-from",
        type=int,
        metavar="DAY",
        help="from this day on, use a new pump and another set-point",
    )
    process = parser.add_argument_group("the papers' processes").add_argument
    process(
        "--process", metavar="NAME", help="ar, ma, arma, multistage, sine or swapped, in place of the plant"
    )
    process("--rows", type=int, metavar="N", help="the number of rows")
    process("--size", type=float, help="the size of the anomalies")


def run(arguments: Namespace) -> None:
    from plantwatch.sources.simulated.csv_output import save_days, save_process

    project = Project.around()
    if not (arguments.output or (project and not arguments.process)):
        raise PlantwatchError("Name a folder for the files with -o.")
    folder = arguments.output or Project.here().raw
    if arguments.process:
        warn_if_given(arguments, ("days", "first_day", "no_incidents", "changed_from"), "it is for the plant")
        given = {
            name: value
            for name in ("rows", "size", "seed")
            if (value := getattr(arguments, name)) is not None
        }
        print(save_process(folder, arguments.process, given))
    else:
        warn_if_given(arguments, ("rows", "size"), "it is for --process")
        options = {
            "seed": arguments.seed,
            "incidents": not arguments.no_incidents,
            "changed_from": arguments.changed_from,
        }
        print(
            save_days(folder, arguments.days, arguments.first_day, options, may_begin=bool(arguments.output))
        )
