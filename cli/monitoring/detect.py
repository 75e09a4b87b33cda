"""Find alarms in new exports. They go to standard output as CSV, unless -o names a file.

Files are read with the decisions that were made at training. Where they continue the project's data, the monitor
warms up on the rows before them, so even a file that is shorter than a window gets its alarms.

example:
  plantwatch detect today.csv -o alarms.csv --scores scores.csv --report today.html
"""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from plantwatch.cli.flags import add_model_flags, add_reading_flags, scoring_flags
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.core.files import write_text
from plantwatch.project.log import log, relay
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", type=Path, nargs="+", metavar="PATH", help="exports, or folders of them")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write the alarms here: start, end, peak_score, sensors",
    )
    add("--scores", type=Path, metavar="FILE", help="write every row's time, score, alarm and state here")
    add(
        "--report",
        type=Path,
        nargs="?",
        const=Path("report.html"),
        metavar="FILE",
        help="write a web page about the alarms (default: report.html)",
    )
    add_model_flags(parser)
    add_reading_flags(parser)


def run(arguments: Namespace) -> None:
    import numpy as np

    from plantwatch.project.inputs.reader import ProjectReader
    from plantwatch.reporting.csv_output import alarms_csv, scores_csv
    from plantwatch.reporting.progress import progress_on
    from plantwatch.serving.detect import detect
    from plantwatch.serving.monitor_choice import choose_monitor
    from plantwatch.serving.reading import known_rows, load_for
    from plantwatch.serving.verdicts.in_service import with_latest_verdicts

    project, flags = Project.around(), scoring_flags(arguments)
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
