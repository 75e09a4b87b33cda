"""A plant's state with several sources, as the pages, the HTTP interface and `status` give it."""

import json
import time

import pytest

from plantwatch.store.alarms import find_alarm
from plantwatch.store.events import events_after
from plantwatch.store.watchers import forget_watcher, plant_state
from tests.projects import eventually, plantwatch
from tests.serving.notify.logs import kill
from tests.watching import NEW, Running
from tests.web.plants import alarm, beat, console, log_of, text_of

OLD = time.time() - 9 * 86400


def state_of(root):
    return console(root).get("/api/plants/plant").json()


def status_of(root, status):
    found = json.loads(plantwatch(root, "status", "--json", status=status)[0])
    return found["watching"], {
        each["code"]: each["message"] for each in found["problems"] + found["warnings"]
    }


def test_a_killed_source_is_blind_beside_a_running_one_until_it_is_forgotten(trained):
    beat(trained)
    beat(trained, key="other", source="mill")
    assert state_of(trained)["state"] == "normal"
    kill(log_of(trained))
    watching, findings = status_of(trained, 1)
    assert watching == "blind"
    assert "Start it, or run `plantwatch watch live.csv --forget`" in findings["not-watched"]

    alarm(trained, "a1")
    state = state_of(trained)
    assert (state["state"], state["open_alarms"]) == ("alarm", ["a1"])
    assert "live.csv" in state["reason"] and "mill" not in state["reason"]
    forget_watcher(log_of(trained), "w")
    assert status_of(trained, 0) == ("normal", {})
    assert find_alarm(log_of(trained), "a1").state == "cleared"
    assert "no longer watched" in events_after(log_of(trained))[-1].event["message"]


@pytest.mark.slow
def test_of_two_real_watches_one_is_killed_in_an_alarm_and_the_other_loses_a_tag(trained):
    def arrive(name, rows):
        rows.to_csv(trained / "draft")
        (trained / "draft").rename(trained / name)

    def scored():
        return {each.source: each.rows for each in plant_state(log_of(trained)).watchers}

    arrive("a.csv", NEW[:85]), arrive("b.csv", NEW[:40])
    with Running(trained, "b.csv"):
        with Running(trained, "a.csv"):
            eventually(lambda: scored() == {"a.csv": 85, "b.csv": 40})
            arrive("b.csv", NEW[:60])
            eventually(lambda: scored()["b.csv"] == 60)
            (id,) = state_of(trained)["open_alarms"]
        watching, findings = status_of(trained, 1)
        assert (watching, state_of(trained)["open_alarms"]) == ("alarm", [id])
        assert "`plantwatch watch a.csv` has not been running" in findings["not-watched"]
        plantwatch(trained, "watch", "a.csv", "--forget")
        assert status_of(trained, 0) == ("normal", {})

        NEW[60:71].assign(temperature=None).to_csv(trained / "b.csv", mode="a", header=False)
        eventually(lambda: scored()["b.csv"] == 71)
        assert state_of(trained)["state"] == "degraded"
        assert "temperature" in status_of(trained, 1)[1]["sensors-silent"]


@pytest.mark.parametrize(
    ("other", "state"),
    [
        ({}, "normal"),
        ({"is_once": True, "is_running": False}, "normal"),
        ({"is_trial": True}, "blind"),
        ({"is_collector": True}, "blind"),
    ],
)
def test_a_file_that_was_tried_once_counts_only_while_nothing_else_is_watched(trained, other, state):
    beat(trained, is_once=True, is_running=False, seen=OLD, last_arrival=OLD)
    beat(trained, key="other", source="mill", **other)
    assert state_of(trained)["state"] == state


def test_of_two_sources_that_cron_runs_the_one_without_rows_is_blind(trained):
    beat(trained, is_once=True, is_running=False, last_arrival=OLD)
    beat(trained, key="other", source="mill", is_once=True, is_running=False)
    assert state_of(trained)["reason"] == "live.csv: No row has been scored for 9d."


def test_a_dead_collector_is_a_problem_until_a_watcher_takes_over(trained):
    beat(trained, source="mill", is_collector=True)
    assert status_of(trained, 0) == ("not set up", {})
    kill(log_of(trained))
    beat(trained, key="other")
    assert "`plantwatch collect mill` has not been running" in status_of(trained, 1)[1]["not-collected"]
    assert "plantwatch collect mill --forget" in text_of(console(trained).get("/plants/plant"))
    beat(trained, key="third", source="mill")
    assert status_of(trained, 0) == ("normal", {})


@pytest.mark.parametrize(("kind", "status"), [("silent", 1), ("unwatched", 0)])
def test_a_plant_with_a_silent_or_unwatched_sensor_is_degraded(trained, kind, status):
    beat(trained)
    beat(trained, key="other", source="mill", **{kind: ["PT301"]})
    state, client = state_of(trained), console(trained)
    assert (state["state"], state[f"{kind}_sensors"], state["reason"]) == ("degraded", ["PT301"], "")
    for path in ("/", "/plants/plant"):
        text = text_of(client.get(path))
        assert "Degraded" in text and "PT301" in text and "normal" not in text.lower()
    watching, findings = status_of(trained, status)
    assert watching == "degraded" and "PT301" in findings[f"sensors-{kind}"]
    assert f'plantwatch_sensor_{kind}{{plant="plant",sensor="PT301"}} 1.0' in client.get("/metrics").text
