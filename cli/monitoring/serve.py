"""Watch one plant or many, and serve the operators' console until stopped.

example:
  plantwatch serve plants/*
  plantwatch serve --demo
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project
from plantwatch.web.sharing import prepare_for_many_threads

PORT = 8000


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("projects", nargs="*", type=Path, metavar="PROJECT", help="project folders (default: this one)")
    add(
        "--host",
        default="127.0.0.1",
        help="the address to listen on (default: this machine only; any other needs PLANTWATCH_TOKEN)",
    )
    add("--port", type=int, default=PORT, metavar="N", help=f"default: {PORT}; 0 takes any that is free")
    add("--url", metavar="PUBLIC_URL", help="the console's address as its users reach it, for links")
    add("--demo", action="store_true", help="train on a simulated plant, and watch it live; nothing is kept")


def run(arguments: Namespace) -> None:
    prepare_for_many_threads()
    from plantwatch.web.server import serve

    stop_on_sigterm()
    if arguments.demo and arguments.projects:
        raise PlantwatchError("--demo makes a project of its own. Leave out either it or the projects.")
    folders = None if arguments.demo else arguments.projects or [Project.here().root]
    serve(folders, arguments.host, arguments.port, arguments.url)
