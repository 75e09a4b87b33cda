import numpy as np
import pytest

from plantwatch.models import Monitor
from tests.pump import HISTORY, pump, with_totaliser

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")


def test_a_larger_step_is_caught_and_a_smaller_one_is_not():
    readings = with_totaliser(pump(fault=False)).assign(valve=np.arange(6000) // 50 % 2)
    monitor, later = Monitor.fit(readings[:HISTORY]), readings[HISTORY:]
    steps = monitor.smallest_steps(later)
    assert set(steps.index) == set(readings) - {"valve"}
    assert not steps["blind"].any()
    assert 0.01 < steps.loc["pressure", "step"] < 0.1  # its noise is 0.02

    def share_caught(size):
        faulty = later.copy()
        stepped = np.arange(len(later)) % 150 >= 120
        faulty.loc[stepped, "pressure"] += size
        return monitor.score(faulty)["alarm"].to_numpy()[stepped].reshape(-1, 30).any(axis=1).mean()

    assert share_caught(2 * steps.loc["pressure", "step"]) >= 0.9
    assert share_caught(steps.loc["pressure", "step"] / 3) <= 0.5


def test_a_monitor_that_misses_any_step_is_blind():
    readings = pump(fault=False)
    monitor = Monitor.fit(readings[:HISTORY], prepare={"noise_floor": {"temp": 1e4}})
    assert monitor.smallest_steps(readings[HISTORY:]).query("blind").index.tolist() == ["temp"]
