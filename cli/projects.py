"""Commands that make a project, save it and bring it back."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from plantwatch.cli.declaring import add_reading_flags, argument, command, reading_flags
from plantwatch.models.core.errors import counted
from plantwatch.project.log import relay
from plantwatch.project.paths import Project


@command(
    argument("folder DIR", "where the project goes"),
    argument("--data PATH", "exports, or folders of them", action="extend", nargs="+", required=True),
    argument("--incidents FILE", "known incidents, with the columns start, end and optionally note"),
    argument(
        "--detectors A,B",
        "the candidates (default: pca, crosscheck, nearest and ensemble); cusum and arima are always trained too",
    ),
    argument("--preset NAME", "quick, cpu (the default) or paper"),
    argument("--validation-from TIME", "a fixed start for validation: a time, or a row's number"),
    argument("--test-from TIME", "a fixed start for the test span"),
    add_reading_flags,
)
def init_command(arguments: Namespace) -> None:
    """Make a project from a plant's exports: a Git and DVC folder in which `dvc repro` works at once.

    example:
      plantwatch init plant --data exports/ --incidents incidents.csv
    """
    from plantwatch.models.detectors import BASELINES
    from plantwatch.project.init.scaffold import make_project
    from plantwatch.project.inputs.raw_files import summarise

    choices: dict[str, Any] = {"ingest": reading_flags(arguments)}
    if arguments.preset:
        choices["preset"] = arguments.preset
    if arguments.detectors:
        named = arguments.detectors.replace(",", " ").split()
        choices["detectors"] = list(dict.fromkeys([*BASELINES, *named]))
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


@command(argument("target FILE", "the ZIP file to write, or a folder for a dated one"))
def backup_command(arguments: Namespace) -> None:
    """Save the project in one file: settings, raw data, the registry, every version's inputs, alarms and verdicts.

    example:
      plantwatch backup /mnt/backups
    """
    project = Project.here()
    from plantwatch.project.backup.create import back_up

    file = back_up(project, arguments.target)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")


IS_A_COPY = (
    "It is a copy, with MQTT client ids of its own, so it leaves the original's queued messages alone. To replace "
    "the original, restore it with --take-over."
)
TAKES_OVER = (
    "It has the original's MQTT client ids, and takes its queued messages. Do not start the original again."
)


@command(
    argument("backup FILE", "a file from `plantwatch backup`"),
    argument("folder FOLDER", "a new or empty folder", type=Path),
    argument("--take-over", "replace the original: take the messages that MQTT brokers have queued for it"),
)
def restore_command(arguments: Namespace) -> None:
    """Make a project from a backup, on any machine and path.

    example:
      plantwatch restore plant.zip /srv/plant --take-over
    """
    from plantwatch.project.backup.restore import monitor_in_service, restore

    manifest = restore(arguments.backup, arguments.folder, arguments.take_over)
    print(f"Restored {manifest.plant} to {arguments.folder}, as it was at {manifest.made}.")
    print(TAKES_OVER if arguments.take_over else IS_A_COPY)
    if version := monitor_in_service(arguments.folder, manifest):
        print(f"{version} is in service, and loads.")
