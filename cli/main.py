"""The `plantwatch` command. Each subcommand is a module with `add_arguments` and `run`, imported when used."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.project.log import Console, log, logging_to
from plantwatch.project.migrations import migrate
from plantwatch.project.paths import Project
from plantwatch.project.telemetry import stay_offline

# Each command's module under plantwatch.cli, and its line of help.
COMMANDS = {
    "init": ("setup.init", "make a project from a plant's exports"),
    "read": ("setup.read", "show how an export is read"),
    "collect": ("setup.collect", "keep the readings of an OPC UA server, a broker or a database"),
    "tags": ("setup.tags", "list the tags of an OPC UA server or an MQTT topic"),
    "detect": ("monitoring.detect", "find alarms in new exports"),
    "watch": ("monitoring.watch", "follow live data, and print alarms as they open and close"),
    "serve": ("monitoring.serve", "watch one plant or many, and serve the operators' console"),
    "status": ("monitoring.status", "show the plant's health, and what is wrong"),
    "alarms": ("monitoring.alarms", "list the logged alarms"),
    "ack": ("monitoring.ack", "acknowledge an alarm, or shelve it"),
    "verdict": ("monitoring.verdict", "say what an alarm was: a fault, false, or the new normal"),
    "notify": ("monitoring.notify", "send a test message, or show what has not been delivered"),
    "retrain": ("training.retrain", "read new files, run the pipeline and apply the gate, once"),
    "schedule": ("training.schedule", "retrain on a schedule"),
    "backtest": ("training.backtest", "replay retraining and scoring over the plant's history"),
    "incident": ("setup.incident", "log an incident"),
    "registry": ("training.registry", "review the model's versions; approve, roll back or prune"),
    "backup": ("setup.backup", "save the project in one file"),
    "restore": ("setup.restore", "make a project from a backup"),
    "ui": ("training.ui", "serve the web pages of MLflow and Prefect"),
    "validate": ("setup.validate", "run the project's data checks, or learn them again"),
    "simulate": ("setup.simulate", "write, serve or publish the readings of a simulated plant"),
    "benchmark": ("research.benchmark", "measure accuracy on public data, by published protocols"),
    "fetch": ("research.fetch", "download public data sets from their publishers"),
    "completion": ("completion", "print a script that completes these commands in your shell"),
    "stage": ("training.stage", "run one stage of dvc.yaml (DVC calls this)"),
}
# They run unattended, so their log lines have a time and a level.
SERVICES = ("watch", "collect", "serve", "schedule", "retrain")
# They do not open the project in the working folder, so they leave its format alone.
WITHOUT_PROJECT = ("init", "restore", "benchmark", "fetch", "completion")
EXAMPLE = """example:
  plantwatch init plant --data exports/ --incidents incidents.csv
  cd plant && dvc repro
  plantwatch detect today.csv"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"plantwatch {version('plantwatch')}")
        parser.exit()


def build_parser(loaded: Sequence[str]) -> argparse.ArgumentParser:
    """The argument parser. Only the commands in `loaded` get their arguments, so that start-up stays fast."""
    parser = argparse.ArgumentParser(
        prog="plantwatch",
        description="Anomaly detection for industrial plants.",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (place, summary) in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name in loaded:
            module = import_module(f"plantwatch.cli.{place}")
            command.description, _, example = (module.__doc__ or "").partition("\n\nexample:")
            command.epilog = example and f"example:{example}"
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns the exit status: 0, 2 for a user's mistake, or 1 for any other failure."""
    argv = sys.argv[1:] if argv is None else argv
    stay_offline()
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale's encoding may lack a sensor's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    console = Console(sys.stderr, service=bool(argv) and argv[0] in SERVICES)
    with logging_to(console, library_warnings=False):
        return _run(argv)


def _run(argv: Sequence[str]) -> int:
    if not argv:
        build_parser([]).print_help(sys.stderr)
        return 2
    if not argv[0].startswith("-") and argv[0] not in COMMANDS:
        log.error(f"there is no command '{argv[0]}'. {suggest(argv[0], COMMANDS)}")
        return 2
    arguments = build_parser(argv[:1]).parse_args(argv)
    try:
        if argv[0] not in WITHOUT_PROJECT and (project := Project.around()):
            migrate(project)
        return arguments.run(arguments) or 0
    except PlantwatchError as error:
        log.error(str(error))
        return 2
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        log.error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 2 if error.filename else 1
    except KeyboardInterrupt:
        return 130
