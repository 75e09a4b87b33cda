"""Serve MLflow's pages (versions, the gate's decisions, curves) and Prefect's (runs, logs) until stopped.

example:
  plantwatch ui
"""

import os
from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import add_host
from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.flows.runtime.addresses import listen, names_of, warn_if_open
from plantwatch.flows.runtime.prefect_server import PREFECT_PORT, prefect_server
from plantwatch.project.paths import Project

MLFLOW_PORT = 5000


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--mlflow-port", type=int, metavar="PORT", help=f"default: {MLFLOW_PORT}, or any that is free"
    )
    parser.add_argument(
        "--prefect-port", type=int, metavar="PORT", help=f"default: {PREFECT_PORT}, or any that is free"
    )
    add_host(parser)


def run(arguments: Namespace) -> None:
    from plantwatch.project.settings import load_settings

    project = Project.here()
    name = load_settings(project).registry.name
    hosts = names_of(arguments.host)
    warn_if_open(arguments.host)
    stop_on_sigterm()
    with (
        listen(arguments.host, arguments.mlflow_port, MLFLOW_PORT) as listener,
        prefect_server(project, temporary=False, port=arguments.prefect_port, host=arguments.host) as prefect,
    ):
        from plantwatch.registry.connection import Registry
        from plantwatch.registry.mlflow_ui import serve_pages

        def announce() -> None:
            prefect.wait()
            own = f"http://{hosts[0]}:{listener.getsockname()[1]}"
            theirs = os.environ.get("MLFLOW_TRACKING_URI", "")
            print(f"MLflow   {theirs if theirs.startswith('http') else own}/#/models/{name}")
            print(f"Prefect  {prefect.pages(hosts[0])}\nStop with Ctrl-C.", flush=True)

        serve_pages(Registry(project.root, name), listener, announce, hosts)
