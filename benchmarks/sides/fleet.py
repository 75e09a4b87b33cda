"""Many copies of one trained plant, each with a long alarm log and a file of live rows."""

import os
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.sides.plant import exports
from plantwatch.project.init.scaffold import make_project
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.registry import aliases
from plantwatch.registry.connection import Registry
from plantwatch.registry.versions import find
from plantwatch.store.alarms import LoggedAlarm, save_alarm
from plantwatch.store.database import Store
from plantwatch.store.events import CLOSE, OPEN, insert_event
from plantwatch.store.rows import ScoredRows, save_rows
from plantwatch.tasks.run_in_process import run_stages

HISTORY_ROWS, LIVE_ROWS, BACKLOG_ROWS = 20_000, 10_000, 100
ALARM_ROWS, QUIET_ROWS = 20, 180
DETAILED_ALARMS = 10  # only the newest keep their rows, which the log looks up by key


def readings(sensors: int, step: int) -> pd.DataFrame:
    """The history, and after it the live rows. There is a row every `step` seconds."""
    rows = pd.concat(exports(HISTORY_ROWS + LIVE_ROWS, sensors))
    return rows.set_axis(pd.date_range("2025-01-01", periods=len(rows), freq=f"{step}s", name="time"))


def train(root: Path, rows: pd.DataFrame, alarms: int) -> None:
    """The default detectors. The largest, `ensemble`, serves, and `pca` waits for approval."""
    rows[:HISTORY_ROWS].to_parquet(history := root.with_name("history.parquet"))
    make_project(root, [history], None, {}, {})
    project, registry = Project(root), Registry(root, root.name)
    list(run_stages(project))
    targets = {"champion": find(registry, "ensemble"), "challenger": find(registry, "pca")}
    aliases.move(registry, targets, "the benchmark", "So that the promotions page has something to compare.")
    project.connections.write_text("sources: {live: {path: live.csv}}\n")
    _fill_log(store_of(project), rows, alarms)


def _fill_log(store: Store, rows: pd.DataFrame, alarms: int) -> None:
    """Alarms from before the history, with the ids "0" (the newest), "1" and so on. One in ten has a verdict."""
    random, step = np.random.default_rng(0), rows.index[1] - rows.index[0]
    with store.writing() as database:
        for number in reversed(range(alarms)):
            first = rows.index[0] - (number + 1) * (ALARM_ROWS + QUIET_ROWS) * step
            last, sensors = first + ALARM_ROWS * step, random.choice(rows.columns, 4, replace=False).tolist()
            span = (first.isoformat(), last.isoformat(), first.value, last.value)
            shares = dict(zip(sensors, (0.6, 0.2, 0.1, 0.1), strict=True))
            alarm = LoggedAlarm(str(number), "earlier", *span, 2.0, 1.0, sensors, shares, 1, "pca", 0.0, 1.0)
            if number % 10 == 5:
                alarm = replace(alarm, verdict="false", verdict_time=1.0, verdict_by="night shift")
            save_alarm(database, alarm)
            for kind in (OPEN, CLOSE):
                insert_event(database, {"event": kind, **alarm.as_json()})
            if number < DETAILED_ALARMS:
                times = pd.date_range(first - 60 * step, last + 30 * step, freq=step).as_unit("ns")
                values, ones = rows[: len(times)].to_numpy(), np.ones(len(times))
                shown, states = [each.isoformat() for each in times], [""] * len(times)
                around = ScoredRows(
                    times.asi8, shown, ones, ones, ones > 1, states, tuple(rows), values, values + 1
                )
                save_rows(database, "earlier", around, step.value)


def copy(trained: Path, root: Path) -> Path:
    """A plant of its own, named as its folder. Files that nothing changes are hard links."""

    def link_or_copy(source: str, target: str) -> None:
        is_fixed = Path(source).relative_to(trained).parts[0] in ("data", "mlruns", "reports")
        (os.link if is_fixed else shutil.copy)(source, target)

    shutil.copytree(trained, root, ignore=shutil.ignore_patterns(".git", ".dvc"), copy_function=link_or_copy)
    params = Project(root).params
    params.write_text(params.read_text().replace(f"name: {trained.name}", f"name: {root.name}"))
    Registry(root, trained.name).client.rename_registered_model(trained.name, root.name)
    find(Registry(root, root.name), "champion")  # the first look-up in a copied project imports MLflow
    return root


def feed(roots: list[Path], rows: pd.DataFrame, step: int, stop: threading.Event) -> None:
    """Append a row to each plant's live.csv every `step` seconds, the plants in turn, until `stop` is set."""
    header, *lines = rows[HISTORY_ROWS:].to_csv().splitlines(keepends=True)
    for root in roots:
        (root / "live.csv").write_text("".join([header, *lines[:BACKLOG_ROWS]]))
    due = time.monotonic()
    for line in lines[BACKLOG_ROWS:]:
        for root in roots:
            due += step / len(roots)
            if stop.wait(max(0, due - time.monotonic())):
                return
            with (root / "live.csv").open("a") as file:
                file.write(line)
