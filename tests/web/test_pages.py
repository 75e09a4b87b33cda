import re
import time

import pytest

from plantwatch.serving.verdicts.record import EFFECTS
from plantwatch.store.alarms import acknowledge, find_alarm, shelve
from plantwatch.store.events import NOTICE, add_event
from tests.web.plants import alarm, beat, console, log_of, plant, rows, text_of

PAGE = "/plants/north/alarms/a1"
MARKUP = '<img src=x onerror=alert(1)>"{{ 7*7 }}`<i>`'


@pytest.fixture
def root(tmp_path):
    root = plant(tmp_path, "north")
    (root / "data" / "raw").mkdir(parents=True)
    alarm(root, "a1")
    rows(root)
    return root


def test_the_fleet_is_listed_worst_first(tmp_path):
    roots = {name: plant(tmp_path, name) for name in ("a-normal", "c-shelved", "e-seen", "f-unseen")}
    roots["b-off"] = plant(tmp_path, "b-off", row_state="off", score=None)
    roots["d-blind"] = plant(tmp_path, "d-blind", last_arrival=time.time() - 7200)
    for name in ("c-shelved", "e-seen", "f-unseen"):
        alarm(roots[name], "a1")
    shelve(log_of(roots["c-shelved"]), "a1", "night shift", 60)
    acknowledge(log_of(roots["e-seen"]), "a1", "night shift")
    text = text_of(console(*roots.values()).get("/"))
    assert text.startswith("2 plants in alarm, 1 blind")
    assert re.findall(r"\b([a-f])-\w+ (In alarm|\w+)", text) == [
        *[("f", "In alarm"), ("e", "In alarm"), ("d", "Blind")],
        *[("c", "Shelved"), ("b", "Off"), ("a", "Normal")],
    ]
    assert "No row has been scored for 2h. Last data 2 h ago" in text


@pytest.mark.parametrize(
    "stale", [{"last_arrival": 1.0}, {"seen": 1.0}, {"is_running": False}, {"last_arrival": None}]
)
def test_old_data_is_never_called_normal(tmp_path, stale):
    root = plant(tmp_path, "north")
    client = console(root)
    assert "The plant is normal" in text_of(client.get("/"))
    assert "Now 0.5 Threshold 1 " in text_of(client.get("/plants/north"))
    beat(root, **stale)
    for path in ("/", "/plants/north"):
        text = text_of(client.get(path))
        assert "Blind" in text
        assert "normal" not in text.lower()
    assert "Now Unknown" in text
    assert client.get("/api/plants/north").json()["score"] is None


def test_a_damaged_plant_takes_no_other_down(tmp_path):
    roots = [plant(tmp_path, name) for name in ("log", "params", "sound")]
    log_of(roots[0]).file.write_bytes(b"not a database" * 100)
    (roots[1] / "params.yaml").write_text("registry: [")
    client = console(*roots)
    assert [each["state"] for each in client.get("/api/plants").json()] == ["blind", "blind", "normal"]
    assert "sound Normal" in text_of(client.get("/"))
    assert "The store cannot be read" in text_of(client.get("/plants/log"))
    assert "params.yaml" in text_of(client.get("/plants/params"))
    assert client.get("/api/plants/log/alarms").status_code == 503


def test_an_alarm_shows_actual_against_expected_and_what_each_verdict_does(root):
    text = text_of(console(root).get(PAGE))
    assert "In alarm since 2025-02-01 10:00, for 1 h 40 min so far." in text
    assert "flow 80% of the score Read 90, expected 50 at 2025-02-01 10:50" in text
    assert all(effect in text for effect in EFFECTS.values())


def test_an_alarm_that_is_open_under_the_threshold_is_explained(root):
    client = console(root)
    assert "The score is back under its threshold" in text_of(client.get("/plants/north"))
    beat(root, score=3.0)
    assert "back under" not in text_of(client.get("/plants/north"))


