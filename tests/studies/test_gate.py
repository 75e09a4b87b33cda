"""A small, seeded run of `plantwatch benchmark gate`."""

import pytest

from plantwatch.studies.gate import pass_rates


@pytest.mark.parametrize("scenario", ["random scores", "loosened baseline", "meaningless labels"])
def test_the_gate_seldom_promotes_what_has_no_merit(scenario):
    (rates,) = pass_rates(scenario, incidents=3, seed=0, runs=30)
    assert rates["proven"] <= rates["likely"] <= 2 / 30


def test_the_gate_mostly_promotes_a_better_monitor():
    (rates,) = pass_rates("better monitors", incidents=3, seed=0, runs=15)
    assert rates["likely"] >= rates["proven"] >= 0.7
