"""`plantwatch serve --demo`: a temporary project of the simulated water plant, and a live feed for it."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from plantwatch.models.detectors import BASELINES
from plantwatch.project.init.scaffold import make_project
from plantwatch.project.log import log, logging_to
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.registry import aliases
from plantwatch.registry.connection import Registry
from plantwatch.registry.versions import find, holders
from plantwatch.sources.simulated.csv_output import TIME_FORMAT
from plantwatch.sources.simulated.water import DEFAULT_DAYS, STEP, simulate_plant
from plantwatch.store.watchers import heartbeats
from plantwatch.tasks.run_in_process import run_stages

NAME = "waterworks"
CANDIDATES = ("pca", "nearest")
ROW_SECONDS = 2
CALM_ROWS = 12
"""The live rows before the first fault."""
DAYS_AT_ONCE = 30


@contextmanager
def demo_plant() -> Iterator[Path]:
    """Yield a trained project whose source gains a row every `ROW_SECONDS`. It is deleted afterwards."""
    with TemporaryDirectory(prefix="plantwatch-demo-") as folder:
        log.info(f"Training on {DEFAULT_DAYS} simulated days. This takes about half a minute.")
        project = train_demo(Path(folder))
        log.info(f"The project is in {project.root}, until you stop the demo. A fault comes within a minute.")
        stop = threading.Event()
        feed = threading.Thread(target=_feed, args=(project, stop), daemon=True)
        feed.start()
        try:
            yield project.root
        finally:
            stop.set()
            feed.join()


def train_demo(parent: Path) -> Project:
    """A project with a champion, and with the gate's choice waiting as challenger."""
    readings, incidents = simulate_plant(DEFAULT_DAYS)
    readings.to_csv(parent / "history.csv")
    incidents.to_csv(parent / "incidents.csv", index=False)
    choices = {"preset": "quick", "detectors": [*BASELINES, *CANDIDATES]}
    project = Project((parent / NAME).resolve())
    with logging_to(logging.NullHandler()), warnings.catch_warnings(action="ignore"):
        make_project(project.root, [parent / "history.csv"], parent / "incidents.csv", choices, {})
        project.params.write_text(project.params.read_text().replace("approval: auto  ", "approval: manual"))
        list(run_stages(project))
    registry = Registry(project.root, NAME)
    challenger = holders(registry).get("challenger")
    other = next(name for name in CANDIDATES if not challenger or name != challenger.detector)
    why = "Put in service, so that the gate's choice has a champion to be compared with."
    aliases.move(registry, {"champion": find(registry, other)}, "the demo", why)
    project.connections.write_text("sources:\n  simulator: {path: live.csv}\n")
    return project


def _feed(project: Project, stop: threading.Event) -> None:
    """Append the days that follow the history. The rows until shortly before the first fault come at once."""
    paced_from: pd.Timestamp | None = None
    with (project.root / "live.csv").open("a") as live:
        for day in count(DEFAULT_DAYS, DAYS_AT_ONCE):
            readings, incidents = simulate_plant(DAYS_AT_ONCE, day)
            header, *lines = readings.to_csv(date_format=TIME_FORMAT).splitlines()
            if paced_from is None:
                paced_from = incidents["start"].iloc[0] - CALM_ROWS * STEP
                print(header, file=live)
            for time, line in zip(readings.index, lines, strict=True):
                if stop.wait(ROW_SECONDS if time > paced_from else 0):
                    return
                print(line, file=live, flush=time >= paced_from)
                # On a slow machine, the first fault would otherwise be over before anyone saw it.
                while time == paced_from and not any(each.rows for each in heartbeats(store_of(project))):
                    if stop.wait(ROW_SECONDS):
                        return
