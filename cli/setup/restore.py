"""Make a project from a backup, on any machine and path.

example:
  plantwatch restore plant.zip /srv/plant
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("backup", type=Path, metavar="FILE", help="a file from `plantwatch backup`")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a new or empty folder")


def run(arguments: Namespace) -> None:
    from plantwatch.project.backup.restore import monitor_in_service, restore

    manifest = restore(arguments.backup, arguments.folder)
    print(f"Restored {manifest.plant} to {arguments.folder}, as it was at {manifest.made}.")
    if version := monitor_in_service(arguments.folder, manifest):
        print(f"{version} is in service, and loads.")
