import json

import numpy as np
import pytest

from plantwatch.models import PlantwatchError
from tests.projects import plant_days, plantwatch, report_of, run_stages


def add_days(root, change, days=2):
    change(plant_days(20, days)[0]).to_csv(root / "data" / "raw" / "new.csv")


@pytest.mark.parametrize(
    ("change", "days", "message"),
    [
        (lambda rows: rows.drop(columns="level"), 2, "Sensors are missing from data/raw/new.csv: level"),
        (
            lambda rows: rows.rename(columns={"flow": "flow_2"}),
            2,
            "Sensors are missing from data/raw/new.csv: flow",
        ),
        (lambda rows: rows[::6], 2, "data/raw/new.csv has a row every 1h, and at most 15min is expected"),
        (
            lambda rows: rows.assign(level=np.nan),
            10,
            "level is missing in 33% of the rows, first at 2025-01-21",
        ),
    ],
)
def test_broken_data_stops_the_run_until_the_suite_is_learnt_again(trained, change, days, message):
    add_days(trained, change, days)
    with pytest.raises(PlantwatchError, match=message):
        run_stages(trained, until="validate")
    assert not report_of(trained, "validation")["success"]
    assert message in plantwatch(trained, "validate", status=2)[1]
    plantwatch(trained, "validate", "--relearn")
    assert "The data is valid" in plantwatch(trained, "validate")[0]


def test_too_little_normal_data_stops_the_run(trained):
    plantwatch(trained, "incident", "add", "2025-01-01 05:00", "2025-01-21")
    assert (
        "Too little data: 30 normal rows, where 100 are needed"
        in plantwatch(trained, "validate", status=2)[1]
    )


def test_unusual_readings_warn_and_are_kept(trained):
    def unusual(rows):
        rows.iloc[10, 0], rows.iloc[100:200, 1] = 999, 3.0
        return rows

    add_days(trained, unusual)
    said = run_stages(trained, until="validate")
    assert "flow rises to 999 at 2025-01-21 01:40:00" in said
    assert "level may be stuck: it reads 3 for 100 rows from 2025-01-21 16:40:00" in said
    assert ",999" in plantwatch(trained, "read", "data/raw/new.csv")[0]
    assert "2025-01-21T01:40:00" in plantwatch(trained, "detect", "data/raw/new.csv")[0]


def test_the_users_own_expectations_are_run(trained):
    suite = json.loads((trained / "expectations.json").read_text())
    own = {"type": "expect_column_values_to_be_between", "kwargs": {"column": "flow", "max_value": 50}}
    (trained / "expectations.json").write_text(
        json.dumps(suite | {"expectations": [*suite["expectations"], own]})
    )
    assert "expect_column_values_to_be_between" in plantwatch(trained, "validate", status=2)[1]
    (trained / "expectations.json").write_text("{")
    assert "expectations.json is not a valid suite" in plantwatch(trained, "validate", status=2)[1]


def test_readings_inside_a_logged_incident_give_no_range_warning(trained):
    def unusual(rows):
        rows.iloc[10, 0], rows.iloc[200, 0] = 999, 500
        return rows

    add_days(trained, unusual)
    plantwatch(trained, "incident", "add", "2025-01-21 01:00", "2025-01-21 02:00")
    said = run_stages(trained, until="validate")
    assert "999" not in said
    assert "flow rises to 500 at 2025-01-22 09:20:00" in said
