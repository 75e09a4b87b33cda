"""Write simulations as CSV files that a project can read."""

from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.errors import PlantwatchError, counted, suggest
from plantwatch.models.core.files import write_text
from plantwatch.sources.incidents import Incident, read_incidents, write_incidents
from plantwatch.sources.simulated.processes import PROCESSES
from plantwatch.sources.simulated.water import DEFAULT_DAYS, START, simulate_plant

TIME_FORMAT = "%Y-%m-%dT%H:%M:%S"


def save_days(
    folder: Path, days: int | None, first_day: int | None, options: dict[str, Any], may_begin: bool
) -> str:
    """Write one file of the water plant's days, and add their incidents to the folder's log."""
    earlier = sorted(folder.glob("readings-????-??-??.csv"))
    if not (earlier or may_begin) and any(folder.glob("*")):
        raise PlantwatchError(
            f"{folder} holds the data of another plant. Name a folder for the files with -o."
        )
    if first_day is None:
        first_day = _day_after(earlier[-1]) if earlier else 0
    days = days if days is not None else 1 if first_day else DEFAULT_DAYS
    readings, log = simulate_plant(days, first_day, **options)
    file = folder / f"readings-{readings.index[0]:%Y-%m-%d}.csv"
    text = readings.to_csv(date_format=TIME_FORMAT, lineterminator="\n")
    if file.exists() and file.read_text(encoding="utf-8") != text:
        raise PlantwatchError(
            f"{file} exists, with other readings. Remove it, or name another folder with -o."
        )

    log_file = folder / "incidents.csv"
    known = read_incidents(log_file) if log_file.exists() else []
    new = [Incident(*row) for row in log[["start", "end", "note"]].itertuples(index=False)]
    write_incidents(log_file, dict.fromkeys([*known, *new]))
    write_text(file, text)
    return f"Wrote {counted(days, 'day')} to {file}, and {counted(len(new), 'incident')} to {log_file}."


def _day_after(file: Path) -> int:
    try:
        return (pd.Timestamp(file.read_text(encoding="utf-8").split()[-1].partition(",")[0]) - START).days + 1
    except (ValueError, IndexError, TypeError):
        raise PlantwatchError(f"{file} does not end in a simulated row. Give --first-day.") from None


def save_process(folder: Path, name: str, options: dict[str, Any]) -> str:
    if name not in PROCESSES:
        raise PlantwatchError(f"There is no process '{name}'. {suggest(name, PROCESSES)}")
    readings, labels = PROCESSES[name](**options)
    file = folder / f"{name}.csv"
    write_text(file, readings.assign(anomaly=labels).to_csv(index=False, lineterminator="\n"))
    return (
        f"Wrote {counted(len(readings), 'row')} to {file}; {int(labels.sum()):,} are labelled as anomalies."
    )
