"""List the tags of an OPC UA server, or those that are heard on an MQTT topic, with their present values.

example:
  plantwatch tags opc.tcp://plc:4840 'Line1/*'
  plantwatch tags 'mqtt://broker/plant/#' --seconds 60
"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantwatch.cli.flags import positive
from plantwatch.cli.terminal import print_table
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="an address, or a name in connections.yaml")
    add("patterns", nargs="*", metavar="PATTERN", help="a name or a path; * matches any characters")
    add(
        "--seconds",
        type=positive,
        default=10,
        metavar="N",
        help="how long to listen to a broker (default: 10)",
    )
    add("--json", action="store_true", help="print a JSON list, for programs")


def run(arguments: Namespace) -> None:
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
