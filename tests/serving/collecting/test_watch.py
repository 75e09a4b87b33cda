"""`plantwatch watch` on a database that needs no server."""

import pandas as pd
import pytest

from tests.databases import insert, tall
from tests.serving.collecting.stored import collected
from tests.watching import NEW, assert_same_alarms, watched


@pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])
def test_runs_cut_within_incidents_give_the_alarms_of_detect_and_keep_each_row_once(trained, shape):
    url, rows, events = f"sqlite:///{trained}/plant.db", shape(NEW), []
    NEW.to_csv(trained / "new.csv")
    noons = rows.index.searchsorted(pd.to_datetime(["2025-01-21 13:00", "2025-01-22 12:30"])) + 1
    for part in rows[: noons[0]], rows[noons[0] : noons[1]], rows[noons[1] :]:
        insert(url, part)
        found, said = watched(trained, url)
        events += found
        assert "WARNING" not in said
    assert watched(trained, url)[0] == []
    assert_same_alarms(trained, events, "new.csv")
    pd.testing.assert_frame_equal(collected(trained), NEW, check_freq=False)
    assert len(list(trained.glob("data/raw/collected-*"))) == 1
