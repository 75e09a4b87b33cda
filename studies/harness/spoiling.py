"""Ways in which real histories are dirty, applied to a clean one. None adds a fault to the test rows."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Ints

Spoiler = Callable[[pd.DataFrame, Ints, np.random.Generator], pd.DataFrame]
"""Takes a copy of all readings, and the numbers of the normal rows that are for fitting and calibration."""

UPSET_ROWS, CODE_ROWS, SKIPPED_EVERY = 20, 40, 25


def _stretch(rows: Ints, place: float, length: int) -> Ints:
    """`length` of the rows, from a share `place` of the way through them. The last quarter is for calibration."""
    return rows[int(place * len(rows)) :][:length]


def _analogue(readings: pd.DataFrame) -> Ints:
    return np.flatnonzero(readings.nunique() > 20)


def glitches(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """Two readings of each sensor are far out: a full 16-bit register, and a spike of 20 to 100 ranges."""
    low, high = readings.iloc[rows].quantile([0.01, 0.99]).to_numpy()
    for sensor, spike in enumerate(high + random.uniform(20, 100, len(high)) * np.maximum(high - low, 1)):
        readings.iloc[random.choice(rows, 2, replace=False), sensor] = [65535, spike]
    return readings


def huge(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    for value in (7e80, 3.4e38, -3.4e38):
        readings.iloc[random.choice(rows), random.integers(readings.shape[1])] = value
    return readings


def codes(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """All sensors read -200 for a while in the fit span, and one reads -999 in calibration."""
    readings.iloc[_stretch(rows, random.uniform(0.1, 0.2), CODE_ROWS)] = -200
    readings.iloc[_stretch(rows, 0.77, CODE_ROWS), random.choice(_analogue(readings))] = -999
    return readings


def upsets(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """In the fit span and in calibration, one sensor is off by twice its range for a short while."""
    for place in (random.uniform(0.25, 0.35), random.uniform(0.8, 0.83)):
        sensor = random.choice(_analogue(readings))
        readings.iloc[_stretch(rows, place, UPSET_ROWS), sensor] += 2 * np.ptp(
            readings.iloc[rows, sensor].dropna()
        )
    return readings


def stop(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """An undeclared shutdown in calibration: every sensor reads zero, the analogue ones with a little noise."""
    off, analogue = _stretch(rows, random.uniform(0.87, 0.92), len(rows) // 40), _analogue(readings)
    noise = (
        0.01 * readings.iloc[rows, analogue].std().to_numpy() * random.normal(size=(len(off), len(analogue)))
    )
    readings.iloc[off] = 0
    readings.iloc[off, analogue] = noise
    return readings


def frozen(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """The feed repeats one row for a twentieth of the history."""
    stale = _stretch(rows, random.uniform(0.45, 0.6), len(rows) // 20)
    readings.iloc[stale] = readings.iloc[stale[0]].to_numpy()
    return readings


def counter(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """A further sensor: a totaliser that wraps about eight times."""
    return readings.assign(totaliser=np.cumsum(random.normal(10, 1, len(readings))) % (1.23 * len(readings)))


def angle(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """A further sensor: a wind vane that swings about north."""
    swing = pd.Series(random.normal(0, 60, len(readings))).ewm(alpha=0.1, adjust=False).mean().clip(-60, 60)
    return readings.assign(vane=swing.to_numpy() % 360)


def absent_rows(readings: pd.DataFrame, rows: Ints, random: np.random.Generator) -> pd.DataFrame:
    """Every 25th row is absent, in the test span too."""
    return readings[np.arange(len(readings)) % SKIPPED_EVERY != random.integers(1, SKIPPED_EVERY)]


# In this order, none takes its sizes from readings that an earlier one made wild.
SPOILERS: dict[str, Spoiler] = {
    spoiler.__name__.replace("_", " "): spoiler
    for spoiler in (stop, upsets, frozen, glitches, codes, huge, counter, angle, absent_rows)
}
CLEAN, ALL = "clean", "all at once"
WAYS = (CLEAN, *SPOILERS, ALL)


def spoil(readings: pd.DataFrame, rows: Ints, way: str, seed: int) -> pd.DataFrame:
    """The readings, spoilt in one of the WAYS. `rows` are the normal rows for fitting and calibration."""
    readings = readings.astype(float)
    for number, (name, spoiler) in enumerate(SPOILERS.items()):
        if way in (name, ALL):
            readings = spoiler(readings, rows, np.random.default_rng([seed, number]))
    return readings
