"""Retrain on a schedule, until stopped. Uses the Prefect server in PREFECT_API_URL, or else starts one.

example:
  plantwatch schedule --cron "0 2 * * *"
"""

import os
from argparse import ArgumentParser, Namespace

from plantwatch.cli.flags import add_host
from plantwatch.cli.terminal import stop_on_sigterm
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
    from plantwatch.project.settings import load_settings
    from plantwatch.serving.alarm_log.database import AlarmLog
    from plantwatch.serving.notify.destinations import destinations_of
    from plantwatch.serving.notify.notifier import Notifier

    project = Project.here()
    settings = load_settings(project)
    os.chdir(project.root)
    stop_on_sigterm()
    with (
        Notifier(AlarmLog.of(project), destinations_of(project)),  # tries again between the runs
        prefect_server(project, temporary=False, port=arguments.port, host=arguments.host) as server,
    ):
        from prefect.client.schemas.schedules import CronSchedule
        from prefect.types.entrypoint import EntrypointType
        from pydantic import ValidationError
        from tzlocal import get_localzone_name

        from plantwatch.flows.retraining import fixed_split_warning, retrain

        try:
            schedule = CronSchedule(
                cron=arguments.cron, timezone=arguments.time_zone or get_localzone_name() or "UTC"
            )
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ").partition(" (")[0]
            raise PlantwatchError(f'{cause}. For two in the morning, write --cron "0 2 * * *".') from None
        server.wait()
        relay(warnings=fixed_split_warning(settings))
        log.info(
            f"Retraining {settings.registry.name} at '{schedule.cron}' ({schedule.timezone}). Prefect is at "
            f"{server.url.removesuffix('/api')}. Stop with Ctrl-C."
        )
        retrain.serve(
            name=settings.registry.name,
            schedules=[schedule],
            parameters={"folder": str(project.root)},
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
