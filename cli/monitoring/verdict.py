"""Say what an alarm was. A later verdict replaces an earlier one.

  fault       something was wrong: log the alarm as an incident
  false       nothing was wrong: the next retraining learns this pattern as normal
  new-normal  the plant runs like this now: end the alarm, and watch the new level
  undo        take the verdict back

example:
  plantwatch verdict 3f9c2a71b0de fault --note "valve V2 stuck"
"""

from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import add_alarm_flags, person, warn_if_given
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add_alarm_flags(parser)
    parser.add_argument(
        "verdict", choices=["fault", "false", "new-normal", "undo"], help="what the alarm was, or undo"
    )
    parser.add_argument("--note", metavar="TEXT", help="what happened")


def run(arguments: Namespace) -> None:
    from plantwatch.serving.verdicts.record import EFFECTS, give_verdict, undo_verdict

    project, who = Project.here(), person(arguments)
    if arguments.verdict == "undo":
        warn_if_given(arguments, ["note"], "an alarm without a verdict has no note")
        print(f"Alarm {undo_verdict(project, arguments.id, who).id} has no verdict now.")
    else:
        alarm = give_verdict(project, arguments.id, arguments.verdict, who, arguments.note or "")
        is_unlogged = arguments.verdict == "fault" and not isinstance(alarm.start, str)
        effect = "" if is_unlogged else EFFECTS[arguments.verdict]
        print(f"Alarm {alarm.id} has the verdict {alarm.verdict}. {effect}".rstrip())
