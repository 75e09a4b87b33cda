"""Commands for a project's inputs: its exports, their checks and the incident log."""

import io
import sys
from argparse import Namespace

from plantwatch.cli.declaring import actions, add_reading_flags, argument, command, reading_flags
from plantwatch.models.core.errors import counted
from plantwatch.project.log import relay
from plantwatch.project.paths import Project


@command(argument("file FILE", "an export, or a folder of them"), add_reading_flags)
def read_command(arguments: Namespace) -> None:
    """Show how an export is read: the table as CSV on standard output, and each decision on standard error.

    example:
      plantwatch read export.csv --date-order dmy
    """
    from plantwatch.project.inputs.reader import ProjectReader
    from plantwatch.sources.csv_output import to_csv
    from plantwatch.sources.load import read_table

    reader = ProjectReader.of(Project.around(), reading_flags(arguments))
    table = read_table(arguments.file, reader.settings, reader.decisions)
    relay(table.notes, table.warnings)
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale's encoding may lack a sensor's letters
        sys.stdout.reconfigure(encoding="utf-8")
    to_csv(table, sys.stdout)


@command(argument("--relearn", "rewrite expectations.json; your edits to it are lost"))
def validate_command(arguments: Namespace) -> None:
    """Run the data checks in expectations.json on data/raw, or learn the checks again from that data.

    example:
      plantwatch validate --relearn
    """
    from plantwatch.project.inputs.raw_files import facts_of, load_raw
    from plantwatch.project.settings import load_settings
    from plantwatch.project.validation.run import validate_data, write_suite
    from plantwatch.project.validation.suite import ValidationData, learn_suite
    from plantwatch.sources.disk_arrays import spilling_into

    project = Project.here()
    settings = load_settings(project)
    with spilling_into(project.state):
        loaded = load_raw(project, settings.ingest)
    relay(warnings=loaded.warnings)
    files = facts_of(loaded)["files"]
    if arguments.relearn:
        suite = learn_suite(loaded.history, files, settings.cleaning.counters(loaded.history.sensors))
        write_suite(project, suite)
        print(f"Wrote {counted(len(suite['expectations']), 'expectation')} to {project.suite.name}.")
        return
    found = validate_data(project, ValidationData.of(loaded.history, files))
    relay(warnings=found.warnings)
    found.require_sound()
    print(found.summary)


@command(
    argument("start START", "a time in the data's zone, or a row's number where it has no times"),
    argument("end END", "inclusive"),
    argument("--note TEXT", "what happened", default=""),
)
def _add_incident(arguments: Namespace) -> None:
    """log an incident"""
    from plantwatch.project.inputs.incident_log import log_incident

    incident = log_incident(Project.here(), arguments.start, arguments.end, arguments.note)
    print(f"The log has the incident from {incident.start} to {incident.end}. The next run will use it.")


@command(actions(add=_add_incident))
def incident_command(arguments: Namespace) -> None:
    """Log an incident in data/raw/incidents.csv. No monitor is trained on it, and the gate tests on it.

    example:
      plantwatch incident add "2025-03-04 06:00" "2025-03-04 14:30" --note "valve V2 stuck"
    """
    arguments.action(arguments)
