"""Follow a file, a folder or standard input. Prints one JSON line as an alarm opens, and one as it closes.

example:
  plantwatch watch /mnt/historian/exports
"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.flags import add_model_flags, add_reading_flags, scoring_flags
from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.models.core.durations import positive_duration
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("path", metavar="PATH", help="a file, a folder, or - for standard input")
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
    add_reading_flags(parser)


def run(arguments: Namespace) -> None:
    from plantwatch.serving.watch_loop import Watch

    interval = positive_duration(arguments.interval, "--interval")
    silence = positive_duration(arguments.silence, "--silence") if arguments.silence else None
    stop_on_sigterm()
    Watch(
        project=Project.around(),
        path=None if arguments.path == "-" else Path(arguments.path),
        model=arguments.model,
        flags=scoring_flags(arguments),
        on_event=lambda event: print(json.dumps(event, ensure_ascii=False), flush=True),
        interval=interval.total_seconds(),
        silence=silence,
        once=arguments.once,
        cold=arguments.cold,
        from_start=arguments.from_start,
    ).run()
