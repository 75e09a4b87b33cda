"""Commands that show whether the monitoring works: the console, the status and the notifications."""

import json
import time
from argparse import Namespace
from pathlib import Path

from plantwatch.cli.declaring import actions, argument, command
from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.project.paths import Project

PORT = 8000


@command(
    argument("projects PROJECT", "project folders (default: this one)", nargs="*", type=Path),
    argument(
        "--host",
        "the address to listen on (default: this machine only; any other needs PLANTWATCH_TOKEN)",
        default="127.0.0.1",
    ),
    argument("--port N", f"default: {PORT}; 0 takes any that is free", type=int, default=PORT),
    argument("--url PUBLIC_URL", "the console's address as its users reach it, for links"),
    argument("--demo", "train on a simulated plant, and watch it live; nothing is kept"),
)
def serve_command(arguments: Namespace) -> None:
    """Watch one plant or many, and serve the operators' console until stopped.

    example:
      plantwatch serve plants/*
      plantwatch serve --demo
    """
    from plantwatch.web.sharing import prepare_for_many_threads

    prepare_for_many_threads()
    from plantwatch.web.app import serve

    stop_on_sigterm()
    if arguments.demo and arguments.projects:
        raise PlantwatchError("--demo makes a project of its own. Leave out either it or the projects.")
    folders = None if arguments.demo else arguments.projects or [Project.here().root]
    serve(folders, arguments.host, arguments.port, arguments.url)


@command(argument("--json", "print JSON"))
def status_command(arguments: Namespace) -> int:
    """Show the champion, the last reading, retraining, disk use, and what is wrong. Exits with 1 if there is a problem.

    example:
      plantwatch status
      plantwatch status --json
    """
    project = Project.here()
    from plantwatch.serving.status.plant import plant_status, status_text

    status = plant_status(project)
    print(json.dumps(status.as_json(), indent=2) if arguments.json else status_text(status))
    return 0 if status.is_healthy else 1


@command(argument("urls URL", "default: those in connections.yaml", nargs="*"))
def _test(arguments: Namespace) -> None:
    """send a test message to each destination, and say what failed"""
    from plantwatch.project.settings import plant_name
    from plantwatch.serving.notify.channels.base import Parcel
    from plantwatch.serving.notify.destinations import destinations_of
    from plantwatch.serving.notify.messages import TEST
    from plantwatch.store.events import LoggedEvent, stable_id

    project, now = Project.around(), time.time()
    destinations = destinations_of(project, arguments.urls, only_urls=bool(arguments.urls))
    if not destinations:
        raise PlantwatchError(
            "There is no one to notify. Give a URL, or list some under `notify` in connections.yaml."
        )
    event = {
        "event": TEST,
        "message": "This is a test of the notifications. Nothing needs doing.",
        "id": stable_id(TEST, now),
        "plant": plant_name(project) if project else "plantwatch",
    }
    failures = 0
    for each in destinations:
        error = each.channel.attempt(Parcel([LoggedEvent(0, now, event)], console=each.console))
        print(f"{each.name}: {f'FAILED. {error}' if error else 'sent.'}", flush=True)
        failures += error is not None
    if failures:
        raise PlantwatchError(
            f"{failures} of {counted(len(destinations), 'destination')} did not get the test."
        )


@command()
def _status(_: Namespace) -> None:
    """show how many events wait for each destination, and what is failing"""
    from plantwatch.project.store import store_of
    from plantwatch.serving.notify.progress import deliveries

    project = Project.here()
    found = deliveries(store_of(project), project)
    for each in found:
        waiting = f"Waiting: {counted(each.waiting, 'event')}." if each.waiting else "Nothing waits."
        print(f"{each.name}: {each.problem or f'{waiting} {each.error}'.strip()}")
    if not found:
        print("No destination is in use. `watch` takes them from connections.yaml and from --notify.")


@command(actions(test=_test, status=_status))
def notify_command(arguments: Namespace) -> None:
    """Check that notifications arrive.

    example:
      plantwatch notify test
      plantwatch notify test "mailto://mail.example.org:25?from=plantwatch@example.org&to=shift@example.org"
      plantwatch notify status
    """
    arguments.action(arguments)
