"""TadGAN's and T2IVAE's experiments on single series, by overlap F1. Scores and thresholds are `as published`.

Settings were chosen on NAB's `realKnownCause` series, which neither paper tests, nor do we.
"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models import published
from plantwatch.models.core.arrays import Flags
from plantwatch.models.detectors.tadgan.detector import TadGan
from plantwatch.models.monitor import Monitor
from plantwatch.models.offline.reconstruction_errors import smoothed
from plantwatch.models.overlap import OverlapCounts, mean_f1, overlap_counts, pooled_f1
from plantwatch.models.scoring import explanations
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.reporting.markdown import markdown_table
from plantwatch.sources.layouts import nab, smap_msl
from plantwatch.sources.public.catalogue import hashes_of
from plantwatch.sources.table import Table
from plantwatch.studies.harness.metrics import ALWAYS, trivial_scores
from plantwatch.studies.harness.study import Row, Study

SUBSETS = {
    "artificialWithAnomaly": "Art",
    "realAWSCloudwatch": "AWS",
    "realAdExchange": "AdEx",
    "realTraffic": "Traffic",
    "realTweets": "Tweets",
}
SMOOTHING = 0.01  # of a series
AGGREGATED_ROWS = 5  # TadGAN's paper takes a moving mean first, and does not give its size
TRIMMED = {"trimmed_share": 0.2}  # for TadGAN, where the training rows hold the anomalies
_TADGAN = {
    "window": 100,
    "steps": 250,
    "batch_size": 16,
    "critic_width": 16,
    "critic_layers": 4,
    "score": "dtw_critic",
}
_IMAGES = {"window": 64, "image_size": 32, "steps": 200, "score": "centred"}
GROUPS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "quick": {
        "arima": ("arima", {}),
        "lstm": ("lstm", {"window": 50, "steps": 300, "batch_size": 32, "score": "smoothed"}),
        "autoencoder": ("autoencoder", {"window": 100, "score": "smoothed"}),
        "nearest": ("nearest", {"window": 100, "shapes": False, "parts": [], "score": "centred"}),
    },
    "tadgan": {"tadgan": ("tadgan", _TADGAN)},
    "t2ivae": {"t2ivae": ("t2ivae", _IMAGES)},
    "ablation": {"t2ivae, no adversarial phase": ("t2ivae", _IMAGES | {"introspective_share": 0})},
}
"""The detectors of each job, by their labels in the table."""
PUBLISHED_SUBSETS = (*SUBSETS.values(), "MSL", "SMAP")
PUBLISHED = {
    "AER": (0.750, 0.702, 0.733, 0.611, 0.606, 0.657, 0.764),
    "TadGAN": (0.667, 0.610, 0.667, 0.455, 0.605, 0.623, 0.680),
    "T2IVAE": (0.626, 0.692, 0.572, 0.595, 0.628, 0.595, 0.679),
    "ARIMA": (0.353, 0.518, 0.583, 0.571, 0.567, 0.492, 0.420),
}
"""F1 on each of PUBLISHED_SUBSETS. AER is the best pipeline on Orion's leaderboard."""


def _fitted(detector: str, settings: dict[str, Any], training: pd.DataFrame, seed: int) -> Monitor:
    return Monitor.fit(
        training,
        detector,
        preset="quick",
        seed=seed,
        settings=settings,
        prepare={"clean": False, "recentre": False},  # the protocol scores each series as it is
        chart={"changed_after": 0, "follow": False},
        calibration=max(0.1, 150 / len(training)),
    )


def _flags(label: str, monitor: Monitor, test: pd.DataFrame) -> dict[str, Flags]:
    """Return the alarms of each of the monitor's scores, by its paper's threshold rule."""
    model = monitor.scorer.detector
    if isinstance(model, TadGan):
        variants = model.variants(explanations.scaled(monitor.scorer, test), model.output.offline_scores)
        return {f"{label}, {name}": published.windowed(scores) for name, scores in variants.items()}
    if monitor.detector == "arima":
        return {label: published.windowed(smoothed(monitor.score(test)["score"].to_numpy(), SMOOTHING))}
    scores = monitor.look_back(test).to_numpy()
    if monitor.detector != "t2ivae":
        return {label: published.windowed(scores)}
    # A small network's score is noisy, and so far above zero that pruning, which measures from zero, never acts.
    ours = {label: published.pruned(smoothed(scores, SMOOTHING) - scores.mean())}
    return ours | ({"t2ivae, the paper's rule": published.pruned(scores)} if label == "t2ivae" else {})


