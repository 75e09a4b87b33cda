"""Tennessee Eastman and the server machines, with their layouts' own splits and default settings."""

from pathlib import Path

import pandas as pd

from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import by_group
from plantwatch.studies.harness.through_pipeline import (
    COLUMNS,
    SERVING,
    evaluated,
    outcomes,
    served_by,
    with_serving,
)

MACHINES = ("machine-1-6", "machine-1-7", "machine-2-1", "machine-3-3")


def _run(data: Path, layout: str, seed: int) -> list[Row]:
    with evaluated([data], None, {"ingest": {"layout": layout}, "seed": seed}, {}) as found:
        return [row for row, _ in outcomes(*found)]


def tep(folder: Path, seed: int) -> list[Row]:
    return _run(folder, "tep", seed)


def smd(folder: Path, seed: int, machine: str) -> list[Row]:
    return _run(folder / "train" / f"{machine}.txt", "smd", seed)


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


TEP = Study(("tep",), [{}], tep, _tep_table, seeds=3)
SMD = Study(("smd",), [{"machine": machine} for machine in MACHINES], smd, _smd_table, seeds=3)
