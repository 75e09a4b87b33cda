"""What the ensemble does beyond the contract."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from plantwatch.models import Monitor, PlantwatchError
from plantwatch.models.detectors.ensemble.members import members_of
from tests.plants import assert_same_scores, small_plant

NORMAL = small_plant(4000)
LATER = small_plant(600, seed=1, start="2025-03-01")
LIGHT = {"members": ["arima", "pca", "nearest"]}


@pytest.mark.parametrize(
    ("detectors", "models", "members"),
    [
        ("cusum arima nearest beatgan pca ensemble", {}, "pca nearest arima"),
        ("cusum arima beatgan ensemble", {}, "arima beatgan"),
        ("cusum arima pca lstm ensemble", {"ensemble": {"members": ["lstm", "pca"]}}, "lstm pca"),
        ("cusum arima pca ensemble", {"ensemble": {"detector": "pca"}}, ""),
    ],
)
def test_its_members_are_detectors_of_the_project(detectors, models, members):
    assert members_of("ensemble", detectors.split(), models) == members.split()


def test_an_ensemble_of_one_scores_as_its_member():
    alone = Monitor.fit(NORMAL, "ensemble", settings={"members": ["pca"]})
    assert_same_scores(alone.score(LATER), Monitor.fit(NORMAL, "pca").score(LATER))


def test_it_keeps_a_lasting_fault_that_a_member_loses_and_shows_it_in_the_sensors_units():
    """Two gauges read one slow level, and a third sensor follows it too. One gauge gets an offset."""
    random = np.random.default_rng(0)
    level = lfilter([1], [1, -0.995], random.normal(size=4600))
    rows = pd.DataFrame(level[:, None] + random.normal(0, 0.3, (4600, 3)), columns=["a", "b", "c"])
    normal, faulty = rows[:4000], rows[4000:].copy()
    faulty.iloc[300:400, 0] += 8
    monitor = Monitor.fit(normal, "ensemble", settings=LIGHT)
    assert Monitor.fit(normal, "arima").score(faulty)["alarm"].iloc[330:400].mean() < 0.5
    assert monitor.score(faulty)["alarm"].iloc[300:400].all()
    assert monitor.top_sensors(faulty).index[0] == "a"
    np.testing.assert_allclose(monitor.residuals(faulty)["a"].iloc[300], 8, atol=2.5)


def test_a_saved_ensemble_holds_its_members_settings(tmp_path):
    variant = {"members": ["wide", "arima"], "member_settings": {"wide": {"detector": "pca", "window": 9}}}
    Monitor.fit(NORMAL, "ensemble", settings=variant).save(tmp_path / "monitor")
    loaded = Monitor.load(tmp_path / "monitor")
    assert loaded.score(LATER)["score"].isna().sum() == 8
    assert loaded.scorer.detector.settings.member_settings["wide"]["variance"] == 0.9999


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"members": ["pcb"]}, "no detector 'pcb'"),
        ({"members": []}, "at least 1 item"),
        ({"members": ["ensemble"]}, "is an ensemble itself"),
        ({"member_settings": {"lstm": {}}}, "lstm is not one of the members"),
        ({"member_settings": {"pca": {"windw": 2}}}, "member_settings.pca: there is no setting 'windw'"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(PlantwatchError, match=message):
        Monitor.fit(NORMAL, "ensemble", settings=settings)
