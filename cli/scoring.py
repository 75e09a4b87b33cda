"""Commands that score new readings."""

import json
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from plantwatch.cli.declaring import (
    add_reading_flags,
    argument,
    command,
    given,
    reading_flags,
    source_flags,
    together,
    warn_if_given,
)
from plantwatch.cli.terminal import stopping_on_signals
from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import write_text
from plantwatch.project.log import DISK_FULL, log, relay
from plantwatch.project.paths import Project

MODEL_FLAGS = together(
    argument(
        "--model M",
        "an alias, a version, a detector or a saved monitor's folder (default: champion, else baseline)",
    ),
    argument("--cold", "do not warm the monitor up on the project's earlier rows"),
)


@command(
    argument("paths PATH", "exports, or folders of them", nargs="+"),
    argument("-o --output FILE", "write the alarms here: start, end, peak_score, sensors"),
    argument("--scores FILE", "write every row's time, score, alarm and state here"),
    argument(
        "--report FILE",
        "write a web page about the alarms (default: report.html)",
        nargs="?",
        const=Path("report.html"),
    ),
    MODEL_FLAGS,
    add_reading_flags,
)
def detect_command(arguments: Namespace) -> None:
    """Find alarms in new exports. They go to standard output as CSV, unless -o names a file.

    Files are read with the decisions that were made at training. Where they continue the project's data, the monitor
    warms up on the rows before them, so even a file that is shorter than a window gets its alarms.

    example:
      plantwatch detect today.csv -o alarms.csv --scores scores.csv --report today.html
    """
    import numpy as np

    from plantwatch.project.inputs.reader import ProjectReader
    from plantwatch.reporting.csv_output import alarms_csv, scores_csv
    from plantwatch.reporting.progress import progress_on
    from plantwatch.serving.detect import detect
    from plantwatch.serving.monitor_choice import choose_monitor
    from plantwatch.serving.reading import known_rows, load_for
    from plantwatch.serving.verdicts.in_service import with_latest_verdicts

    project, flags = Project.around(), _scoring_flags(arguments)
    _check_outputs(arguments, project)
    chosen = choose_monitor(project, arguments.model)
    if problem := chosen.registry_problem:
        log.warning(f"Using the local copy of {chosen.title}, since the registry cannot be read: {problem}")
    monitor = with_latest_verdicts(project, chosen.monitor)
    chosen = replace(chosen, monitor=monitor)
    loaded = load_for(monitor, arguments.paths, ProjectReader.of(project, flags))
    relay([chosen.notice] if chosen.notice else [], loaded.warnings)
    with progress_on(sys.stderr, "Scoring") as show:
        found = detect(monitor, loaded.history, [] if arguments.cold else known_rows(monitor, project), show)

    if arguments.scores:
        write_text(arguments.scores, scores_csv(found.history, found.score, found.alarm, found.states))
    alarms = alarms_csv(found.history, found.alarms, found.alarm, monitor.alarms.merge_rows)
    if arguments.output:
        write_text(arguments.output, alarms)
    else:
        sys.stdout.write(alarms)
    unit, unscored = "beat" if found.history.beat else "row", int(np.isnan(found.score).sum())
    summary = (
        f"{chosen.title} raised {counted(len(found.alarms), 'alarm')}: {found.alarm.sum():,} of "
        f"{counted(len(found.alarm), unit)} are in alarm, and {unscored:,} got no score."
    )
    relay(warnings=found.warnings)
    log.info(summary)
    if arguments.report:
        from plantwatch.serving.detection_report import write_detection_report

        write_detection_report(arguments.report, project, chosen, loaded, found)
        log.info(f"The report is {arguments.report}")


def _check_outputs(arguments: Namespace, project: Project | None) -> None:
    outputs = [path.resolve() for path in (arguments.output, arguments.scores, arguments.report) if path]
    inputs = [path.resolve() for path in arguments.paths]
    among_inputs = any(file.exists() and file.is_relative_to(path) for file in outputs for path in inputs)
    if len(set(outputs)) < len(outputs) or among_inputs:
        raise PlantwatchError(
            "An output would overwrite an input or another output. Give each its own name, outside the inputs' folders."
        )
    if project and any(file.is_relative_to(project.raw.resolve()) for file in outputs):
        raise PlantwatchError(
            "An output would go into data/raw, which is for the plant's exports. Name another place."
        )
    if arguments.report and arguments.report.suffix.lower() not in (".html", ".htm"):
        raise PlantwatchError(
            f"--report would write a page to {arguments.report}. Give a name that ends in .html."
        )


@command(
    argument(
        "source SOURCE", "a file, a folder, - for standard input, an address, or a name in connections.yaml"
    ),
    source_flags("where a first run on a connected source begins (default: after the project's readings)"),
    argument(
        "--notify URL",
        "send events here too, beside the destinations in connections.yaml",
        action="extend",
        nargs="+",
        default=[],
    ),
    MODEL_FLAGS,
    argument(
        "--interval LENGTH", "how often to look for rows and a new champion (default: 1s)", default="1s"
    ),
    argument("--silence LENGTH", "warn after this long without data (default: three steps, or a minute)"),
    argument("--once", "score what has arrived since the last run, and end"),
    argument("--from-start", "forget where the last run stopped"),
    argument("--forget", "stop expecting this source to be watched, and end its alarms"),
    add_reading_flags,
)
def watch_command(arguments: Namespace) -> None:
    """Follow a file, a folder, a pipe or a connected source. Prints one JSON line as an alarm opens, and one as it closes.

    example:
      plantwatch watch /mnt/historian/exports
    """  # noqa: E501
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
        flags=_scoring_flags(arguments),
        on_event=_print,
        interval=interval.total_seconds(),
        silence=silence,
        **given(
            arguments, "source", "model", "notify", "table", "query", "since", "once", "cold", "from_start"
        ),
    )
    with stopping_on_signals() as stop:
        watch.run(stop)


def _scoring_flags(arguments: Namespace) -> dict[str, Any]:
    warn_if_given(arguments, ("step", "max_gap"), "a monitor keeps the time grid that it was trained on")
    return reading_flags(arguments)


def _print(event: dict[str, Any]) -> None:
    try:
        print(json.dumps(event, ensure_ascii=False), flush=True)
    except OSError as error:
        if error.errno not in DISK_FULL:
            raise
        warn("Alarms cannot be printed, since the disk of standard output is full. Scoring goes on.")
