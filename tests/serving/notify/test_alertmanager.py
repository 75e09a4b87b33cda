"""Against a real Alertmanager."""

import time
from datetime import datetime

import pytest

from plantwatch.serving.notify.channels import programs as channel
from plantwatch.serving.notify.messages import AWAITING_APPROVAL
from plantwatch.store.alarms import shelve
from plantwatch.store.events import BLIND, SEEING, add_event
from tests.projects import eventually, plantwatch
from tests.servers.alertmanager import alertmanager
from tests.serving.notify.logs import END, START, beat, close_alarm, notifier, open_alarm

pytestmark = pytest.mark.slow


@pytest.fixture
def server(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(channel.Alertmanager, "refresh_seconds", 0.3)
    monkeypatch.setattr(channel, "MIN_FIRING_SECONDS", 2)
    with alertmanager(tmp_path, hook.url) as running:
        yield running


def told(hook):
    """What Alertmanager has passed on."""
    return [(alert["status"], alert["labels"]["id"]) for body in hook.events for alert in body["alerts"]]


def test_an_alarm_outlasts_the_timeout_and_a_restart_and_ends_as_one_alert(log, server, hook):
    beat(log)
    with notifier(log, server.url, console="http://127.0.0.1:8080"):
        open_alarm(log, "a")
        (first,) = eventually(server.firing)
        eventually(lambda: time.time() > datetime.fromisoformat(first["endsAt"]).timestamp())
        eventually(server.firing)
        server.kill()
        server.start()
        (again,) = eventually(server.firing)
        close_alarm(log, "a", sensors=["level"])
        eventually(lambda: ("resolved", "a") in told(hook))
        assert server.firing() == []
    assert first["labels"] == {
        "alertname": "PlantwatchAlarm",
        "plant": "mill",
        "id": "a",
        "severity": "critical",
    }
    assert first["generatorURL"] == "http://127.0.0.1:8080/plants/mill/alarms/a"
    assert (first["annotations"]["sensors"], first["annotations"]["version"]) == ("pressure, flow", "3")
    alerts = [alert for body in hook.events for alert in body["alerts"]]
    assert {alert["fingerprint"] for alert in [*alerts, again]} == {first["fingerprint"]}
    assert alerts[-1]["annotations"]["sensors"] == "level" and alerts[-1]["startsAt"] < alerts[-1]["endsAt"]


def test_the_plants_times_never_reach_the_alerts_own(log, server):
    starts = {"ahead": "2999-01-01T00:00:00", "zoned": "2025-01-14T12:00:00+09:00", "row": 17}
    beat(log)
    before = time.time() - 1
    with notifier(log, server.url):
        for id, start in starts.items():
            open_alarm(log, id, start)
        alerts = eventually(lambda: len(found := server.firing()) == 3 and found)
    for alert in alerts:
        assert before <= datetime.fromisoformat(alert["startsAt"]).timestamp() <= time.time()
        assert alert["annotations"]["start"] == str(starts[alert["labels"]["id"]])


def test_what_ended_while_it_was_down_still_notifies(log, server, hook):
    server.kill()
    with notifier(log, server.url):
        open_alarm(log, "a"), close_alarm(log, "a")
        add_event(log, BLIND, "o", start=START, end=None, message="No data has arrived.")
        add_event(log, SEEING, "o", start=START, end=END, message="Data is arriving again.")
        server.start()
        eventually(lambda: {("resolved", "a"), ("resolved", "o")} <= set(told(hook)))
    assert {("firing", "a"), ("firing", "o")} <= set(told(hook))


def test_a_shelved_alarm_stops_firing_and_fires_again(log, server):
    beat(log)
    with notifier(log, server.url):
        open_alarm(log, "a")
        eventually(server.firing)
        shelve(log, "a", "night shift", 3600)
        eventually(lambda: not server.firing())
        shelve(log, "a", "night shift", 0.01)
        assert [alert["labels"]["id"] for alert in eventually(server.firing)] == ["a"]


def test_the_outage_of_each_source_is_kept_firing(log, server):
    for key in "ab":
        outage = {
            "event": BLIND,
            "id": key,
            "plant": "mill",
            "start": START,
            "message": "No data has arrived.",
        }
        beat(log, key, f"{key}.csv", outage=outage)
    with notifier(log, server.url):
        eventually(lambda: {alert["labels"]["id"] for alert in server.firing()} == {"a", "b"})


def test_events_without_an_end_and_the_test_message_are_taken(tmp_path, log, server):
    with notifier(log, f"{server.url}/api/v2/alerts"):
        add_event(log, AWAITING_APPROVAL, "p", version=4, message="pca (version 4) passed the gate.")
    assert "sent." in plantwatch(tmp_path, "notify", "test", server.url)[0]
    names = {alert["labels"]["alertname"] for alert in server.firing()}
    assert names == {"PlantwatchAwaitingApproval", "PlantwatchTest"}
