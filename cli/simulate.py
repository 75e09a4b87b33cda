"""The command that simulates a plant."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from plantwatch.cli.declaring import argument, command, either, given, group, positive, warn_if_given
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project

DEFAULT_SERVER, DEFAULT_FOLDER = "opc.tcp://127.0.0.1:4840", Path("simulated-plant")


@command(
    argument(
        "-o --output DIR",
        f"where the files go (default: the project's data/raw, or {DEFAULT_FOLDER} for a running plant)",
    ),
    argument("--days N", "the number of days (default: 60 to begin with, then 1)", type=int),
    argument("--first-day DAY", "counted from 0 (default: the day after the folder's last)", type=int),
    argument("--seed N", "each seed gives another history of the same plant", type=int, default=0),
    argument("--no-incidents", "simulate no faults"),
    argument("--changed-from DAY", "from this day on, use a new pump and another set-point", type=int),
    group(
        "a running plant",
        "--days is then the length of its history.",
        either(
            argument(
                "--serve URL", f"over OPC UA (default: {DEFAULT_SERVER})", nargs="?", const=DEFAULT_SERVER
            ),
            argument(
                "--publish URL",
                "to mqtt://HOST:PORT/TOPIC as JSON; TOPIC/# gives a topic per sensor, and spBv1.0/GROUP/# Sparkplug B",
            ),
        ),
        argument("--speed N", "N times real time (default: 1800)", type=float),
        argument("--stop-after N", "end after N new rows", type=positive),
    ),
    group(
        "the papers' processes",
        None,
        argument("--process NAME", "ar, ma, arma, multistage, sine or swapped, in place of the plant"),
        argument("--rows N", "the number of rows", type=int),
        argument("--size", "the size of the anomalies", type=float),
    ),
)
def simulate_command(arguments: Namespace) -> None:
    """Write the readings and the incident log of a simulated water plant, or one of the papers' processes.

    If the folder already holds simulated days, the new days follow them. With --serve or --publish the plant runs
    on, and the command says how to watch it.

    example:
      plantwatch simulate --days 7      # a further week in the project's data/raw
      plantwatch simulate -o demo       # the first sixty days, in a new folder
      plantwatch simulate --serve       # sixty days of history, and then live readings, over OPC UA
    """
    options = {"seed": arguments.seed, "incidents": not arguments.no_incidents}
    options["changed_from"] = arguments.changed_from
    if arguments.serve is None and arguments.publish is None:
        warn_if_given(arguments, ("speed", "stop_after"), "it is for --serve and --publish")
        _write_files(arguments, options)
    else:
        warn_if_given(arguments, ("process", "rows", "size"), "only the water plant can run")
        from plantwatch.cli.running_plant import run_plant
        from plantwatch.sources.simulated.paced import PacedPlant

        plant = PacedPlant(**given(arguments, "days", "first_day", "speed"), **options)
        is_served = arguments.serve is not None
        url = arguments.serve if is_served else arguments.publish
        run_plant(plant, url, is_served, arguments.output or DEFAULT_FOLDER, arguments.stop_after)


def _write_files(arguments: Namespace, options: dict[str, Any]) -> None:
    from plantwatch.sources.simulated.csv_output import save_days, save_process

    project = Project.around()
    if not (arguments.output or (project and not arguments.process)):
        raise PlantwatchError("Name a folder for the files with -o.")
    folder = arguments.output or Project.here().raw
    if arguments.process:
        warn_if_given(arguments, ("days", "first_day", "no_incidents", "changed_from"), "it is for the plant")
        print(save_process(folder, arguments.process, given(arguments, "rows", "size", "seed")))
    else:
        warn_if_given(arguments, ("rows", "size"), "it is for --process")
        may_begin = bool(arguments.output)
        print(save_days(folder, arguments.days, arguments.first_day, options, may_begin=may_begin))
