"""Dirty histories: each plant is spoilt in each way and in all at once, and F1 should stay as on the clean one.

It uses `Monitor.fit` with default settings, so every sensor's kind and every stop must be detected.

`plantwatch benchmark spoilt` adds a stop, upsets, a frozen feed, glitches, codes, huge values, a counter, an angle
and absent rows to four plants of the panel, one at a time and all at once. It prints F1 beside that of the clean
history for `pca`, `crosscheck`, `cusum` and `arima`. `--plants DIR` runs it on your own plants, and `--only pca`
runs a part.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import episodes
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.splits import TEST, VALIDATION, SplitSettings, split
from plantwatch.reporting.markdown import markdown_table
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from plantwatch.studies.harness.metrics import metrics_of_alarms
from plantwatch.studies.harness.panel import PanelPlant
from plantwatch.studies.harness.spoiling import CLEAN, WAYS, spoil
from plantwatch.studies.harness.study import Row, Study

PLANTS = ("asd_1", "batadal", "cranfield_flow", "river_blacksmith")
DETECTORS = ("pca", "crosscheck", "cusum", "arima", "no_model")
TOLERANCE = 0.05


@lru_cache(maxsize=1)
def _read(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A plant's readings, and each row's span and whether it lies in an incident."""
    files = PanelPlant.read(folder)
    history = load(files.readings, IngestSettings(), incidents=files.incidents).history
    marks = {"span": split(history, SplitSettings.parse(files.starts)), "faulty": history.labels == INCIDENT}
    return history.readings, pd.DataFrame(marks, index=history.readings.index)


def run(
    panel: Path, keep: Path | None, seed: int, plant: str, detector: str, way: str, **_: str
) -> list[Row]:
    clean, marks = _read(panel / plant)
    readings = spoil(clean, np.flatnonzero((marks["span"] < VALIDATION) & ~marks["faulty"]), way, seed)
    span, faulty = (column.to_numpy() for _, column in marks.loc[readings.index].items())
    normal, validation = (
        [readings.iloc[rows] for rows in episodes(wanted & ~faulty)]
        for wanted in (span < VALIDATION, span == VALIDATION)
    )
    monitor = Monitor.fit(normal, detector, seed=seed, validation=validation or None)
    later = span >= VALIDATION  # validation warms the monitor up
    alarm = monitor.score(readings[later])["alarm"].to_numpy()[span[later] == TEST]
    return [metrics_of_alarms(alarm, faulty[span == TEST])]


def table(results: pd.DataFrame) -> str:
    """F1 on the test span. A figure further than TOLERANCE from the clean one is bold."""
    done = results.reindex(columns=["plant", "detector", "way", "f1"])
    f1 = (
        done.groupby(["plant", "detector", "way"], sort=False)["f1"]
        .mean()
        .unstack()
        .reindex(columns=list(WAYS))
    )
    changes = f1.drop(columns=CLEAN).sub(f1[CLEAN], axis=0)

    def cell(value: float, clean: float) -> str:
        if np.isnan(value):
            return "not run"
        return f"**{value:.2f}**" if abs(value - clean) > TOLERANCE else f"{value:.2f}"

    rows = [[*names, *(cell(value, row[CLEAN]) for value in row)] for names, row in f1.iterrows()]
    lower, higher = (int((sign * changes > TOLERANCE).sum().sum()) for sign in (-1, 1))
    return (
        f"{markdown_table(['Plant', 'Detector', *WAYS], rows)}\nOf {changes.count().sum()} spoilt runs, {lower} have "
        f"an F1 more than {TOLERANCE} below the clean run's, and {higher} more than that above it.\n"
    )


CASES = [{"detector": detector, "way": way} for detector in DETECTORS for way in WAYS]
SPOILT = Study((), CASES, run, table, plants=PLANTS)
