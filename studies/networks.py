"""The papers' networks on a few plants of the panel: alone, and as a further member of the ensemble."""

from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.detectors import NETWORKS, NO_MODEL
from plantwatch.models.detectors.ensemble.members import ENSEMBLE, USUAL_MEMBERS
from plantwatch.project.settings import ProjectSettings
from plantwatch.reporting.markdown import markdown_table
from plantwatch.studies.harness.panel import PanelPlant
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.through_pipeline import Seconds, trained_project
from plantwatch.studies.plants import detector_rows

PLANTS = ("asd_1", "batadal", "river_blacksmith")
"""A server, a water network and a river, all of them development plants."""
PER_JOB = 4
JOINED = "ensemble_with_"


def run(panel: Path, _keep: Path | None, seed: int, plant: str, networks: str, **_: str) -> list[Row]:
    """Run the default detectors and `networks`, which are joined by `+`, each with its default settings."""
    files, names = PanelPlant.read(panel / plant), networks.split("+")
    joined = {JOINED + name: {"detector": ENSEMBLE, "members": [*USUAL_MEMBERS, name]} for name in names}
    detectors = [*ProjectSettings().detectors, *names, *joined]
    choices: dict[str, Any] = {"seed": seed, "detectors": detectors, "models": joined}
    seconds: Seconds = {}
    with trained_project(files.readings, files.incidents, choices, files.starts, seconds=seconds) as trained:
        return [
            row
            | {f"{stage}_seconds": seconds.get(f"{stage}@{row['detector']}") for stage in ("train", "score")}
            for row in detector_rows(*trained)
        ]


def table(results: pd.DataFrame) -> str:
    """Means over the plants. A detector that failed on a plant counts there as finding nothing."""
    columns = ["f1", "fpr", "train_seconds", "score_seconds"]
    ran = results.reindex(columns=["plant", "detector", *columns]).dropna(subset="detector").fillna({"f1": 0})
    by_plant = ran.groupby(["detector", "plant"], sort=False)[columns].mean()
    means, plants = by_plant.groupby("detector", sort=False).mean(), list(ran["plant"].unique())

    def line(name: str) -> list[str]:
        own, joined = by_plant.loc[name].reindex(plants), JOINED + name
        return [
            f"`{name}`",
            *(f"{f1:.2f}" for f1 in own["f1"]),
            f"{own['f1'].mean():.2f}",
            f"{own['fpr'].max():.1%}",
            f"{means['f1'][joined] - means['f1'][ENSEMBLE]:+.3f}" if joined in means.index else "",
            *("" if name == NO_MODEL else f"{means[column][name]:.0f}" for column in columns[2:]),
        ]

    names = sorted((name for name in means.index if not name.startswith(JOINED)), key=NO_MODEL.__ne__)
    head = ["F1", *plants, "Mean", "Worst rate", "Adds to `ensemble`", "Training, s", "Scoring, s"]
    return markdown_table(head, [line(name) for name in names])


CASES = [
    {"networks": "+".join(NETWORKS[first : first + PER_JOB])} for first in range(0, len(NETWORKS), PER_JOB)
]
NETWORKS_ON_PLANTS = Study((), CASES, run, table, plants=PLANTS)
