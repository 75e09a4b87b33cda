"""Make a project from a plant's exports: a Git and DVC folder in which `dvc repro` works at once.

example:
  plantwatch init plant --data exports/ --incidents incidents.csv
"""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from plantwatch.cli.flags import add_reading_flags, reading_flags
from plantwatch.models.core.errors import counted
from plantwatch.models.detectors import BASELINES
from plantwatch.project.log import relay


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="where the project goes")
    add(
        "--data",
        type=Path,
        action="extend",
        nargs="+",
        required=True,
        metavar="PATH",
        help="exports, or folders of them",
    )
    add(
        "--incidents",
        type=Path,
        metavar="FILE",
        help="known incidents, with the columns start, end and optionally note",
    )
    add(
        "--detectors",
        metavar="A,B",
        help="the candidates (default: pca, crosscheck, nearest and ensemble); cusum and arima are always trained too",
    )
    add("--preset", metavar="NAME", help="quick, cpu (the default) or paper")
    add("--validation-from", metavar="TIME", help="a fixed start for validation: a time, or a row's number")
    add("--test-from", metavar="TIME", help="a fixed start for the test span")
    add_reading_flags(parser)


def run(arguments: Namespace) -> None:
    from plantwatch.project.init.scaffold import make_project
    from plantwatch.project.inputs.raw_files import summarise

    choices: dict[str, Any] = {"ingest": reading_flags(arguments)}
    if arguments.preset:
        choices["preset"] = arguments.preset
    if arguments.detectors:
        choices["detectors"] = list(
            dict.fromkeys([*BASELINES, *arguments.detectors.replace(",", " ").split()])
        )
    given = {"validation": arguments.validation_from, "test": arguments.test_from}
    starts = {span: f"row {start}" if start.isdigit() else start for span, start in given.items() if start}
    new = make_project(arguments.folder, arguments.data, arguments.incidents, choices, starts)

    relay(new.loaded.notes, [*new.loaded.warnings, *new.warnings])
    history, fpr = new.loaded.history, new.settings.alarm.fpr
    print(f"Read {summarise(history)}.\n")
    for name, span in new.spans.items():
        size = counted(span["rows"], "beat" if history.beat else "row")
        where = "" if history.beat else f"{span['start']} to {span['end']}"
        print(f"  {name:<12}{where}{size:>15}  {counted(span['incidents'], 'incident')}")
    daily = f": about {fpr * 24 * 60:.1f} minutes in alarm per day" if history.step else ""
    print(f"\nThresholds are set for {fpr:.0%} false alarms{daily}.")
    if not new.spans["test"]["incidents"]:
        print("The test span has no known incident, so monitors will be tested on injected faults.")
    enter = "" if arguments.folder == Path() else f"cd {shlex.quote(str(arguments.folder))} && "
    print(f"Next: {enter}dvc repro")
