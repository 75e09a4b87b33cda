"""`plantwatch watch --notify`."""

import errno

from plantwatch.serving.watching.recorder import Recorder
from tests.projects import plantwatch
from tests.watching import NEW, watched


def notified(root, *urls):
    """What `watch --once` prints for three days, each with a fault."""
    NEW.to_csv(root / "live.csv")
    return watched(root, "live.csv", "--notify", *urls)[0]


def alarms_among(events):
    return [event for event in events if event["event"] in ("open", "close")]


def test_once_posts_what_it_prints_before_it_ends_despite_a_503(trained, hook):
    hook.answer = lambda body: 503 if len(hook.requests) == 2 else 200
    printed = notified(trained, hook.url)
    assert len(printed) >= 4 and alarms_among(hook.events) == printed
    notified(trained, hook.url)
    assert alarms_among(hook.events) == printed


def test_a_full_disk_keeps_no_alarm_from_the_webhook(trained, hook, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "alarms.db")

    monkeypatch.setattr(Recorder, "write", full)
    printed = notified(trained, hook.url)
    assert len(printed) >= 4 and alarms_among(hook.events) == printed
    assert any("No space left" in event.get("message", "") for event in hook.events)


def test_a_mistyped_address_is_refused_before_any_row_is_read(trained):
    said = plantwatch(trained, "watch", "-", "--notify", "maito://me:s3cret-word@127.0.0.1", status=2)[1]
    assert "--notify: maito://" in said and "s3cret" not in said
