"""The base class of CUSUM and ARIMA: one statistic per sensor, of which the largest is the score."""

from typing import TypeVar

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import Detector, DetectorSettings, OutputSpec


class BaselineSettings(DetectorSettings):
    score: str = "largest"
    """`largest`: the largest absolute statistic of any sensor."""


B = TypeVar("B", bound=BaselineSettings)


class Baseline(Detector[B]):
    """A univariate control chart per sensor. Each residual is divided by its sensor's in-control size."""

    output = OutputSpec(standardised=True, own_scores=("largest",))

    def own_score(self, residuals: Floats) -> Floats:
        return np.abs(residuals).max(axis=1)
