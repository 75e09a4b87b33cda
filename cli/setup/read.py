"""Show how an export is read: the table as CSV on standard output, and each decision on standard error.

example:
  plantwatch read export.csv --date-order dmy
"""

import io
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.flags import add_reading_flags, reading_flags
from plantwatch.project.log import relay
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="an export, or a folder of them")
    add_reading_flags(parser)


def run(arguments: Namespace) -> None:
    from plantwatch.project.inputs.reader import ProjectReader
    from plantwatch.sources.csv_output import to_csv
    from plantwatch.sources.load import read_table

    reader = ProjectReader.of(Project.around(), reading_flags(arguments))
    table = read_table(arguments.file, reader.settings, reader.decisions)
    relay(table.notes, table.warnings)
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale's encoding may lack a sensor's letters
        sys.stdout.reconfigure(encoding="utf-8")
    to_csv(table, sys.stdout)
