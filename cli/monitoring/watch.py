"""Follow a file, a folder, a pipe or a connected source. Prints one JSON line as an alarm opens, and one as it closes.

example:
  plantwatch watch /mnt/historian/exports
"""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from plantwatch.cli.flags import add_model_flags, add_reading_flags, add_source_flags, scoring_flags
from plantwatch.cli.terminal import stopping_on_signals
from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import warn
from plantwatch.project.log import DISK_FULL
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a file, a folder, - for standard input, an address, or a name in connections.yaml",
    )
    add_source_flags(
        parser, "where a first run on a connected source begins (default: after the project's readings)"
    )
    add(
        "--notify",
        action="extend",
        nargs="+",
        default=[],
        metavar="URL",
        help="send events here too, beside the destinations in connections.yaml",
    )
    add_model_flags(parser)
    add(
        "--interval",
        default="1s",
        metavar="LENGTH",
        help="how often to look for rows and a new champion (default: 1s)",
    )
    add(
        "--silence",
        metavar="LENGTH",
        help="warn after this long without data (default: three steps, or a minute)",
    )
    add("--once", action="store_true", help="score what has arrived since the last run, and end")
    add("--from-start", action="store_true", help="forget where the last run stopped")
    add("--forget", action="store_true", help="stop expecting this source to be watched, and end its alarms")
    add_reading_flags(parser)


def run(arguments: Namespace) -> None:
    if arguments.forget:
        from plantwatch.project.store import store_of
        from plantwatch.serving.watching.loop import forget

        forget(store_of(Project.here()), arguments.source, is_collector=False)
        return
    from plantwatch.serving.watching.watch import Watch

    interval = positive_duration(arguments.interval, "--interval")
    silence = positive_duration(arguments.silence, "--silence") if arguments.silence else None
    watch = Watch(
        project=Project.around(),
        source=arguments.source,
        model=arguments.model,
        flags=scoring_flags(arguments),
        on_event=_print,
        notify=arguments.notify,
        interval=interval.total_seconds(),
        silence=silence,
        table=arguments.table,
        query=arguments.query,
        since=arguments.since,
        once=arguments.once,
        cold=arguments.cold,
        from_start=arguments.from_start,
    )
    with stopping_on_signals() as stop:
        watch.run(stop)


def _print(event: dict[str, Any]) -> None:
    try:
        print(json.dumps(event, ensure_ascii=False), flush=True)
    except OSError as error:
        if error.errno not in DISK_FULL:
            raise
        warn("Alarms cannot be printed, since the disk of standard output is full. Scoring goes on.")
