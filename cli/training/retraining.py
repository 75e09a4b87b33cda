"""Commands that retrain: once, on a schedule or over the past, and the pages that show the runs."""

import os
from argparse import Namespace
from pathlib import Path

from plantwatch.cli.declaring import argument, command
from plantwatch.cli.terminal import stop_on_sigterm
from plantwatch.flows.runtime.addresses import listen, names_of, warn_if_open
from plantwatch.flows.runtime.prefect_server import PREFECT_PORT, prefect_server
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import write_json, write_text
from plantwatch.project.log import log, relay
from plantwatch.project.paths import Project

MLFLOW_PORT = 5000
HOST = argument(
    "--host",
    "the address to listen on (default: this machine only; there is no login)",
    default="127.0.0.1",
)


@command()  # its settings are under `retrain` in params.yaml
def retrain_command(arguments: Namespace) -> int:
    """Retrain once, as `plantwatch schedule` does each time: read new files, run the pipeline, apply the gate.

    example:
      cp monday.csv data/raw/ && plantwatch retrain
    """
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


@command(
    argument("--cron EXPR", "minute, hour, day, month and weekday", required=True),
    argument("--time-zone --timezone ZONE", "the schedule's zone (default: this machine's)"),
    argument(
        "--port --prefect-port PORT",
        f"the Prefect server's port (default: {PREFECT_PORT}, or any that is free)",
        type=int,
    ),
    HOST,
)
def schedule_command(arguments: Namespace) -> None:
    """Retrain on a schedule, until stopped. Uses the Prefect server in PREFECT_API_URL, or else starts one.

    example:
      plantwatch schedule --cron "0 2 * * *"
    """
    from plantwatch.project.machine_zone import local_time_zone
    from plantwatch.project.settings import load_settings
    from plantwatch.project.store import store_of
    from plantwatch.serving.notify.destinations import destinations_of
    from plantwatch.serving.notify.notifier import Notifier
    from plantwatch.serving.status.records import refuse_second_schedule, serving_schedule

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


@command(
    argument(
        "--from TIME",
        "the first training: a time, or a row's number (default: the start of the test span)",
        dest="start",
    ),
    argument(
        "--every LENGTH",
        "between retrainings: a length such as 7d, or a number of rows (default: a fifth of the rows)",
    ),
    argument("--scores FILE", "write every row's time, score, alarm and detector here"),
    argument("--verdicts", "give each alarm the verdict that the incident log calls for"),
)
def backtest_command(arguments: Namespace) -> None:
    """Replay the plant's history: what would plantwatch have reported, had it been running since then?

    Each retraining knows only the rows before it, and the incidents that had ended. The results go to
    reports/backtest.json and reports/backtest.html. The registry and the pipeline's outputs are not changed.

    example:
      plantwatch backtest --from 2025-03-01 --every 7d --scores replayed.csv
    """
    project = Project.here()
    if arguments.scores:
        _check_scores_file(arguments.scores, project)
    from plantwatch.reporting.backtest.page import render
    from plantwatch.tasks.backtest.replay import backtest

    stop_on_sigterm()
    result = backtest(project, arguments.start, arguments.every, arguments.verdicts)
    page = project.reports / "backtest.html"
    write_json(project.reports / "backtest.json", result.as_json())
    write_text(page, render(result))
    if arguments.scores:
        write_text(arguments.scores, result.served.as_csv())
    print(*result.summary(), sep="\n")
    log.info(f"The page is {page}")


def _check_scores_file(file: Path, project: Project) -> None:
    """Fail before the long replay, not after it."""
    target = file.resolve()
    if target.is_dir():
        raise PlantwatchError(f"--scores names the folder {file}. Name a file.")
    is_own = target.is_relative_to(project.root) and target.exists() and target.suffix != ".csv"
    folders = (project.root / "data", project.reports / "curves")
    if is_own or target == project.suspects or any(target.is_relative_to(each.resolve()) for each in folders):
        raise PlantwatchError(
            f"--scores would write to {file}, among the project's own files. Name another file."
        )


@command(
    argument("--mlflow-port PORT", f"default: {MLFLOW_PORT}, or any that is free", type=int),
    argument("--prefect-port PORT", f"default: {PREFECT_PORT}, or any that is free", type=int),
    HOST,
)
def ui_command(arguments: Namespace) -> None:
    """Serve MLflow's pages (versions, the gate's decisions, curves) and Prefect's (runs, logs) until stopped.

    example:
      plantwatch ui
    """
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
