"""`plantwatch watch --notify`."""

import errno
import json

from plantwatch.serving.watching.recorder import Recorder
from tests.projects import plant_days, plantwatch


def watched(root, *flags):
    plant_days(20, 2)[0].to_csv(root / "live.csv")
    printed, said = plantwatch(root, "watch", "live.csv", "--once", *flags)
    return [json.loads(line) for line in printed.splitlines()], said


def alarms_among(events):
    return [event for event in events if event["event"] in ("open", "close")]


def test_once_posts_what_it_prints_before_it_ends_despite_a_503(trained, hook):
    hook.answer = lambda body: 503 if len(hook.requests) == 2 else 200
    printed, _ = watched(trained, "--notify", hook.url)
    assert len(printed) >= 4 and alarms_among(hook.events) == printed
    watched(trained, "--notify", hook.url)
    assert alarms_among(hook.events) == printed


def test_a_full_disk_keeps_no_alarm_from_the_webhook(trained, hook, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "alarms.db")

    monkeypatch.setattr(Recorder, "write", full)
    printed, _ = watched(trained, "--notify", hook.url)
    assert len(printed) >= 4 and alarms_among(hook.events) == printed
    assert any("No space left" in event.get("message", "") for event in hook.events)
