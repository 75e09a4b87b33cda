"""Make a project from a backup, on any machine and path.

example:
  plantwatch restore plant.zip /srv/plant --take-over
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

IS_A_COPY = (
    "It is a copy, with MQTT client ids of its own, so it leaves the original's queued messages alone. To replace "
    "the original, restore it with --take-over."
)
TAKES_OVER = (
    "It has the original's MQTT client ids, and takes its queued messages. Do not start the original again."
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("backup", type=Path, metavar="FILE", help="a file from `plantwatch backup`")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a new or empty folder")
    parser.add_argument(
        "--take-over",
        action="store_true",
        help="replace the original: take the messages that MQTT brokers have queued for it",
    )


def run(arguments: Namespace) -> None:
    from plantwatch.project.backup.restore import monitor_in_service, restore

    manifest = restore(arguments.backup, arguments.folder, arguments.take_over)
    print(f"Restored {manifest.plant} to {arguments.folder}, as it was at {manifest.made}.")
    print(TAKES_OVER if arguments.take_over else IS_A_COPY)
    if version := monitor_in_service(arguments.folder, manifest):
        print(f"{version} is in service, and loads.")
