"""Log an incident in data/raw/incidents.csv. No monitor is trained on it, and the gate tests on it.

example:
  plantwatch incident add "2025-03-04 06:00" "2025-03-04 14:30" --note "valve V2 stuck"
"""

from argparse import ArgumentParser, Namespace

from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    add = actions.add_parser("add", help="log an incident", description="log an incident").add_argument
    add("start", metavar="START", help="a time in the data's zone, or a row's number where it has no times")
    add("end", metavar="END", help="inclusive")
    add("--note", default="", metavar="TEXT", help="what happened")


def run(arguments: Namespace) -> None:
    from plantwatch.project.inputs.incident_log import log_incident

    incident = log_incident(Project.here(), arguments.start, arguments.end, arguments.note)
    print(f"The log has the incident from {incident.start} to {incident.end}. The next run will use it.")
