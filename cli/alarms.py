"""Commands that list alarms, and answer them."""

import getpass
import json
from argparse import Namespace

from plantwatch.cli.declaring import argument, command, either, positive, together, warn_if_given
from plantwatch.cli.terminal import print_table
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.alarms import acknowledge, alarms, open_alarms, shelve

ALARM_FLAGS = together(
    argument("id ID", "the alarm's id, as `plantwatch alarms` lists it"),
    argument("--by NAME", "who says so (default: your login name)"),
)


@command(
    argument("--json", "print a JSON list, for programs"),
    argument("--open", "only the alarms that have not ended"),
    argument("--limit N", "only the newest N", type=positive),
)
def alarms_command(arguments: Namespace) -> None:
    """List the alarms that `watch` has logged, newest first.

    example:
      plantwatch alarms --open
    """
    from plantwatch.serving.verdicts.record import update_verdicts

    project = Project.here()
    update_verdicts(project)
    store = store_of(project)
    found = open_alarms(store)[: arguments.limit] if arguments.open else alarms(store, arguments.limit)
    if arguments.json:
        print(json.dumps([alarm.as_json() for alarm in found], indent=1, ensure_ascii=False))
    elif not found and arguments.open:
        log.info("No alarm is open.")
    elif not found:
        log.info("No alarm has been logged. `plantwatch watch` logs them.")
    else:
        rows = [(a.id, a.start, a.end, a.state, a.verdict, ", ".join(a.sensors), a.note) for a in found]
        print_table(["id", "start", "end", "state", "verdict", "sensors", "note"], rows)


@command(
    ALARM_FLAGS,
    either(
        argument("--shelve LENGTH", "also put it aside for this long, such as 8h"),
        argument("--unshelve", "take it off the shelf"),
    ),
)
def ack_command(arguments: Namespace) -> None:
    """Acknowledge an alarm: say that you have seen it. `plantwatch verdict` says what it was.

    example:
      plantwatch ack 3f9c2a71b0de --shelve 8h
    """
    from plantwatch.models.core.durations import positive_duration

    store, who, shelved = store_of(Project.here()), _person(arguments), ""
    if arguments.shelve is not None:
        shelve(store, arguments.id, who, positive_duration(arguments.shelve, "--shelve").total_seconds())
        shelved = f" It is shelved for {arguments.shelve}."
    elif arguments.unshelve:
        shelve(store, arguments.id, who, 0)
        shelved = " It is not shelved."
    alarm = acknowledge(store, arguments.id, who)
    print(f"Alarm {alarm.id} is acknowledged by {alarm.acknowledged_by}.{shelved}")


@command(
    ALARM_FLAGS,
    argument("verdict", "what the alarm was, or undo", choices=["fault", "false", "new-normal", "undo"]),
    argument("--note TEXT", "what happened"),
)
def verdict_command(arguments: Namespace) -> None:
    """Say what an alarm was. A later verdict replaces an earlier one.

      fault       something was wrong: log the alarm as an incident
      false       nothing was wrong: the next retraining learns this pattern as normal
      new-normal  the plant runs like this now: end the alarm, and watch the new level
      undo        take the verdict back

    example:
      plantwatch verdict 3f9c2a71b0de fault --note "valve V2 stuck"
    """
    from plantwatch.serving.verdicts.record import EFFECTS, give_verdict, undo_verdict

    project, who = Project.here(), _person(arguments)
    if arguments.verdict == "undo":
        warn_if_given(arguments, ["note"], "an alarm without a verdict has no note")
        print(f"Alarm {undo_verdict(project, arguments.id, who).id} has no verdict now.")
    else:
        alarm = give_verdict(project, arguments.id, arguments.verdict, who, arguments.note or "")
        is_unlogged = arguments.verdict == "fault" and not isinstance(alarm.start, str)
        effect = "" if is_unlogged else EFFECTS[arguments.verdict]
        print(f"Alarm {alarm.id} has the verdict {alarm.verdict}. {effect}".rstrip())


def _person(arguments: Namespace) -> str:
    """The name that --by gives, or else the login name."""
    try:
        return arguments.by or getpass.getuser()
    except (KeyError, OSError):  # in a container, a user may have no name
        return "unknown"
