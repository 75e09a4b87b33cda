"""Mail and chat, against a real mail server."""

import io
import logging
import time

import pytest

from plantwatch.serving.notify import courier, progress
from plantwatch.serving.notify.courier import Courier
from plantwatch.store.events import BLIND, SEEING, add_event
from tests.projects import eventually, plantwatch
from tests.servers.mail import mail_server, text_of
from tests.serving.notify.logs import END, START, close_alarm, courier_to, notifier, open_alarm

CONSOLE = "https://plantwatch.example/"


@pytest.fixture
def server():
    with mail_server() as running:
        yield running


@pytest.fixture
def root_log(caplog):
    """All that reaches the root logger, as it would reach Prefect's, except from the mail server."""
    handler = logging.StreamHandler(io.StringIO())
    handler.addFilter(lambda record: record.name != "mail.log")
    caplog.set_level(logging.DEBUG)
    logging.root.addHandler(handler)
    yield handler.stream
    logging.root.removeHandler(handler)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(progress, "PAUSE_SECONDS", 0)
    monkeypatch.setattr(courier, "FIRST_RETRY_SECONDS", 0.02)


def test_a_mail_says_what_where_and_since_when_and_links_to_the_alarm(log, server):
    with notifier(log, server.url, console=CONSOLE):
        open_alarm(log, "a1"), close_alarm(log, "a1")
        add_event(log, BLIND, "o1", start=START, end=None, message="No data has arrived for 30min.")
        add_event(log, SEEING, "o1", start=START, end=END, message="Data is arriving again.")
    assert [mail["Subject"] for mail in server.mails] == [
        "mill: alarm (pressure, flow)",
        "mill: alarm ended (pressure, flow)",
        "mill: not watched, feed lost",
        "mill: watched again, feed back",
    ]
    opened, closed, lost, back = map(text_of, server.mails)
    assert opened.startswith("mill has been in alarm since 2025-01-14 12:00")
    assert "\nhttps://plantwatch.example/plants/mill/alarms/a1" in opened
    assert "from 2025-01-14 12:00 to 2025-01-14 14:50" in closed and "to 2025-01-14 14:50" in back
    assert "has not been watched since 2025-01-14 12:00" in lost and "for 30min" in lost


@pytest.mark.parametrize("query", ["", "&format=text", "&format=html"])
def test_a_sensors_name_stays_text_and_lines_stay_lines(log, server, query):
    with notifier(log, server.url + query):
        open_alarm(log, "a", sensors=["<b>T°</b>\r\nBcc: other@example.org"])
    (mail,) = server.mails
    assert mail["Bcc"] is None and mail["Subject"] == "mill: alarm (<b>T°</b> Bcc: other@example.org)"
    assert "\nLikely sensors: <b>T°</b>" in text_of(mail)
    html = mail.get_body(("html",))
    assert html is None or "<b>" not in html.get_content()


def test_a_chat_service_gets_the_same_words(log, hook):
    with notifier(log, hook.url.replace("http", "json"), console=CONSOLE):
        open_alarm(log, "a")
    (sent,) = hook.events
    assert (sent["title"], sent["type"]) == ("mill: alarm (pressure, flow)", "failure")
    assert sent["message"].endswith("/plants/mill/alarms/a")


def test_a_failure_that_apprise_only_returns_is_tried_again(log, server, hook):
    replies = ["451 Try again later"] * 2
    server.answer = lambda mail: replies.pop() if replies else "250 OK"
    hook.answer = lambda body: 503 if len(hook.requests) < 3 else 200
    with notifier(log, server.url, hook.url.replace("http", "json")):
        open_alarm(log, "a")
    assert len(server.mails) == len(hook.events) == 1 and not replies


@pytest.mark.slow
def test_a_service_that_is_slower_than_apprise_expects_gets_a_message_once(log, hook):
    hook.answer = lambda body: time.sleep(4.5) or 200
    with notifier(log, hook.url.replace("http", "json")):
        open_alarm(log, "a")
    assert len(hook.requests) == len(hook.events) == 1


def test_a_mail_server_that_is_killed_during_an_alarm_gets_its_end_later(log, server):
    with notifier(log, server.url) as running:
        running.send([open_alarm(log, "a")])
        server.wait_for(1)
        server.kill()
        close_alarm(log, "a")
        sender = Courier(log, running.destinations[0], None)
        eventually(lambda: sender.deliver() and "refused" in sender.progress.error)
        server.start()
        server.wait_for(2)
    assert ["ended" in mail["Subject"] for mail in server.mails] == [False, True]


def test_a_burst_is_one_summary_for_people_and_whole_for_programs(log, server, hook):
    with notifier(log, server.url, hook.url):
        pass
    for number in range(20):
        open_alarm(log, f"a{number}"), close_alarm(log, f"a{number}")
    open_alarm(log, "lasting", sensors=["level"])
    with notifier(log, server.url, hook.url, console=CONSOLE):
        pass
    (mail,) = server.mails
    assert len(hook.events) == 41 and "41 events" in mail["Subject"]
    assert "alarm (21), alarm ended (20)" in text_of(mail)
    assert "level" in text_of(mail).partition("Not yet ended")[2].partition("Ended")[0]


def test_a_slow_flood_is_held_for_a_summary_also_across_a_restart(log, server, monkeypatch):
    def sender():
        return courier_to(log, server.url)

    sender()
    for number in range(progress.MAX_MESSAGES + 6):
        open_alarm(log, str(number))
        wait = sender().deliver()
    assert len(server.mails) == progress.MAX_MESSAGES and 0 < wait <= progress.QUIET_SECONDS
    assert progress.FOOTER in text_of(server.mails[-1]) and progress.FOOTER not in text_of(server.mails[-2])
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + progress.QUIET_SECONDS + 1)
    sender().deliver()
    assert len(server.mails) == progress.MAX_MESSAGES + 1 and "6 events" in server.mails[-1]["Subject"]


def test_the_test_message_says_what_failed_and_no_log_has_a_secret(tmp_path, server, hook, root_log):
    hook.answer = lambda body: 404
    with mail_server(password="right-word") as guarded:
        urls = [
            server.url,
            guarded.url.replace("://", "://me:wrong-word@"),
            server.url.replace("mailto", "mailtos"),
            f"{hook.url}/path-token",
            f"{hook.url.replace('http', 'json')}/path-token",
        ]
        printed, said = plantwatch(tmp_path, "notify", "test", *urls, status=2)
    sent, password, tls, *not_found = printed.splitlines()
    assert sent == f"mailto://127.0.0.1:{server.port}: sent." and "4 of 5 destinations" in said
    assert [mail["Subject"] for mail in server.mails] == ["plantwatch: test message"]
    assert "FAILED" in password and "Authentication credentials invalid" in password
    assert "STARTTLS" in tls and all("404" in line for line in not_found)
    for secret in ("wrong-word", "path-token"):
        assert secret not in printed + said + root_log.getvalue()
