"""List the alarms that `watch` has logged, newest first.

example:
  plantwatch alarms --open
"""

import json
from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import positive
from plantwatch.cli.terminal import print_table
from plantwatch.project.log import log
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print a JSON list, for programs")
    add("--open", action="store_true", help="only the alarms that have not ended")
    add("--limit", type=positive, metavar="N", help="only the newest N")


def run(arguments: Namespace) -> None:
    from plantwatch.project.store import store_of
    from plantwatch.serving.verdicts.record import update_verdicts
    from plantwatch.store.alarms import alarms, open_alarms

    project = Project.here()
    update_verdicts(project)
    store = store_of(project)
    found = open_alarms(store)[: arguments.limit] if arguments.open else alarms(store, arguments.limit)
    if arguments.json:
        print(json.dumps([alarm.as_json() for alarm in found], indent=1, ensure_ascii=False))
    elif not found:
        log.info(
            "No alarm is open."
            if arguments.open
            else "No alarm has been logged. `plantwatch watch` logs them."
        )
    else:
        rows = [(a.id, a.start, a.end, a.state, a.verdict, ", ".join(a.sensors), a.note) for a in found]
        print_table(["id", "start", "end", "state", "verdict", "sensors", "note"], rows)
