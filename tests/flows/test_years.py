"""Retraining after retraining on the simulated water plant."""

import numpy as np
import pytest

from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.serving.new_data import review_arrivals
from tests.projects import plantwatch, report_of, run_stages

pytestmark = pytest.mark.slow


def retrain(root, *flags):
    """Three more days arrive, and are taken up as a scheduled run does."""
    plantwatch(root, "simulate", "--days", 3, *flags)
    arrivals = review_arrivals(Project(root), load_settings(Project(root)))
    run_stages(root, until="promote")
    return arrivals, report_of(root, "gate")


def test_a_steady_plant_keeps_its_rate_and_its_champion_and_a_changed_one_gets_another(tmp_path):
    plantwatch(tmp_path, "simulate", "-o", "exports")
    plantwatch(tmp_path, "init", "plant", "--data", "exports", "--detectors", "pca")
    root = tmp_path / "plant"
    run_stages(root, until="promote")

    served, fresh, promotions = [], [], 0
    for _ in range(20):
        arrivals, gate = retrain(root)
        assert not arrivals.has_changed
        served.append(arrivals.alarm_rate)
        fresh.append(report_of(root, "metrics")["pca"]["fpr"])
        promotions += bool(gate["promoted"])
    print(np.round(served, 3), np.round(fresh, 3), promotions)
    # The plant wanders, and every monitor's rate with it. Creep would show as fresh monitors alarming more
    # than the old champion does on the same rows: a test span is the last four arrivals.
    excess = np.array(fresh[3:]) - np.convolve(served, np.full(4, 1 / 4), "valid")
    assert excess[-7:].mean() < 0.005
    assert max(np.mean(served), np.mean(fresh)) < 0.035
    assert promotions <= 3
    assert len((root / "suspects.csv").read_text().splitlines()) > 20

    old = gate["aliases"]["champion"]
    history = [retrain(root, "--changed-from", 120) for _ in range(16)]
    print([(round(arrivals.alarm_rate, 3), gate["aliases"]["champion"]) for arrivals, gate in history])
    assert history[0][0].has_changed
    assert history[-1][1]["aliases"]["champion"] > old
    assert np.mean([arrivals.alarm_rate for arrivals, _ in history[-2:]]) < 0.06
