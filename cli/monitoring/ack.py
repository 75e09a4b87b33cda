"""Acknowledge an alarm: say that you have seen it. `plantwatch verdict` says what it was.

example:
  plantwatch ack 3f9c2a71b0de --shelve 8h
"""

from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import add_alarm_flags, person
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add_alarm_flags(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--shelve", metavar="LENGTH", help="also put it aside for this long, such as 8h")
    add("--unshelve", action="store_true", help="take it off the shelf")


def run(arguments: Namespace) -> None:
    from plantwatch.models.core.durations import positive_duration
    from plantwatch.project.store import store_of
    from plantwatch.store.alarms import acknowledge, shelve

    store, who, shelved = store_of(Project.here()), person(arguments), ""
    if arguments.shelve is not None:
        shelve(store, arguments.id, who, positive_duration(arguments.shelve, "--shelve").total_seconds())
        shelved = f" It is shelved for {arguments.shelve}."
    elif arguments.unshelve:
        shelve(store, arguments.id, who, 0)
        shelved = " It is not shelved."
    alarm = acknowledge(store, arguments.id, who)
    print(f"Alarm {alarm.id} is acknowledged by {alarm.acknowledged_by}.{shelved}")