def _alarms(training: pd.DataFrame, test: pd.DataFrame, group: str, seed: int) -> Iterator[tuple[str, Flags]]:
    trimmed = TRIMMED if group == "tadgan" and training is test else {}
    if group == "tadgan":
        training, test = (
            part.rolling(AGGREGATED_ROWS, center=True, min_periods=1).mean() for part in (training, test)
        )
    for label, (detector, settings) in GROUPS[group].items():
        if detector != "nearest" or training is not test:  # every window would be its own nearest
            yield from _flags(label, _fitted(detector, settings | trimmed, training, seed), test).items()
    for name, scores in trivial_scores(len(test), seed).items() if group == "quick" else ():
        yield name, scores > (0 if name == ALWAYS else 0.99)


def _rows(subset: str, test: Table, alarms: Iterator[tuple[str, Flags]]) -> list[Row]:
    assert test.labels is not None
    faulty = test.labels.to_numpy() == INCIDENT
    return [
        {"subset": subset, "detector": name, **asdict(overlap_counts(alarm, faulty))}
        for name, alarm in alarms
    ]


def nab_series(folder: Path, seed: int, series: str, group: str) -> list[Row]:
    """Run one NAB series. Detectors train on the series that they are tested on, as in both papers."""
    file = next(folder.glob(f"data/*/{series}.csv"))
    table = nab.read_series(file)
    readings = table.readings.reset_index(drop=True)
    return _rows(SUBSETS[file.parent.name], table, _alarms(readings, readings, group, seed))


def nasa_series(folder: Path, seed: int, series: str, group: str) -> list[Row]:
    training, test = (smap_msl.read_channel(folder / part / f"{series}.npy") for part in ("train", "test"))
    craft = smap_msl.read_channels(folder / smap_msl.ANOMALIES)[series].spacecraft
    return _rows(craft, test, _alarms(training.readings, test.readings, group, seed))


def _table(results: pd.DataFrame) -> str:
    subsets, lines = sorted(set(results["subset"])), []
    for name, found in results.groupby("detector", sort=False):
        each = [f"{pooled_f1(_counts(found[found['subset'] == subset])):.2f}" for subset in subsets]
        lines.append([name, *each, f"{pooled_f1(_counts(found)):.2f}", f"{mean_f1(_counts(found)):.2f}"])
    for name, f1 in PUBLISHED.items():
        each = [f"{f1[PUBLISHED_SUBSETS.index(subset)]:.2f}" for subset in subsets]
        lines.append([f"*{name}, published*", *each, "", ""])
    head = [f"{results['series'].nunique()} series", *subsets, "Pooled", "Mean of series"]
    return markdown_table(head, lines)


def _counts(rows: pd.DataFrame) -> list[OverlapCounts]:
    counts = rows[["true_positives", "false_positives", "false_negatives"]].to_numpy(dtype=np.int64)
    return [OverlapCounts(*row) for row in counts.tolist()]


def _cases(data: str, folders: set[str], groups: Iterable[str]) -> list[Row]:
    paths = [path for path in map(PurePosixPath, hashes_of(data)) if path.parent.name in folders]
    names = [path.stem for path in paths if path.stem != "T-10"]  # which has no labels
    return [{"series": name, "group": group} for group in groups for name in names]


NAB = Study(("nab",), _cases("nab", set(SUBSETS), GROUPS), nab_series, _table)
NASA = Study(("smap_msl",), _cases("smap_msl", {"test"}, ("quick", "tadgan", "t2ivae")), nasa_series, _table)