def test_earlier_alarms_on_the_same_sensors_are_shown_with_what_was_said(root):
    alarm(root, "alike", 1, 2, {"flow": 0.6, "pressure": 0.4}, is_open=False)
    alarm(root, "same", 5, 6, is_open=False)
    alarm(root, "unlike", 10, 11, {"pressure": 0.7, "flow": 0.3}, is_open=False)
    alarm(root, "later", 90, 91, is_open=False)
    client = console(root)
    client.post(
        "/plants/north/alarms/alike/verdict", data={"verdict": "false", "note": "a wash", "who": "fitter"}
    )
    page = client.get(PAGE)
    assert re.findall(r'href="[./]*plants/north/alarms/(\w+)"', page.text) == ["alike", "same"]
    assert "60% alike False alarm, said fitter: a wash" in text_of(page)


def test_the_forms_shelve_acknowledge_judge_and_undo(root):
    client = console(root)
    shelved = client.post(f"{PAGE}/shelve", data={"hours": "8", "who": "night shift"})
    assert "Shelved by night shift" in text_of(shelved)
    assert find_alarm(log_of(root), "a1").shelved_until == pytest.approx(time.time() + 8 * 3600, abs=600)
    assert "Acknowledged by night shift" in text_of(client.post(f"{PAGE}/unshelve"))
    assert find_alarm(log_of(root), "a1").state == "acknowledged"
    assert "Verdict: New normal" in text_of(client.post(f"{PAGE}/verdict", data={"verdict": "new-normal"}))
    assert "north Normal" in text_of(client.get("/"))
    assert "What was it?" in text_of(client.post(f"{PAGE}/undo"))
    for action, data in (("shelve", {"hours": "-1"}), ("verdict", {})):
        assert client.post(f"{PAGE}/{action}", data=data).status_code == 400


def test_alarms_come_in_pages_and_only_those_shown_are_acknowledged(root):
    for number in range(25):
        alarm(root, f"old{number}", number, number, is_open=False)
    client = console(root)
    assert "25 ended alarms to acknowledge" in text_of(client.get("/"))
    (shown,) = re.findall(r'name="alarms" value="(.*?)"', client.get("/plants/north").text)
    assert "All 26 Unacknowledged 7 " in text_of(client.post("/plants/north/ack", data={"alarms": shown}))
    second = client.get("/plants/north?page=2").text
    assert re.findall(r'id="alarm-(\w+)"', second) == [f"old{number}" for number in range(5, -1, -1)]
    assert find_alarm(log_of(root), "a1").state == "open"


def test_names_and_notes_stay_text(tmp_path):
    root = plant(tmp_path, "nörd 1", source=MARKUP, warnings=(MARKUP,))
    (root / "data" / "raw").mkdir(parents=True)
    for id, first in (("a0", 1), ("a1", 60)):
        alarm(root, id, first, first + 10, {MARKUP: 1.0})
    rows(root, (MARKUP,))
    add_event(log_of(root), NOTICE, "n1", message=MARKUP)
    client, here = console(root), "/plants/nörd 1"
    client.post(f"{here}/alarms/a0/verdict", data={"verdict": "false", "note": MARKUP, "who": MARKUP})
    for path in ("/", here, f"{here}/alarms/a0", f"{here}/alarms/a1", f"/plants/{MARKUP}"):
        page = client.get(path)
        assert '<img src=x onerror=alert(1)>"{{ 7*7 }}' in text_of(page)
        assert not re.search("<img|<i>", page.text)


def test_links_are_relative_so_that_a_proxy_may_add_a_path(root):
    client = console(root)
    for path in ("/", "/plants/north", PAGE):
        page = client.get(path)
        links = re.findall(r'<a [^>]*href="([^"#]+)', page.text)
        assert not re.search(r'(href|action)="(/|http)', page.text)
        assert {client.get(page.url.join(link.replace("&amp;", "&"))).status_code for link in links} == {200}
