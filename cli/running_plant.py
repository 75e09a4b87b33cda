"""`simulate --serve` and `simulate --publish`: runs the plant, and says what to do with it."""

import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import timedelta
from pathlib import Path

from plantwatch.cli.terminal import stopping_on_signals
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import write_text
from plantwatch.models.core.secrets import hide, reveal
from plantwatch.sources.incidents import Incident, write_incidents
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.drivers import importing_drivers
from plantwatch.sources.simulated.paced import PacedPlant, Row
from plantwatch.sources.simulated.water import STEP

INCIDENTS, READINGS = "simulated-incidents.csv", "simulated-readings.csv"
MAIL = "mailto://MAIL_SERVER?from=plantwatch@example.org&to=YOUR_ADDRESS"


def run_plant(plant: PacedPlant, url: str, is_served: bool, folder: Path, rows: int | None) -> None:
    """Serve or publish at `url` until a signal comes, or `rows` rows are sent. `folder` gets the incident log."""
    flag, form = ("--serve", "opc.tcp://HOST:PORT") if is_served else ("--publish", "mqtt://HOST:PORT/TOPIC")
    address = Address.parse(reveal(url, Path(), in_url=True), form)
    if is_served != (address.scheme == "opc.tcp"):
        raise PlantwatchError(f"{flag} takes an address of the form {form}.")
    with stopping_on_signals() as stop, _output(plant, address, stop.wait) as send:
        write_incidents(folder / INCIDENTS, plant.incidents)
        if not is_served:  # a broker keeps no history
            readings = plant.history.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
            write_text(folder / READINGS, readings)
        print(_introduction(plant, hide(url), is_served, folder), flush=True)
        for number, row in enumerate(plant.rows(stop.wait), 1):
            if row.begins:
                write_incidents(folder / INCIDENTS, plant.incidents)
                print(f"Now: {_described(row.begins)}", flush=True)
            send(row)
            if number == rows:
                break


def _output(
    plant: PacedPlant, address: Address, pause: Callable[[float], bool]
) -> AbstractContextManager[Callable[[Row], None]]:
    with importing_drivers():
        if address.scheme != "opc.tcp":
            from plantwatch.sources.simulated.mqtt_output import mqtt_output

            return mqtt_output(address, pause)
        from plantwatch.sources.simulated.opcua_output import opcua_output
    if not address.is_loopback:
        warn(f"Whoever can reach {address} can read the simulated plant: it has no login.")
    return opcua_output(address, plant.history)


def _introduction(plant: PacedPlant, url: str, is_served: bool, folder: Path) -> str:
    times, source = plant.history.index, shlex.quote(url)
    commands = [
        f"cd {shlex.quote(str(folder.resolve()))}",
        *([f"plantwatch collect {source} --once"] if is_served else []),
        f"plantwatch init . --data {'data/raw' if is_served else READINGS} --incidents {INCIDENTS} --preset quick",
        "dvc repro",
        f"plantwatch watch {source} --notify '{MAIL}'",
    ]
    faults = [
        f"in {_length(round(seconds))}: {_described(incident)}" for seconds, incident in plant.coming()[:4]
    ]
    return "\n".join(
        [
            f"{'Serving' if is_served else 'Publishing'} a simulated water plant at {url}. Ctrl-C stops it.",
            f"Its history has {counted(len(times), 'row')}, from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}. A new "
            f"row, for the plant's next {format_duration(STEP)}, comes every {_length(STEP.seconds / plant.speed)}.",
            "\nIn another terminal:",
            *(f"  {command}" for command in commands),
            "\nThe next faults:" if faults else "\nNo faults will come.",
            *(f"  {fault}" for fault in faults),
        ]
    )


def _described(incident: Incident) -> str:
    return f"{incident.start:%Y-%m-%d %H:%M} to {incident.end:%H:%M} UTC. {incident.note}."


def _length(seconds: float) -> str:
    return format_duration(timedelta(seconds=min(seconds, 1e12)))
