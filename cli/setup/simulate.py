"""Write the readings and the incident log of a simulated water plant, or one of the papers' processes.

If the folder already holds simulated days, the new days follow them. With --serve or --publish the plant runs
on, and the command says how to watch it.

example:
  plantwatch simulate --days 7      # a further week in the project's data/raw
  plantwatch simulate -o demo       # the first sixty days, in a new folder
  plantwatch simulate --serve       # sixty days of history, and then live readings, over OPC UA
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from plantwatch.cli.flags import positive, warn_if_given
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project

DEFAULT_SERVER, DEFAULT_FOLDER = "opc.tcp://127.0.0.1:4840", Path("simulated-plant")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help=f"where the files go (default: the project's data/raw, or {DEFAULT_FOLDER} for a running plant)",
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
    running = parser.add_argument_group("a running plant", "--days is then the length of its history.")
    either = running.add_mutually_exclusive_group().add_argument
    either(
        "--serve",
        nargs="?",
        const=DEFAULT_SERVER,
        metavar="URL",
        help=f"over OPC UA (default: {DEFAULT_SERVER})",
    )
    either(
        "--publish",
        metavar="URL",
        help="to mqtt://HOST:PORT/TOPIC as JSON; TOPIC/# gives a topic per sensor, and spBv1.0/GROUP/# Sparkplug B",
    )
    running.add_argument("--speed", type=float, metavar="N", help="N times real time (default: 1800)")
    running.add_argument("--stop-after", type=positive, metavar="N", help="end after N new rows")
    process = parser.add_argument_group("the papers' processes").add_argument
    process(
        "--process", metavar="NAME", help="ar, ma, arma, multistage, sine or swapped, in place of the plant"
    )
    process("--rows", type=int, metavar="N", help="the number of rows")
    process("--size", type=float, help="the size of the anomalies")


def run(arguments: Namespace) -> None:
    if arguments.serve is None and arguments.publish is None:
        warn_if_given(arguments, ("speed", "stop_after"), "it is for --serve and --publish")
        _write_files(arguments)
    else:
        warn_if_given(arguments, ("process", "rows", "size"), "only the water plant can run")
        _run_plant(arguments)


def _run_plant(arguments: Namespace) -> None:
    from plantwatch.cli.setup.running_plant import run_plant
    from plantwatch.sources.simulated.paced import PacedPlant

    given = _given(arguments, "days", "first_day", "speed")
    plant, is_served = PacedPlant(**given, **_plant_options(arguments)), arguments.serve is not None
    url = arguments.serve if is_served else arguments.publish
    run_plant(plant, url, is_served, arguments.output or DEFAULT_FOLDER, arguments.stop_after)


def _write_files(arguments: Namespace) -> None:
    from plantwatch.sources.simulated.csv_output import save_days, save_process

    project = Project.around()
    if not (arguments.output or (project and not arguments.process)):
        raise PlantwatchError("Name a folder for the files with -o.")
    folder = arguments.output or Project.here().raw
    if arguments.process:
        warn_if_given(arguments, ("days", "first_day", "no_incidents", "changed_from"), "it is for the plant")
        print(save_process(folder, arguments.process, _given(arguments, "rows", "size", "seed")))
    else:
        warn_if_given(arguments, ("rows", "size"), "it is for --process")
        options = _plant_options(arguments)
        print(
            save_days(folder, arguments.days, arguments.first_day, options, may_begin=bool(arguments.output))
        )


def _plant_options(arguments: Namespace) -> dict[str, Any]:
    return {
        "seed": arguments.seed,
        "incidents": not arguments.no_incidents,
        "changed_from": arguments.changed_from,
    }


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
