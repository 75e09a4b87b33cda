"""How far each sensor has moved since the fit span."""

from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.preprocessing.preprocessor import Preprocessor


def drift(
    fit: pd.DataFrame | None, recent: pd.DataFrame, preprocessing: Preprocessor
) -> list[dict[str, Any]]:
    """Each sensor's `shift` of mean, in the fit span's standard deviations, and its ratio of `spread`.

    The largest shift comes first. Sensors with no recent readings are left out. Without `fit`, its spread is the one
    that the preprocessing keeps, which is too small for a sensor that was often missing.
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
        {"sensor": name, "shift": round(float(shift[name]), 3), "spread": round(float(spread[name]), 3)}
        for name in shift.dropna().index
    ]
    return sorted(found, key=lambda entry: -abs(entry["shift"]))
