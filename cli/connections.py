"""Commands that look at a connected source, and keep its readings."""

import json
from argparse import Namespace
from pathlib import Path

from plantwatch.cli.declaring import argument, command, positive, source_flags
from plantwatch.cli.terminal import print_table, stopping_on_signals
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.project.paths import Project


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
