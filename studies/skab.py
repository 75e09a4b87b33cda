"""SKAB by its own protocol: a monitor for each experiment, from its first 400 rows; counts pooled over the rest."""

from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.detectors import NO_MODEL
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.project.settings import ProjectSettings
from plantwatch.sources.load import read_table
from plantwatch.sources.settings import IngestSettings
from plantwatch.studies.harness.metrics import metrics_of_alarms, metrics_of_scores, trivial_rows
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import ALARM_COLUMNS, by_group

TRAINING_ROWS = 400
CURVE = (0.17, 0.05, 0.01)


def run(folder: Path, seed: int, detector: str) -> list[Row]:
    scores, labels = [], []
    for file in sorted(
        file for part in ("valve1", "valve2", "other") for file in folder.glob(f"data/{part}/*.csv")
    ):
        table = read_table(file, IngestSettings())
        assert table.labels is not None
        labels.append(table.labels.to_numpy()[TRAINING_ROWS:] == INCIDENT)
        if detector != "trivial":
            scores.append(_relative_scores(table.readings.reset_index(drop=True), detector, seed))
    faulty = np.concatenate(labels)
    if detector == "trivial":
        return trivial_rows(faulty, seed, lambda each, _: _metrics(each / 0.99, faulty))
    return [{"detector": detector, **_metrics(np.concatenate(scores), faulty)}]


def _relative_scores(readings: pd.DataFrame, detector: str, seed: int) -> Floats:
    """Return scores divided by their threshold, so that all experiments can share one curve."""
    monitor = Monitor.fit(readings[:TRAINING_ROWS], detector, seed=seed)
    return np.nan_to_num(monitor.score(readings)["score"].to_numpy()[TRAINING_ROWS:]) / monitor.threshold


def _metrics(scores: Floats, faulty: Flags) -> Row:
    points = {f"f1_at_{rate}": scores > np.quantile(scores[~faulty], 1 - rate) for rate in CURVE}
    curve = {key: metrics_of_alarms(alarm, faulty)["f1"] for key, alarm in points.items() if alarm.any()}
    return metrics_of_alarms(scores > 1, faulty) | {"auc": metrics_of_scores(scores, faulty)["auc"]} | curve


def _table(results: pd.DataFrame) -> str:
    columns = ALARM_COLUMNS | {f"F1 where the rate is {rate:.0%}": (f"f1_at_{rate}", ".2f") for rate in CURVE}
    published = [["*the leaderboard's best*", "0.78", "13.6%", "", "", "", ""]]
    return by_group(results, {"Detector": "detector"}, columns, published)


SKAB = Study(
    ("skab",),
    [{"detector": name} for name in (*ProjectSettings().detectors, NO_MODEL, "trivial")],
    run,
    _table,
    seeds=3,
)
