"""The series that both sides of a comparison are given. Needs only NumPy, as Orion's side uses it."""

import numpy as np
from numpy.typing import NDArray

ROWS = 4032  # two weeks of readings
STEP_SECONDS = 300


def readings(rows: int = ROWS, seed: int = 0) -> NDArray[np.float64]:
    """A daily cycle with noise, and a fault of two hours at two thirds of the way."""
    values = 0.6 * np.sin(2 * np.pi * np.arange(rows) / 288) + np.random.default_rng(seed).normal(
        0, 0.05, rows
    )
    values[2 * rows // 3 :][:24] += 1.5
    return values
