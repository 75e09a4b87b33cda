"""Commands for a project's inputs: exports, connected sources, the data checks and the incident log."""

import io
import json
import sys
from argparse import Namespace
from pathlib import Path

from plantwatch.cli.declaring import (
    actions,
    add_reading_flags,
    argument,
    command,
    positive,
    reading_flags,
    source_flags,
)
from plantwatch.cli.terminal import print_table, stopping_on_signals
from plantwatch.models.core.errors import PlantwatchError, counted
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
    from plantwatch.project.validation.run import validate_data
    from plantwatch.project.validation.suite import ValidationData, learn_suite
    from plantwatch.sources.disk_arrays import spilling_into

    project = Project.here()
    settings = load_settings(project)
    with spilling_into(project.state):
        loaded = load_raw(project, settings.ingest)
    relay(warnings=loaded.warnings)
    files = facts_of(loaded)["files"]
    if arguments.relearn:
        count = learn_suite(project, loaded.history, files, settings.cleaning)
        print(f"Wrote {counted(count, 'expectation')} to {project.suite.name}.")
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


@command(
    argument("source SOURCE", "an address, or a name in connections.yaml"),
    argument("patterns PATTERN", "a name or a path; * matches any characters", nargs="*"),
    argument("--seconds N", "how long to listen to a broker (default: 10)", type=positive, default=10),
    argument("--json", "print a JSON list, for programs"),
)
def tags_command(arguments: Namespace) -> None:
    """List the tags of an OPC UA server, or those that are heard on an MQTT topic, with their present values.

    example:
      plantwatch tags opc.tcp://plc:4840 'Line1/*'
      plantwatch tags 'mqtt://broker/plant/#' --seconds 60
    """
    from plantwatch.serving.collecting.connection import MQTT, OPCUA, resolve
    from plantwatch.sources.live.drivers import importing_drivers

    connection = resolve(Project.around() or Project(Path.cwd()), arguments.source)
    given = connection.url, connection.options, connection.folder, arguments.patterns
    with importing_drivers():
        if connection.kind == OPCUA:
            from plantwatch.sources.live.opcua import source as server

            tags = server.list_tags(*given)
        elif connection.kind == MQTT:
            from plantwatch.sources.live.mqtt import source as broker

            tags = broker.list_tags(*given, arguments.seconds)
        else:
            raise PlantwatchError(f"{connection.name} is a database. `plantwatch collect` reads its columns.")
    if arguments.json:
        print(json.dumps([tag._asdict() for tag in tags], indent=1, ensure_ascii=False))
    else:
        columns = tags[0]._fields if connection.kind == OPCUA else tags[0]._fields[:2]
        print_table(columns, [tag[: len(columns)] for tag in tags])


@command(
    argument("source SOURCE", "opc.tcp://..., mqtt://..., a database's URL, or a name in connections.yaml"),
    source_flags("read the source's history from this time (default: after the project's readings)"),
    argument("--once", "keep what has arrived since the last run, and end"),
    argument("--forget", "stop expecting this source to be collected"),
)
def collect_command(arguments: Namespace) -> None:
    """Keep a source's readings in data/raw, where retraining finds them. Outside a project, start a history for `init`.

    example:
      plantwatch collect postgresql://reader@historian/plant --table readings --since 2025-01-01 --once
    """
    from plantwatch.project.inputs.raw_files import shortest
    from plantwatch.project.store import store_of
    from plantwatch.serving.collecting.connection import resolve
    from plantwatch.serving.watching.loop import collect, forget

    if arguments.forget:
        forget(store_of(Project.here()), arguments.source, is_collector=True)
        return
    project = Project.around()
    place = project or Project(Path.cwd())
    connection = resolve(place, arguments.source, arguments.table, arguments.query)
    with stopping_on_signals() as stop:
        done = collect(project, connection, arguments.since, arguments.once, stop)
    skipped = f" Skipped {counted(done.skipped, 'message')}." if done.skipped else ""
    print(f"Stored {counted(done.stored, 'new reading')} in {shortest(place.raw)}.{skipped}")
    if project is None and done.readings.files:
        print("To make a project of them: plantwatch init . --data data/raw")
