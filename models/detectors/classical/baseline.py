"""What the baselines share: a statistic per sensor, of which the largest is the score."""

from typing import TypeVar

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import Detector, DetectorSettings


class BaselineSettings(DetectorSettings):
    score: str = "largest"
    """`largest`: the sensor that is furthest out."""


B = TypeVar("B", bound=BaselineSettings)


class Baseline(Detector[B]):
    """Its evidence is in each sensor's own in-control level, not in scaled readings."""

    standardised = True
    own_scores = ("largest",)

    def own_score(self, evidence: Floats) -> Floats:
        return np.abs(evidence).max(axis=1)
