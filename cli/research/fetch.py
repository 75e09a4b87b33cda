"""Download public data sets from their publishers, and check each file's hash. Each set has its own terms.

example:
  plantwatch fetch batadal tep
"""

import sys
from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import add_data_folder
from plantwatch.models.core.errors import counted
from plantwatch.sources.public.catalogue import PUBLISHERS


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "names",
        nargs="+",
        choices=[*PUBLISHERS, "all"],
        metavar="NAME",
        help=f"{', '.join(PUBLISHERS)} or all",
    )
    add_data_folder(parser)
    add("--mirror", metavar="URL", help="a server with a copy of such a folder, in place of the publishers")


def run(arguments: Namespace) -> None:
    from plantwatch.reporting.progress import progress_on
    from plantwatch.sources.public.local_copies import fetch, usual_folder

    data = arguments.data or usual_folder()
    for name in PUBLISHERS if "all" in arguments.names else arguments.names:
        with progress_on(sys.stderr, f"Fetching {name}") as show:
            count = fetch(name, data, arguments.mirror, show)
        print(
            f"{data / name} is complete: {counted(count, 'file')} downloaded. Credit: {PUBLISHERS[name].credit}."
        )
