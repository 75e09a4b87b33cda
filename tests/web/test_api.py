import json

import pytest

from tests.projects import plantwatch
from tests.web.plants import alarm, console, plant

ALARMS = "/api/plants/north/alarms"


@pytest.fixture
def root(tmp_path):
    root = plant(tmp_path, "north")
    (root / "data" / "raw").mkdir(parents=True)
    alarm(root, "a1", 10, 20, is_open=False)
    alarm(root, "a2")
    return root


def test_plants_and_alarms_are_listed_as_by_the_command(root):
    client = console(root)
    (north,) = client.get("/api/plants").json()
    assert (north["name"], north["state"], north["open_alarms"]) == ("north", "alarm", ["a2"])
    listed = client.get(ALARMS).json()
    assert listed == json.loads(plantwatch(root, "alarms", "--json")[0])
    assert [(each["id"], each["end"], each["state"]) for each in listed] == [
        ("a2", None, "open"),
        ("a1", "2025-02-01T03:20:00", "cleared"),
    ]
    assert client.get(f"{ALARMS}?limit=1&offset=1").json() == [client.get(f"{ALARMS}/a1").json()]


def test_an_alarm_is_shelved_and_a_verdict_is_given_and_undone(root):
    client = console(root)
    assert client.post(f"{ALARMS}/a2/shelve", json={"seconds": 60}).json()["state"] == "shelved"
    assert client.post(f"{ALARMS}/a2/shelve", json={"seconds": 0}).json()["state"] == "open"
    given = client.post(
        f"{ALARMS}/a2/verdict", json={"verdict": "false", "note": "a wash", "by": "CMMS"}
    ).json()
    assert (given["verdict"], given["note"], given["verdict_by"]) == ("false", "a wash", "CMMS")
    assert "a wash" in (root / "data" / "raw" / "verdicts.csv").read_text()
    assert client.post(f"{ALARMS}/a2/verdict", json={"verdict": "undo"}).json()["verdict"] is None


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/api/plants/south/alarms/a1/verdict", '{"verdict": "fault"}', 404),
        (f"{ALARMS}/a9/verdict", '{"verdict": "fault"}', 404),
        (f"{ALARMS}/a1' OR '1'='1/verdict", '{"verdict": "fault"}', 404),
        (f"{ALARMS}/a1/verdict", '{"verdict": "maybe"}', 422),
        (f"{ALARMS}/a1/verdict", '{"verdict": false}', 422),
        (f"{ALARMS}/a1/verdict", '{"verdict": "false", "note": "\\ud800"}', 422),
        (f"{ALARMS}/a1/verdict", '{"verdict": "false", "notes": ""}', 422),
        (f"{ALARMS}/a1/verdict", "{", 422),
        (f"{ALARMS}/a1/verdict", "[" * 60_000, 400),
        (f"{ALARMS}/a2/shelve", '{"seconds": NaN}', 422),
        (f"{ALARMS}/a2/shelve", '{"seconds": 1e9}', 422),
        (f"{ALARMS}/a1/shelve", '{"seconds": 60}', 400),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_wrong_request_gets_a_sentence_and_changes_nothing(root, path, body, status):
    client = console(root)
    before = client.get(ALARMS).json()
    answer = client.post(path, content=body, headers={"content-type": "application/json"})
    assert (answer.status_code, type(answer.json()["detail"])) == (status, str)
    assert client.get(ALARMS).json() == before


def test_the_manual_names_every_route(root, pytestconfig):
    manual = (pytestconfig.rootpath / "docs" / "reference" / "http.md").read_text()
    for path, methods in console(root).get("/api/openapi.json").json()["paths"].items():
        for method in methods:
            assert f"`{method.upper()} {path.replace('{name}', 'NAME').replace('{id}', 'ID')}`" in manual
