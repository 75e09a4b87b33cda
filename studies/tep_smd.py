"""Tennessee Eastman and the server machines, with their layouts' own splits and default settings."""

from functools import partial
from pathlib import Path

import pandas as pd

from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import by_group
from plantwatch.studies.harness.through_pipeline import (
    COLUMNS,
    SERVING,
    outcomes,
    served_by,
    trained_project,
    with_serving,
)

MACHINES = ("machine-1-6", "machine-1-7", "machine-2-1", "machine-3-3")


def run(data: Path, seed: int, layout: str) -> list[Row]:
    with trained_project([data], None, {"ingest": {"layout": layout}, "seed": seed}, {}) as found:
        return [row for row, _ in outcomes(*found)]


def smd(folder: Path, seed: int, machine: str) -> list[Row]:
    return run(folder / "train" / f"{machine}.txt", seed, "smd")


def _tep_table(results: pd.DataFrame) -> str:
    return by_group(with_serving(results), {"Detector": "detector"}, COLUMNS) + "\n" + served_by(results)


def _smd_table(results: pd.DataFrame) -> str:
    rows = with_serving(results)
    means = rows.groupby(["detector", "seed"], sort=False).mean(numeric_only=True).reset_index()
    each = rows[rows["detector"] == SERVING]
    tables = (
        by_group(means, {"Mean of the machines": "detector"}, COLUMNS),
        by_group(each, {"Served": "machine"}, COLUMNS),
    )
    return "\n".join([*tables, served_by(results)])


TEP = Study(("tep",), [{}], partial(run, layout="tep"), _tep_table, seeds=3)
SMD = Study(("smd",), [{"machine": machine} for machine in MACHINES], smd, _smd_table, seeds=3)
