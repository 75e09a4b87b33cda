import numpy as np
import pytest

from plantwatch.models import PlantwatchError
from plantwatch.models.cleaning.conditions import FALSE, TRUE, UNKNOWN, parse_condition, quoted
from plantwatch.models.cleaning.settings import CleaningSettings

READINGS = {"RUN": np.array([0, 1, 1, np.nan]), "Flow (m3/h)": np.array([9.0, 2, 9, 9])}


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("RUN == 0 or 'Flow (m3/h)' < 5", [TRUE, TRUE, FALSE, UNKNOWN]),
        ('RUN==false AND "Flow (m3/h)"<5', [FALSE, FALSE, FALSE, FALSE]),
        ("not (RUN != 0)", [TRUE, FALSE, FALSE, UNKNOWN]),
        ("RUN == 0 or RUN == 1 and -1e1 > `Flow (m3/h)`", [TRUE, FALSE, FALSE, UNKNOWN]),
    ],
)
def test_conditions_follow_three_valued_logic(text, truth):
    assert parse_condition(text).truth(READINGS).tolist() == truth


@pytest.mark.parametrize(
    "text",
    ["len('a') == 1", "RUN + 1 > 2", "RUN", "RUN == 0 or", "(RUN == 0", "1 < 2", "(" * 999, "a[0] == 1"],
)
def test_anything_else_is_refused(text):
    with pytest.raises(PlantwatchError):
        parse_condition(text)


@pytest.mark.parametrize("name", ["FT101", "101", "or", "it's", "Flow (m3/h)", "流量"])
def test_any_name_can_be_quoted(name):
    assert parse_condition(f"{quoted(name)} < 1").sensors == {name}


def test_a_full_name_overrides_a_pattern_and_only_the_star_is_special():
    sensors = {
        "a[1]_dir": {"kind": "context"},
        "*_dir": {"kind": "angle", "range": [0, 360]},
        7: {"kind": "state"},
    }
    given = CleaningSettings.parse({"sensors": sensors}).by_sensor(["a[1]_dir", "b_dir", "b_dir2", "7"])
    assert [each.kind for each in given.values()] == ["context", "angle", None, "state"]
    assert given["a[1]_dir"].range == (0, 360)
