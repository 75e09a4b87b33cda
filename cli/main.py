"""The `plantwatch` command. Each subcommand is imported only when it is used."""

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

# Each command's module under plantwatch.cli, and its line of help. The module has `NAME_command`, or is itself
# one command, with `add_arguments` and `run`.
COMMANDS = {
    "init": ("projects", "make a project from a plant's exports"),
    "read": ("inputs", "show how an export is read"),
    "collect": ("inputs", "keep the readings of an OPC UA server, a broker or a database"),
    "tags": ("inputs", "list the tags of an OPC UA server or an MQTT topic"),
    "detect": ("scoring", "find alarms in new exports"),
    "watch": ("scoring", "follow live data, and print alarms as they open and close"),
    "serve": ("operations", "watch one plant or many, and serve the operators' console"),
    "status": ("operations", "show the plant's health, and what is wrong"),
    "alarms": ("alarms", "list the logged alarms"),
    "ack": ("alarms", "acknowledge an alarm, or shelve it"),
    "verdict": ("alarms", "say what an alarm was: a fault, false, or the new normal"),
    "notify": ("operations", "send a test message, or show what has not been delivered"),
    "retrain": ("training.retraining", "read new files, run the pipeline and apply the gate, once"),
    "schedule": ("training.retraining", "retrain on a schedule"),
    "backtest": ("training.retraining", "replay retraining and scoring over the plant's history"),
    "incident": ("inputs", "log an incident"),
    "registry": ("training.registry", "review the model's versions; approve, roll back or prune"),
    "backup": ("projects", "save the project in one file"),
    "restore": ("projects", "make a project from a backup"),
    "ui": ("training.retraining", "serve the web pages of MLflow and Prefect"),
    "validate": ("inputs", "run the project's data checks, or learn them again"),
    "simulate": ("simulate", "write, serve or publish the readings of a simulated plant"),
    "benchmark": ("research", "measure accuracy on public data, by published protocols"),
    "fetch": ("research", "download public data sets from their publishers"),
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
        command = commands.add_parser(name, help=summary, formatter_class=parser.formatter_class)
        if name in loaded:
            module = import_module(f"plantwatch.cli.{place}")
            found = getattr(module, f"{name}_command", module)
            command.description, _, example = (found.__doc__ or "").partition("\n\nexample:")
            command.epilog = example and f"example:{example}"
            found.add_arguments(command)
            command.set_defaults(run=found.run)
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
