import json

import pandas as pd
import pytest

from plantwatch.studies.spoilt import run, table
from tests.pump import FAULT, pump


@pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")
def test_a_plant_spoilt_in_all_ways_keeps_its_f1_and_the_table_marks_a_loss(tmp_path):
    readings, folder = pump(), tmp_path / "pump"
    folder.mkdir()
    readings.to_parquet(folder / "readings.parquet")
    start, end, validation, test = map(str, readings.index[[FAULT.start, FAULT.stop - 1, 4000, 4800]])
    (folder / "incidents.csv").write_text(f"start,end\n{start},{end}\n")
    (folder / "split.json").write_text(json.dumps({"validation": validation, "test": test}))
    f1 = {way: run(tmp_path, None, 0, "pump", "pca", way)[0]["f1"] for way in ("clean", "all at once")}
    assert f1["clean"] > 0.7
    assert f1["all at once"] == pytest.approx(f1["clean"], abs=0.1)

    rows = {"plant": "pump", "detector": "pca", "way": ["clean", "stop", "codes"], "f1": [0.9, 0.88, 0.5]}
    shown = table(pd.DataFrame(rows))
    assert "| 0.90 | 0.88 | not run |" in shown
    assert "**0.50**" in shown
    assert "Of 2 spoilt runs, 1 have" in shown
