"""Replay the plant's history: what would plantwatch have reported, had it been running since then?

Each retraining knows only the rows before it, and the incidents that had ended. The results go to
reports/backtest.json and reports/backtest.html. The registry and the pipeline's outputs are not changed.

example:
  plantwatch backtest --from 2025-03-01 --every 7d --scores replayed.csv
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import write_json, write_text
from plantwatch.project.log import log
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from",
        dest="start",
        metavar="TIME",
        help="the first training: a time, or a row's number (default: the start of the test span)",
    )
    add(
        "--every",
        metavar="LENGTH",
        help="between retrainings: a length such as 7d, or a number of rows (default: a fifth of the rows)",
    )
    add("--scores", type=Path, metavar="FILE", help="write every row's time, score, alarm and detector here")
    add("--verdicts", action="store_true", help="give each alarm the verdict that the incident log calls for")


def run(arguments: Namespace) -> None:
    project = Project.here()
    if arguments.scores:
        _check_scores_file(arguments.scores, project)
    from plantwatch.reporting.backtest.page import render
    from plantwatch.tasks.backtest.replay import backtest

    stop_on_sigterm()
    result = backtest(project, arguments.start, arguments.every, arguments.verdicts)
    page = project.reports / "backtest.html"
    write_json(project.reports / "backtest.json", result.as_json())
    write_text(page, render(result))
    if arguments.scores:
        write_text(arguments.scores, result.served.as_csv())
    print(*result.summary(), sep="\n")
    log.info(f"The page is {page}")


def _check_scores_file(file: Path, project: Project) -> None:
    """Fail before the long replay, not after it."""
    target = file.resolve()
    if target.is_dir():
        raise PlantwatchError(f"--scores names the folder {file}. Name a file.")
    is_own = target.is_relative_to(project.root) and target.exists() and target.suffix != ".csv"
    folders = (project.root / "data", project.reports / "curves")
    if is_own or target == project.suspects or any(target.is_relative_to(each.resolve()) for each in folders):
        raise PlantwatchError(
            f"--scores would write to {file}, among the project's own files. Name another file."
        )
