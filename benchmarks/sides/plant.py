"""Readings of any size, for timing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

CYCLES = 8


def exports(rows: int, sensors: int, file_rows: int = 250_000) -> Iterator[pd.DataFrame]:
    """A row a second, of sensors that mix a few cycles with noise. One row in 10,000 is missing."""
    random = np.random.default_rng(0)
    periods, mixture = random.uniform(60, 4000, CYCLES), random.normal(size=(CYCLES, sensors))
    for start in range(0, rows, file_rows):
        seconds = np.arange(start, min(start + file_rows, rows))
        seconds = seconds[seconds % 10_000 != 5000]
        values = np.sin(2 * np.pi * seconds[:, None] / periods) @ mixture
        values += 0.1 * random.standard_normal(values.shape, dtype=np.float32)
        time = pd.DatetimeIndex(pd.Timestamp("2025-01-01") + pd.to_timedelta(seconds, unit="s"), name="time")
        yield pd.DataFrame((50 + 10 * values).round(3), time, [f"tag_{sensor}" for sensor in range(sensors)])
