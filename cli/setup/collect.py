"""Keep a source's readings in data/raw, where retraining finds them. Outside a project, start a history for `init`.

example:
  plantwatch collect postgresql://reader@historian/plant --table readings --since 2025-01-01 --once
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.flags import add_source_flags
from plantwatch.cli.terminal import stopping_on_signals
from plantwatch.models.core.errors import counted
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="opc.tcp://..., mqtt://..., a database's URL, or a name in connections.yaml",
    )
    add_source_flags(
        parser, "read the source's history from this time (default: after the project's readings)"
    )
    add("--once", action="store_true", help="keep what has arrived since the last run, and end")
    add("--forget", action="store_true", help="stop expecting this source to be collected")


def run(arguments: Namespace) -> None:
    from plantwatch.project.inputs.raw_files import shortest
    from plantwatch.project.store import store_of
    from plantwatch.serving.collecting.connection import resolve
    from plantwatch.serving.watching.loop import collect, forget

    if arguments.forget:
        forget(store_of(Project.here()), arguments.source, is_collector=True)
        return
    project = Project.around()
    place = project or Project(Path.cwd())
    connection = resolve(place, arguments.source, arguments.table, arguments.query)
    with stopping_on_signals() as stop:
        done = collect(project, connection, arguments.since, arguments.once, stop)
    skipped = f" Skipped {counted(done.skipped, 'message')}." if done.skipped else ""
    print(f"Stored {counted(done.stored, 'new reading')} in {shortest(place.raw)}.{skipped}")
    if project is None and done.readings.files:
        print("To make a project of them: plantwatch init . --data data/raw")
