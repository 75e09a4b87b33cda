"""BATADAL: fit on the normal year, validate on the second file, test on the third.

As by default, thresholds come from the year's last quarter and from the second file's normal rows.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.detectors import BASELINES, NETWORKS
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.splits import TEST
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from plantwatch.studies.harness.metrics import metrics_of_alarms
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import by_group
from plantwatch.studies.harness.through_pipeline import (
    COLUMNS,
    outcomes,
    served_by,
    trained_project,
    with_serving,
)

STARTS = {"validation": "2016-07-04", "test": "2017-01-04"}
# From the organisers' tables (Taormina et al. 2018): each attack's first hour, its hours, and the devices involved.
ATTACKS = [
    ("2016-09-13 23", 50, "T7 PU10 PU11"),
    ("2016-09-26 11", 24, "T7 PU10 PU11"),
    ("2016-10-09 09", 60, "T1 PU1 PU2"),
    ("2016-10-29 19", 94, "T1 PU1 PU2"),
    ("2016-11-26 17", 60, "T4 PU7"),
    ("2016-12-06 07", 94, "T4 PU7"),
    ("2016-12-14 15", 110, "T4 PU7"),
    ("2017-01-16 09", 70, "T3 PU4 PU5"),
    ("2017-01-30 08", 65, "T2 V2"),
    ("2017-02-09 03", 31, "PU3"),
    ("2017-02-12 01", 31, "PU3"),
    ("2017-02-24 05", 100, "T2 V2"),
    ("2017-03-10 14", 80, "T7 PU10 PU11"),
    ("2017-03-25 20", 30, "T4 T6"),
]
PUBLISHED = [
    ("the competition's winner, with a hydraulic model", "0.970"),
    ("its best from data alone", "0.949"),
]


def attacks() -> pd.DataFrame:
    first, hours, devices = zip(*ATTACKS, strict=True)
    starts = pd.to_datetime(list(first), format="%Y-%m-%d %H")
    return pd.DataFrame(
        {"start": starts, "end": starts + pd.to_timedelta(np.array(hours) - 1, "h"), "note": devices}
    )


def read_file(folder: Path, name: str) -> tuple[pd.DataFrame, Flags]:
    """Return the readings of one BATADAL file, and which rows are under attack."""
    readings = load([folder / f"BATADAL_{name}.csv"], IngestSettings()).history.readings
    during = [
        readings.index.to_series().between(attack.start, attack.end) for attack in attacks().itertuples()
    ]
    return readings, np.any(during, axis=0)


def competition_score(alarm: Flags, attacked: Flags) -> float:
    """S: the mean of how early attacks are found, and of the true-positive and true-negative rates."""
    delays = [
        alarm[rows].argmax() / (rows.stop - rows.start) if alarm[rows].any() else 1.0
        for rows in episodes(attacked)
    ]
    found = metrics_of_alarms(alarm, attacked)
    return float(1 - np.mean(delays) + (found["recall"] + 1 - found["fpr"]) / 2) / 2


def _devices_named(project: Project, results: Results, detector: str) -> int:
    """Count the test attacks in which a sensor of an attacked device is among the three largest contributions."""
    data, monitor = results.data, Monitor.load(project.output("threshold", detector))
    test = data.stored.take(data.spans == TEST).readings
    contributions = monitor.explain(test).mul(monitor.score(test)["score"], axis=0)
    named = 0
    for attack in attacks().query(f"start > '{STARTS['test']}'").itertuples():
        top = contributions.loc[attack.start : attack.end].sum().nlargest(3).index
        named += any(sensor.partition("_")[2] in attack.note.split() for sensor in top)
    return named


def run(folder: Path, seed: int, detectors: str | None = None) -> list[Row]:
    choices: dict[str, Any] = {"seed": seed}
    if detectors:
        choices["detectors"] = [*BASELINES, *detectors.split("+")]
    with TemporaryDirectory() as scratch:
        log = Path(scratch) / "incidents.csv"
        attacks().to_csv(log, index=False)
        files = sorted(folder.glob("BATADAL_*.csv"))
        with trained_project(files, log, choices, STARTS) as (project, results):
            attacked = results.data.truth("untouched", TEST).faulty
            return [
                row
                | {"s": competition_score(alarm, attacked)}
                | ({"devices": _devices_named(project, results, row["detector"])} if "serves" in row else {})
                for row, alarm in outcomes(project, results)
                if not detectors or row["detector"] not in BASELINES
            ]


_COLUMNS = COLUMNS | {
    "S": ("s", ".3f"),
    "Device named, of 7": ("devices", ".2g"),
    "F1 on validation": ("validation_f1", ".2f"),
}


def _table(results: pd.DataFrame) -> str:
    published = [[f"*{who}*", "", "", "", "", score, "", ""] for who, score in PUBLISHED]
    table = by_group(with_serving(results), {"Detector": "detector"}, _COLUMNS, published)
    return f"{table}\n{served_by(results)}"


def _every_table(results: pd.DataFrame) -> str:
    results = results.sort_values("serves", key=pd.isna, kind="stable")  # those of no skill go last
    passed = results.groupby("detector")["passed"].transform("mean")
    columns = _COLUMNS | {"Runs that pass": ("passed", ".0%")}
    return by_group(results.assign(passed=passed), {"Detector": "detector"}, columns)


DEFAULTS = Study(("batadal",), [{}], run, _table, seeds=3)
EVERY_DETECTOR = Study(
    ("batadal",),
    [{"detectors": "+".join(NETWORKS[first : first + 3])} for first in range(0, len(NETWORKS), 3)],
    run,
    _every_table,
    seeds=3,
)
