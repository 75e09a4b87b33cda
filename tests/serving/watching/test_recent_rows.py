import tracemalloc

import numpy as np
import pandas as pd
import pytest

from plantwatch.serving.watching import recent_rows
from plantwatch.serving.watching.recent_rows import RecentRows

ROWS = pd.DataFrame(
    np.random.default_rng(0).normal(size=(8000, 500)), pd.date_range("2025", periods=8000, freq="s")
)


def filled(kept):
    recent = RecentRows()
    for start in range(0, len(ROWS), 100):
        recent.add(ROWS[start : start + 100], kept)
    return recent


@pytest.mark.parametrize("kept", [150, 5000])
def test_the_last_rows_are_kept_and_few_of_them_in_memory(kept):
    tracemalloc.start()
    recent = filled(kept)
    in_memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    rows = pd.concat(recent.frames)
    assert kept <= len(rows) < kept + 1200
    pd.testing.assert_frame_equal(rows, ROWS[-len(rows) :], check_freq=False)
    assert in_memory < 8 * recent_rows.CELLS_IN_MEMORY + 10**6


def test_without_a_disk_they_stay_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    pd.testing.assert_frame_equal(pd.concat(filled(5000).frames), ROWS[-5000:], check_freq=False)
