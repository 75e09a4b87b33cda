"""What was stored with a release opens whole in every later one. The samples in tests/formats never change."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from plantwatch.models import Monitor
from tests.plants import assert_same_scores
from tests.projects import aliases_of, plant_days, plantwatch, report_of, run_stages, set_params

SAMPLES = Path(__file__).with_name("formats")


@pytest.mark.parametrize(
    "folder", sorted(SAMPLES.glob("monitor-*/*/")), ids=lambda folder: f"{folder.parent.name}-{folder.name}"
)
def test_a_saved_monitor_scores_as_it_did(folder):
    readings, scores = (
        pd.read_csv(folder.with_name(f"{name}.csv"), index_col="time", parse_dates=True)
        for name in ("readings", "scores")
    )
    expected = scores[[f"{folder.name}_score", f"{folder.name}_alarm"]].set_axis(["score", "alarm"], axis=1)
    assert_same_scores(Monitor.load(folder).score(readings), expected)


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("project-*")), ids=lambda sample: sample.name)
def test_a_project_and_its_registry_open_and_go_on(sample, tmp_path):
    root = shutil.copytree(sample, tmp_path / "plant")
    with closing(sqlite3.connect(root / "mlflow.db")) as database:
        database.executescript((root / "mlflow.sql").read_text())
    (root / ".plantwatch").mkdir(exist_ok=True)
    plant_days(0, 20)[0].to_csv(root / "data" / "raw" / "history.csv")

    assert aliases_of(root)["champion"] == ("pca", 3)
    assert "It beats cusum on 4 logged incidents" in plantwatch(root, "registry", "why", "champion")[0]
    assert "the gate made version 3 champion" in plantwatch(root, "registry", "history")[0]
    assert "2025-01-20T12:" in plantwatch(root, "detect", "data/raw/history.csv")[0]
    set_params(root, models={"pca": {"window": 2}})
    run_stages(root)
    assert "the champion on 4 logged incidents" in report_of(root, "gate")["verdicts"]["pca"]["reasons"][-1]
