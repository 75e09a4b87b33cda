"""Save the project in one file: settings, raw data, the registry, every version's inputs, alarms and verdicts.

example:
  plantwatch backup /mnt/backups
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "target", type=Path, metavar="FILE", help="the ZIP file to write, or a folder for a dated one"
    )


def run(arguments: Namespace) -> None:
    project = Project.here()
    from plantwatch.project.backup.create import back_up

    file = back_up(project, arguments.target)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")
