"""`plantwatch watch --notify`."""

import errno

import pytest

from plantwatch.serving.watching.reporter import Reporter
from tests.projects import DAY, eventually, plantwatch
from tests.servers.mail import mail_server, text_of
from tests.serving.notify.logs import configure
from tests.watching import NEW, Running, watched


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

    monkeypatch.setattr(Reporter, "_save", full)
    printed = notified(trained, hook.url)
    assert len(printed) >= 4 and alarms_among(hook.events) == printed
    assert any("No space left" in event.get("message", "") for event in hook.events)


def test_a_mistyped_address_is_refused_before_any_row_is_read(trained):
    said = plantwatch(trained, "watch", "-", "--notify", "maito://me:s3cret-word@127.0.0.1", status=2)[1]
    assert "--notify: maito://" in said and "s3cret" not in said


@pytest.mark.slow
def test_the_receiver_and_watch_are_killed_in_an_alarm_and_nothing_is_lost(trained, hook):
    lines = NEW.to_csv().splitlines(keepends=True)

    def arrive(start, stop):
        with (trained / "live.csv").open("a") as file:
            file.writelines(lines[start:stop])

    def told(events):
        return list(dict.fromkeys((event["event"], event["id"]) for event in alarms_among(events)))

    with mail_server() as mail:
        configure(trained, notify=[hook.url, mail.url], console="http://127.0.0.1:8080")
        arrive(0, 80)
        with Running(trained, "live.csv") as first:
            fault = eventually(lambda: [e for e in alarms_among(hook.events) if "21T12" in e["start"]])[0]
            eventually(lambda: any(f"/alarms/{fault['id']}" in text_of(each) for each in mail.mails))
            hook.kill()
            arrive(80, DAY + 80)
            eventually(lambda: any("22T12" in event["start"] for event in first.events))
            first.says("cannot be notified")
        hook.start()
        arrive(DAY + 80, 2 * DAY)
        with Running(trained, "live.csv") as second:
            eventually(lambda: any("22T12" in e["start"] and e["end"] for e in second.events))
            eventually(lambda: told(hook.events) == told(second.events))
    assert any("ended without warning" in event.get("message", "") for event in hook.events)
