"""Small made-up plants for tests."""

import numpy as np
import pandas as pd


def small_plant(rows=900, seed=0, start="2025-01-01"):
    """Four sensors, three of them tied to one cycle, every ten minutes."""
    random = np.random.default_rng(seed)
    time = pd.date_range(start, periods=rows, freq="10min", name="time")
    phase = 2 * np.pi * ((time - pd.Timestamp("2025-01-01")) / pd.Timedelta("4h")).to_numpy()
    noise = random.normal(size=(4, rows))
    columns = {
        "flow": 50 + 10 * np.sin(phase) + 0.5 * noise[0],
        "level": 3 - np.cos(phase) + 0.05 * noise[1],
        "pressure": 4 + 0.5 * np.sin(phase) + 0.03 * noise[2],
        "temperature": 15 + 0.2 * noise[3],
    }
    return pd.DataFrame(columns, index=time).round(3)


def assert_same_scores(ours, theirs):
    np.testing.assert_allclose(ours["score"], theirs["score"], rtol=1e-4, atol=1e-6)
    assert (ours["alarm"].to_numpy() == theirs["alarm"].to_numpy()).all()
