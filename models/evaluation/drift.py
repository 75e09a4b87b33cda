"""Drift: the change in each sensor's mean and standard deviation since the fit span."""

import numpy as np
import pandas as pd

from plantwatch.models.core.records import Record
from plantwatch.models.preprocessing.preprocessor import Preprocessor


class SensorDrift(Record):
    sensor: str
    shift: float
    """The change of the mean, in standard deviations of the fit span."""
    spread: float
    """The recent standard deviation divided by that of the fit span."""


def drift(fit: pd.DataFrame | None, recent: pd.DataFrame, preprocessing: Preprocessor) -> list[SensorDrift]:
    """Compare `recent` readings with those of the fit span. The largest shift comes first.

    Sensors with no recent readings are left out. Without `fit`, the standard deviations come from `preprocessing`;
    those are too small for a sensor that was often missing.
    """
    names, floor = list(preprocessing.sensors), preprocessing.floor
    if fit is None:
        before = np.sqrt(np.diag(np.linalg.inv(preprocessing.precision)))
    else:
        before = np.hypot(fit[names].std(ddof=0), floor)
    shift, spread = (
        (recent[names].mean() - preprocessing.mean) / before,
        np.hypot(recent[names].std(ddof=0), floor) / before,
    )
    found = [
        SensorDrift(sensor=name, shift=round(float(shift[name]), 3), spread=round(float(spread[name]), 3))
        for name in shift.dropna().index
    ]
    return sorted(found, key=lambda entry: -abs(entry.shift))
