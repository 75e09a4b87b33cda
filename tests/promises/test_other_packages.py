"""Detectors of another package, joined by a real entry point in a process of their own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchError, detectors
from plantwatch.models.detectors.classical.no_model import NoModel
from tests.plants import assert_same_scores, small_plant
from tests.projects import command


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    (site / "acme-1.dist-info").mkdir()
    (site / "acme-1.dist-info" / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (site / "acme-1.dist-info" / "entry_points.txt").write_text(
        "[plantwatch.detectors]\nsteady = acme:Steady\nstep = acme:Step\ntiny = acme:Tiny\n"
    )
    shutil.copy(Path(__file__).with_name("acme.py"), site)
    small_plant().to_csv(site / "normal.csv")
    frame = small_plant(80, seed=1, start="2025-02-01")
    frame.iloc[60, 0] += 200
    frame.to_csv(site / "new.csv")
    said = command(site, "python", "-W", "ignore", "-c", "import acme; acme.main()", site)
    return json.loads(said.splitlines()[-1])


@pytest.mark.parametrize(("case", "warm_up"), [("steady", 3), ("largest", 3), ("step", 1), ("tiny", 3)])
def test_a_detector_is_fitted_saved_loaded_and_streamed(seen, case, warm_up):
    scores = pd.DataFrame(seen[case]["scores"])
    assert np.flatnonzero(scores["score"].isna()).tolist() == list(range(warm_up))
    assert scores["alarm"][60]
    assert_same_scores(pd.DataFrame(seen[case]["streamed"]), scores)


def test_hooks_and_class_attributes_take_effect(seen):
    assert seen["classes"] == ["Steady", "Step", "Tiny"]
    assert {"own_score", "prepare_scoring"} <= set(seen["called"])
    assert {"error", "held_out"} <= set(seen["losses"])
    assert seen["looked_back"] == 77
    assert seen["reconstructions"] == [[4, 4], [4, 4]]
    assert seen["latents"] == [77, 2]
    np.testing.assert_allclose(seen["step_spread"], 1, atol=0.1)  # standardised, so not in the sensors' units


class OldAttribute(NoModel):
    standardised = True


class OldMethod(NoModel):
    def for_chart(self, residuals):
        return 2 * residuals


class OldInstanceAttribute(NoModel):
    def __init__(self, settings, sensors):
        super().__init__(settings, sensors)
        self.bounded, self.memory = True, []


class ForBothReleases(NoModel):
    memory = history_rows = 5


@pytest.mark.parametrize(
    ("kind", "name"),
    [("OldAttribute", "standardised"), ("OldMethod", "for_chart"), ("OldInstanceAttribute", "bounded")],
)
def test_a_name_that_is_no_longer_read_is_refused_at_fitting_and_at_loading(
    kind, name, monkeypatch, tmp_path
):
    places = {"own": f"{__name__}:ForBothReleases"}
    monkeypatch.setattr(detectors, "_from_entry_points", lambda: places)
    Monitor.fit(small_plant(), "own", fpr=0.1).save(tmp_path)
    places["own"] = f"{__name__}:{kind}"
    for use in (lambda: Monitor.fit(small_plant(), "own"), lambda: Monitor.load(tmp_path)):
        with pytest.raises(PlantwatchError, match=f"defines {name}, which .*CHANGELOG.md"):
            use()
