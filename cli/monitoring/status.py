"""Show the champion, the last reading, retraining, disk use, and what is wrong. Exits with 1 if there is a problem.

example:
  plantwatch status
  plantwatch status --json
"""

import json
from argparse import ArgumentParser, Namespace

from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: Namespace) -> int:
    project = Project.here()
    from plantwatch.serving.status.plant import plant_status
    from plantwatch.serving.status.text import status_text

    status = plant_status(project)
    print(json.dumps(status.as_json(), indent=2) if arguments.json else status_text(status))
    return 0 if status.is_healthy else 1
