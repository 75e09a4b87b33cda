"""Local times in a table go through the hour that repeats in autumn, and reach the project whole."""

import itertools

import pandas as pd
import pytest

from tests.databases import insert, tall
from tests.plants import small_plant
from tests.projects import plantwatch, set_params
from tests.serving.collecting.stored import collected


@pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"], ids=["set later", "set"])
@pytest.mark.parametrize("cuts", [[0, 36], [0, 9, 12, 14, 17, 36]], ids=["at once", "with restarts"])
def test_both_passes_are_kept_in_order(trained, shape, zone, cuts):
    rows = small_plant(36, start="2025-10-25 23:00").tz_localize("UTC")
    local = rows.tz_convert("Europe/Berlin").tz_localize(None)
    if zone:
        set_params(trained, ingest={"time_zone": zone})
    for start, stop in itertools.pairwise(cuts):
        insert(f"sqlite:///{trained}/plant.db", shape(local[start:stop]))
        plantwatch(trained, "collect", "sqlite:///plant.db", "--once")
    set_params(trained, ingest={"time_zone": "Europe/Berlin"})
    pd.testing.assert_frame_equal(collected(trained), rows, check_freq=False, check_index_type=False)
