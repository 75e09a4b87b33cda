"""Subclasses that use release 0.1's names in ways that tests/promises/acme.py does not."""

import numpy as np

from plantwatch.models.detectors.base import OutputSpec
from plantwatch.models.detectors.classical.cusum import Cusum, CusumSettings


class Halved:
    def for_chart(self, evidence):
        return evidence / 2


class Doubled(Halved, Cusum):
    reconstructs = True

    def __init__(self, settings, sensors):
        super().__init__(settings, sensors)
        self.published_scores = ("whole",)

    @property
    def extras(self):
        return ("extra",) * self.sensors

    @property
    def memory(self):
        return super().memory + 1

    def evidence(self, values, state=None):
        found, state = super().evidence(values, state)
        return 2 * found, state


def test_old_overrides_can_call_their_parent_and_come_from_a_mixin():
    detector = Doubled(CusumSettings(), 1)
    detector.restore({"mean": np.zeros(1), "spread": np.ones(1), "level": np.ones(1)})
    assert detector.residuals(np.array([[1.5]]))[0].tolist() == [[2.0]]  # twice (1.5 - the slack of 0.5)
    assert detector.history_rows == 20_001
    assert detector.chart_inputs(np.array([4.0])) == 2


def test_old_attributes_add_to_the_inherited_output():
    detector = Doubled(CusumSettings(), 2)
    assert detector.output == OutputSpec(
        extras=("extra", "extra"),
        standardised=True,
        bounded=True,
        own_scores=("largest",),
        offline_scores=("whole",),
        reconstructs=True,
    )
    assert (Doubled.bounded, detector.published_scores, Doubled.published_scores) == (True, ("whole",), ())
