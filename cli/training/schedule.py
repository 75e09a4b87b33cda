"""Retrain on a schedule, until stopped. Uses the Prefect server in PREFECT_API_URL, or else starts one.

example:
  plantwatch schedule --cron "0 2 * * *"
"""

import os
from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import add_host
from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.flows.runtime.addresses import names_of, warn_if_open
from plantwatch.flows.runtime.prefect_server import PREFECT_PORT, prefect_server
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log, relay
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--cron", required=True, metavar="EXPR", help="minute, hour, day, month and weekday")
    parser.add_argument(
        "--time-zone", "--timezone", metavar="ZONE", help="the schedule's zone (default: this machine's)"
    )
    parser.add_argument(
        "--port",
        "--prefect-port",
        type=int,
        metavar="PORT",
        help=f"the Prefect server's port (default: {PREFECT_PORT}, or any that is free)",
    )
    add_host(parser)


def run(arguments: Namespace) -> None:
    from plantwatch.project.machine_zone import local_time_zone
    from plantwatch.project.settings import load_settings
    from plantwatch.project.store import store_of
    from plantwatch.serving.notify.destinations import destinations_of
    from plantwatch.serving.notify.notifier import Notifier
    from plantwatch.serving.status.schedule import refuse_second_schedule, serving_schedule

    project = Project.here()
    settings = load_settings(project)
    refuse_second_schedule(project)
    warn_if_open(arguments.host)
    os.chdir(project.root)
    stop_on_sigterm()
    with (
        Notifier(store_of(project), destinations_of(project)),  # tries again between the runs
        prefect_server(project, temporary=False, port=arguments.port, host=arguments.host) as server,
    ):
        from prefect.client.schemas.schedules import CronSchedule
        from prefect.types.entrypoint import EntrypointType
        from pydantic import ValidationError

        from plantwatch.flows.deployment import claim_deployment
        from plantwatch.flows.retraining import fixed_split_warning, retrain

        try:
            schedule = CronSchedule(cron=arguments.cron, timezone=arguments.time_zone or local_time_zone())
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ").partition(" (")[0]
            raise PlantwatchError(f'{cause}. For two in the morning, write --cron "0 2 * * *".') from None
        server.wait()
        relay(warnings=fixed_split_warning(settings))
        with serving_schedule(project, schedule.cron, str(schedule.timezone)):
            name = claim_deployment(project, settings.registry.name, server.is_ours)
            log.info(
                f"Retraining {settings.registry.name} at '{schedule.cron}' ({schedule.timezone}). Prefect is at "
                f"{server.pages(names_of(arguments.host)[0])}. Stop with Ctrl-C."
            )
            retrain.serve(
                name=name,
                schedules=[schedule],
                parameters={"folder": str(project.root)},
                limit=1,
                print_starting_message=False,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
