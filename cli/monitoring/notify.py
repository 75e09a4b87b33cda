"""Check that notifications arrive.

example:
  plantwatch notify test
  plantwatch notify test "mailto://mail.example.org:25?from=plantwatch@example.org&to=shift@example.org"
  plantwatch notify status
"""

import time
from argparse import ArgumentParser, Namespace

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    test = actions.add_parser("test", help=_test.__doc__, description=_test.__doc__)
    test.add_argument("urls", nargs="*", metavar="URL", help="default: those in connections.yaml")
    test.set_defaults(action=_test)
    actions.add_parser("status", help=_status.__doc__, description=_status.__doc__).set_defaults(
        action=_status
    )


def run(arguments: Namespace) -> None:
    arguments.action(arguments)


def _test(arguments: Namespace) -> None:
    """send a test message to each destination, and say what failed"""
    from plantwatch.project.settings import plant_name
    from plantwatch.serving.notify.channels.base import Parcel, attempt
    from plantwatch.serving.notify.destinations import destinations_of
    from plantwatch.serving.notify.kinds import TEST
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
        error = attempt(each.channel, Parcel([LoggedEvent(0, now, event)], console=each.console))
        print(f"{each.name}: {f'FAILED. {error}' if error else 'sent.'}", flush=True)
        failures += error is not None
    if failures:
        raise PlantwatchError(
            f"{failures} of {counted(len(destinations), 'destination')} did not get the test."
        )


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
