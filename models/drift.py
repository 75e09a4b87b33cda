"""How far each sensor has moved since the fit span."""

from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.preprocessing import Preprocessing


def drift(fit: pd.DataFrame, recent: pd.DataFrame, preprocessing: Preprocessing) -> list[dict[str, Any]]:
    """Each sensor's `shift` of mean, in the fit span's standard deviations, and its ratio of `spread`.

    The largest shift comes first. Sensors with no recent readings are left out.
    """
    found = []
    for name, floor in zip(preprocessing.sensors, preprocessing.floor, strict=True):
        if recent[name].notna().any():
            before, now = (float(np.hypot(rows[name].std(ddof=0), floor)) for rows in (fit, recent))
            shift = float(recent[name].mean() - fit[name].mean()) / before
            found.append({"sensor": name, "shift": round(shift, 3), "spread": round(now / before, 3)})
    return sorted(found, key=lambda entry: -abs(entry["shift"]))
