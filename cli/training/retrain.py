"""Retrain once, as `plantwatch schedule` does each time: read new files, run the pipeline, apply the gate.

example:
  cp monday.csv data/raw/ && plantwatch retrain
"""

import os
from argparse import ArgumentParser, Namespace

from plantwatch.flows.runtime.prefect_server import prefect_server
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    """This command has no arguments. Its settings are under `retrain` in params.yaml."""


def run(arguments: Namespace) -> int:
    project = Project.here()
    os.chdir(project.root)
    with prefect_server(project, temporary=True) as server:
        from plantwatch.flows.retraining import retrain
        from plantwatch.flows.runtime.prefect_flush import flush

        server.wait()
        state = None
        try:
            state = retrain(str(project.root), return_state=True)
        finally:
            flush(server, state.state_details.flow_run_id if state else None)
    if state.is_completed():
        return 0
    return 2 if state.name == "Refused" else 1
