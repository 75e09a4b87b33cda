"""Dirty histories: each plant is spoilt in each way and in all at once, and F1 should stay as on the clean one.

It uses `Monitor.fit` with default settings, so every sensor's kind and every stop must be detected. No way of
spoiling adds a fault to the test rows.

`plantwatch benchmark spoilt` adds a stop, upsets, a frozen feed, glitches, codes, huge values, a counter, an angle
and absent rows to four plants of the panel, one at a time and all at once. It prints F1 beside that of the clean
history for `pca`, `crosscheck`, `cusum` and `arima`. `--plants DIR` runs it on your own plants, and `--only pca`
runs a part.
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from plantwatch.models.core.arrays import Ints, episodes
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.splits import TEST, VALIDATION, SplitSettings, split
from plantwatch.reporting.markdown import markdown_table
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from plantwatch.studies.harness.metrics import metrics_of_alarms
from plantwatch.studies.harness.panel import PanelPlant
from plantwatch.studies.harness.study import Row, Study

PLANTS = ("asd_1", "batadal", "cranfield_flow", "river_blacksmith")
DETECTORS = ("pca", "crosscheck", "cusum", "arima", "no_model")
TOLERANCE = 0.05

Spoiler = Callable[[pd.DataFrame, Ints, Generator], pd.DataFrame]
"""Takes a copy of all readings, and the numbers of the normal rows that are for fitting and calibration."""

UPSET_ROWS, CODE_ROWS, SKIPPED_EVERY = 20, 40, 25


def _stretch(rows: Ints, place: float, length: int) -> Ints:
    """`length` of the rows, from a share `place` of the way through them. The last quarter is for calibration."""
    return rows[int(place * len(rows)) :][:length]


def _analogue(readings: pd.DataFrame) -> Ints:
    return np.flatnonzero(readings.nunique() > 20)


def glitches(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """Two readings of each sensor are far out: a full 16-bit register, and a spike of 20 to 100 ranges."""
    low, high = readings.iloc[rows].quantile([0.01, 0.99]).to_numpy()
    for sensor, spike in enumerate(high + random.uniform(20, 100, len(high)) * np.maximum(high - low, 1)):
        readings.iloc[random.choice(rows, 2, replace=False), sensor] = [65535, spike]
    return readings


def huge(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    for value in (7e80, 3.4e38, -3.4e38):
        readings.iloc[random.choice(rows), random.integers(readings.shape[1])] = value
    return readings


def codes(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """All sensors read -200 for a while in the fit span, and one reads -999 in calibration."""
    readings.iloc[_stretch(rows, random.uniform(0.1, 0.2), CODE_ROWS)] = -200
    readings.iloc[_stretch(rows, 0.77, CODE_ROWS), random.choice(_analogue(readings))] = -999
    return readings


def upsets(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """In the fit span and in calibration, one sensor is off by twice its range for a short while."""
    for place in (random.uniform(0.25, 0.35), random.uniform(0.8, 0.83)):
        sensor = random.choice(_analogue(readings))
        normal_range = np.ptp(readings.iloc[rows, sensor].dropna())
        readings.iloc[_stretch(rows, place, UPSET_ROWS), sensor] += 2 * normal_range
    return readings


def stop(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """An undeclared shutdown in calibration: every sensor reads zero, the analogue ones with a little noise."""
    off, analogue = _stretch(rows, random.uniform(0.87, 0.92), len(rows) // 40), _analogue(readings)
    noise = 0.01 * readings.iloc[rows, analogue].std().to_numpy()
    readings.iloc[off] = 0
    readings.iloc[off, analogue] = noise * random.normal(size=(len(off), len(analogue)))
    return readings


def frozen(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """The feed repeats one row for a twentieth of the history."""
    stale = _stretch(rows, random.uniform(0.45, 0.6), len(rows) // 20)
    readings.iloc[stale] = readings.iloc[stale[0]].to_numpy()
    return readings


def counter(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """A further sensor: a totaliser that wraps about eight times."""
    return readings.assign(totaliser=np.cumsum(random.normal(10, 1, len(readings))) % (1.23 * len(readings)))


def angle(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """A further sensor: a wind vane that swings about north."""
    swing = pd.Series(random.normal(0, 60, len(readings))).ewm(alpha=0.1, adjust=False).mean().clip(-60, 60)
    return readings.assign(vane=swing.to_numpy() % 360)


def absent_rows(readings: pd.DataFrame, rows: Ints, random: Generator) -> pd.DataFrame:
    """Every 25th row is absent, in the test span too."""
    return readings[np.arange(len(readings)) % SKIPPED_EVERY != random.integers(1, SKIPPED_EVERY)]


# In this order, none takes its sizes from readings that an earlier one made wild.
SPOILERS: dict[str, Spoiler] = {
    spoiler.__name__.replace("_", " "): spoiler
    for spoiler in (stop, upsets, frozen, glitches, codes, huge, counter, angle, absent_rows)
}
CLEAN, ALL = "clean", "all at once"
WAYS = (CLEAN, *SPOILERS, ALL)


def spoil(readings: pd.DataFrame, rows: Ints, way: str, seed: int) -> pd.DataFrame:
    """The readings, spoilt in one of the WAYS. `rows` are the normal rows for fitting and calibration."""
    readings = readings.astype(float)
    for number, (name, spoiler) in enumerate(SPOILERS.items()):
        if way in (name, ALL):
            readings = spoiler(readings, rows, np.random.default_rng([seed, number]))
    return readings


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
    means = done.groupby(["plant", "detector", "way"], sort=False)["f1"].mean()
    f1 = means.unstack().reindex(columns=list(WAYS))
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
