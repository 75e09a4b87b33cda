"""Maru's experiments (2023), on TEP and BATADAL in place of SWaT: swapped rows, and TDAD against STDAD."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models import published
from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.monitor import Monitor
from plantwatch.sources.layouts.tep import read_run
from plantwatch.sources.simulated.processes import swap_rows
from plantwatch.studies.batadal import read_file
from plantwatch.studies.harness.metrics import (
    ALWAYS,
    metrics_of_alarms,
    metrics_of_scores,
    rescored,
    trivial_rows,
    trivial_scores,
)
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import ALARM_COLUMNS, by_group

WINDOW, SHARE = 12, 0.2
SWAP_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "marugan, own score": ("marugan", {"window": WINDOW, "steps": 800, "score": "paper"}),
    "marugan": ("marugan", {"steps": 800}),
    "lstm, own score": ("lstm", {"steps": 800, "window": WINDOW, "score": "paper"}),
    "pca": ("pca", {}),
}
WEIGHTS, WINDOWS = (0, 0.1, 0.3, 0.5, 0.9, 1), (10, 40, 100)
ATTENTION_SETTINGS = {"steps": 400, "batch_size": 16, "score": "paper"}


def swapped(batadal: Path, tep: Path, seed: int, data: str) -> list[Row]:
    """A fifth of the windows of unseen normal rows exchange half of their rows. The top fifth is called anomalous."""
    if data == "TEP":
        normal, later = (read_run(tep / name).readings for name in ("d00.dat", "d00_te.dat"))
    else:
        year = read_file(batadal, "dataset03")[0].reset_index(drop=True)
        normal, later = year[:-2400], year[-2400:]
    test, labels = swap_rows(later, SHARE, WINDOW, seed=seed)
    faulty = labels.to_numpy()[::WINDOW] == 1
    windows = {}
    for label, (detector, settings) in SWAP_SETTINGS.items():
        monitor = Monitor.fit(normal, detector, seed=seed, settings=settings, chart={"memory": 1})
        scores = np.nan_to_num(monitor.score(test)["score"].to_numpy()).reshape(-1, WINDOW)
        # MARU-GAN's own score is that of the whole window that ends in a row.
        windows[label] = scores[:, -1] if label == "marugan, own score" else scores.mean(axis=1)
    windows |= trivial_scores(len(faulty), seed)
    alarms = {name: published.top(scores, SHARE) | (name == ALWAYS) for name, scores in windows.items()}
    return [
        {"detector": name, "f1": metrics_of_alarms(alarm, faulty)["f1"]} for name, alarm in alarms.items()
    ]


def attention(folder: Path, seed: int, detector: str, window: int) -> list[Row]:
    """Fit on BATADAL's normal year, and test the thesis's own score on its validation file."""
    (year, _), (test, attacked) = (read_file(folder, name) for name in ("dataset03", "dataset04"))

    def metrics(scores: Floats, alarm: Flags) -> Row:
        return metrics_of_alarms(alarm, attacked) | metrics_of_scores(scores, attacked)

    if detector == "trivial":
        return trivial_rows(attacked, seed, lambda scores, _: metrics(scores, scores > 0.99))
    monitor = Monitor.fit(year, detector, seed=seed, settings=ATTENTION_SETTINGS | {"window": window})
    monitors = {monitor.scorer.detector.settings.score_weight: monitor}
    if (detector, window) == ("tdad", WINDOWS[0]):
        monitors = {
            weight: rescored(monitor, year[-len(year) // 4 :], score_weight=weight) for weight in WEIGHTS
        }
    found = {weight: each.score(test) for weight, each in monitors.items()}
    return [
        {"weight": weight, **metrics(scores["score"].to_numpy(), scores["alarm"].to_numpy())}
        for weight, scores in found.items()
    ]


def _swapped_table(results: pd.DataFrame) -> str:
    f1 = {data: results["f1"].where(results["data"] == data) for data in ("BATADAL", "TEP")}
    columns = {f"F1 on {data}": (data, ".2f") for data in f1}
    paper = ["*MARU-GAN, published: 0.62 on SWaT*", "", ""]
    return by_group(results.assign(**f1), {"Detector": "detector"}, columns, [paper])


def _attention_table(results: pd.DataFrame) -> str:
    shown = results.assign(window=results["window"].replace(0, ""), weight=results["weight"].fillna(""))
    return by_group(shown, {"Detector": "detector", "Window": "window", "Weight α": "weight"}, ALARM_COLUMNS)


SWAPPED = Study(("batadal", "tep"), [{"data": "BATADAL"}, {"data": "TEP"}], swapped, _swapped_table)
ATTENTION = Study(
    ("batadal",),
    [
        *({"detector": detector, "window": window} for window in WINDOWS for detector in ("tdad", "stdad")),
        {"detector": "trivial", "window": 0},
    ],
    attention,
    _attention_table,
)
