"""A made-up pump, 6,000 rows at 5 minutes, and its dirty variants. The first 4,500 rows are the history."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ROWS, HISTORY, FAULT = 6000, 4500, slice(5500, 5560)


def pump(fault=True, seed=0):
    """Four sensors that follow one load. In the fault, the pressure is high by ten times its noise."""
    random = np.random.default_rng(seed)
    slow = lfilter([1], [1, -0.95], random.normal(size=ROWS))
    load = 60 + 10 * np.sin(2 * np.pi * np.arange(ROWS) / 288) + slow
    lines = {
        "flow": (0, 1, 0.5),
        "pressure": (2, 0.03, 0.02),
        "current": (10, 0.4, 0.3),
        "temp": (40, 0.2, 0.2),
    }
    readings = pd.DataFrame(
        {
            name: base + gain * load + random.normal(0, noise, ROWS)
            for name, (base, gain, noise) in lines.items()
        },
        index=pd.date_range("2024-01-01", periods=ROWS, freq="5min", name="time"),
    )
    readings.iloc[FAULT, 1] += 0.2 * fault
    return readings


def put(rows, columns, value):
    readings = pump()
    readings.iloc[rows, columns] = value
    return readings


def with_totaliser(readings, reset=4800):
    total = 1e5 + (readings["flow"] / 12).cumsum().to_numpy()
    total[reset:] -= total[reset]
    return readings.assign(total=total)


def with_stops(*stops):
    """In each stop, flow, pressure and current are zero, and the pump cools down."""
    readings = pump().assign(running=1.0)
    for start, stop in stops:
        readings.iloc[start:stop, [0, 1, 2, 4]] = 0
    readings["temp"] = 20 + (readings["temp"] - 20) * readings["running"].ewm(alpha=0.15).mean()
    return readings


def with_angles(centre, memory=0.98):
    """A nacelle that follows the wind. The fault is in the nacelle, which is off by 20 degrees."""
    random = np.random.default_rng(1)
    direction = centre + lfilter([3], [1, -memory], random.normal(size=ROWS))
    wind, nacelle = direction + random.normal(0, 2, (2, ROWS))
    nacelle[FAULT] += 20
    return pump(fault=False).assign(wind=wind % 360, nacelle=nacelle % 360)
