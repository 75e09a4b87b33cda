"""What the baselines share: a statistic per sensor, of which the largest is the score."""

from typing import TypeVar

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import Detector, DetectorSettings, OutputSpec


class BaselineSettings(DetectorSettings):
    score: str = "largest"
    """`largest`: the sensor that is furthest out."""


B = TypeVar("B", bound=BaselineSettings)


class Baseline(Detector[B]):
    """Its residuals is in each sensor's own in-control level, not in scaled readings."""

    output = OutputSpec(standardised=True, own_scores=("largest",))

    def own_score(self, residuals: Floats) -> Floats:
        return np.abs(residuals).max(axis=1)
