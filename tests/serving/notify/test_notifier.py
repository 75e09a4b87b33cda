import errno
import threading
import time

import pytest

from plantwatch.models.core.errors import PlantwatchWarning
from plantwatch.project.paths import Project
from plantwatch.serving.notify import courier, progress
from plantwatch.serving.notify import notifier as notifier_module
from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.serving.notify.progress import deliveries
from plantwatch.store.alarms import shelve
from plantwatch.store.database import Store
from plantwatch.store.events import NOTICE, add_event, events_after
from tests.projects import eventually
from tests.servers.webhook import webhook
from tests.serving.notify.logs import close_alarm, configure, courier_to, notifier, open_alarm


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(notifier_module, "POLL_SECONDS", 0.1)


def notices(log, *ids):
    return [add_event(log, NOTICE, id, message="Température <b>") for id in ids]


def test_a_webhook_gets_each_event_since_the_start_in_order(log, hook, monkeypatch):
    monkeypatch.setattr(notifier_module, "POLL_SECONDS", 1000)
    notices(log, "old")
    with notifier(log, hook.url) as running:
        logged = [open_alarm(log, "a"), close_alarm(log, "a"), *notices(log, *"bcdefghijklm")]
        running.send(logged)
        assert hook.wait_for(len(logged)) == logged
    assert hook.requests[0]["headers"]["Content-Type"] == "application/json"
    assert [(each.waiting, each.problem) for each in deliveries(log)] == [(0, "")]


def test_the_events_of_another_process_are_found(log, hook):
    with notifier(log, hook.url):
        logged = notices(log, "a")
        assert hook.wait_for(1) == logged


def test_no_destination_means_no_thread_and_no_file(log):
    before = set(threading.enumerate())
    with notifier(log) as running:
        running.send([{"event": NOTICE, "id": "a", "plant": "mill"}], is_logged=False)
        assert set(threading.enumerate()) <= before
    assert not log.file.parent.exists()


def test_a_503_is_tried_again_in_order(log, hook):
    hook.answer = lambda body: 503 if len(hook.requests) <= 3 else 200
    with notifier(log, hook.url):
        logged = notices(log, "a", "b")
        assert hook.wait_for(2) == logged
    assert [request["body"]["id"] for request in hook.requests] == list("aaaab")


def test_the_back_off_doubles_to_a_limit_and_heeds_retry_after(log, hook):
    hook.answer = lambda body: 429
    sender = courier_to(log, hook.url)
    notices(log, "a")
    waits = [sender.deliver() for _ in range(14)]
    assert waits[:3] == [0.02, 0.04, 0.08] and waits[-1] == courier.MAX_RETRY_SECONDS
    hook.answer_headers = {"Retry-After": "90"}
    assert sender.deliver() == 90


def test_what_is_queued_is_told_and_sent_after_a_restart(log, hook):
    hook.kill()
    with (
        pytest.warns(PlantwatchWarning, match="2 events of mill did not reach .*refused"),
        notifier(log, hook.url),
    ):
        logged = notices(log, "a", "b")
    logged += notices(log, "while stopped")
    hook.start()
    for _ in range(2):
        with notifier(log, hook.url):
            pass
    assert hook.events == logged


def test_a_corrected_address_gets_what_waited_and_a_further_one_does_not(log, hook):
    hook.answer = lambda body: 200 if hook.requests[-1]["path"] != "/hook-typo" else 404
    with pytest.warns(PlantwatchWarning, match="did not reach"), notifier(log, f"{hook.url}-typo"):
        logged = notices(log, "a", "b")
    for urls in ([hook.url], [hook.url, f"{hook.url}-further"]):
        with notifier(log, *urls):
            pass
    assert hook.events == logged
    assert [(each.waiting, each.error) for each in deliveries(log)] == [(0, "")] * 2


def test_a_new_destination_takes_nothing_from_one_that_is_still_listed(log, hook, tmp_path):
    with webhook(lambda body: 503) as down:
        for urls in ([down.url], [down.url, hook.url]):
            configure(tmp_path, notify=urls)
            with pytest.warns(PlantwatchWarning), Notifier(log, destinations_of(Project(tmp_path))):
                logged = notices(log, str(len(urls)))
    assert hook.events == logged
    assert sorted(each.waiting for each in deliveries(log)) == [0, 2]


def test_a_receiver_that_hangs_holds_up_nothing_else(log, hook, monkeypatch):
    monkeypatch.setattr(notifier_module, "ENDING_SECONDS", 0.2)
    released = threading.Event()
    with webhook(lambda body: released.wait(100) and 200) as slow:
        with (
            pytest.warns(PlantwatchWarning, match="slow to answer"),
            notifier(log, slow.url, hook.url) as running,
        ):
            logged = notices(log, "a")
            eventually(lambda: slow.requests)
            logged += notices(log, "b")
            running.send(logged)
            assert hook.wait_for(2) == logged and not slow.events
        released.set()


def test_two_notifiers_send_each_event_once(log, hook):
    with notifier(log, hook.url) as one, notifier(log, hook.url) as two:
        for number in range(30):
            logged = notices(log, str(number))
            one.send(logged), two.send(logged)
        hook.wait_for(30)
    assert [event["id"] for event in hook.events] == [str(number) for number in range(30)]


@pytest.mark.parametrize("status", [400, 422, 403, 500])
def test_refused_events_do_not_block_the_rest(log, hook, monkeypatch, status):
    monkeypatch.setattr(courier, "DOUBT_SECONDS", 0.01)
    hook.answer = lambda body: status if body["id"] in "bc" else 200
    with notifier(log, hook.url):
        notices(log, *"abcde")
        assert [event["id"] for event in hook.wait_for(3)] == list("ade")
    (state,) = deliveries(log)
    assert (state.waiting, state.refused) == (0, 2) and f"answered {status}" in state.problem


def test_a_receiver_that_refuses_everything_loses_nothing(log, hook, monkeypatch):
    monkeypatch.setattr(courier, "DOUBT_SECONDS", 0)
    hook.answer = lambda body: 401
    sender = courier_to(log, hook.url)
    logged = notices(log, *"abc")
    assert all(sender.deliver() for _ in range(3))
    hook.answer = lambda body: 200
    assert sender.deliver() is None and hook.events == logged


def test_a_lasting_failure_is_told_once_to_the_others(log, hook, monkeypatch):
    for module in (courier, progress):
        monkeypatch.setattr(module, "LASTING_SECONDS", 0.05)
    with webhook(lambda body: 503) as broken, notifier(log, broken.url, hook.url):
        notices(log, "a")
        told = hook.wait_for(2)[1]
        tried = len(broken.requests)
        eventually(lambda: len(broken.requests) > tried + 1)
        (problem,) = [each.problem for each in deliveries(log) if each.problem]
        broken.answer = lambda body: 200
    assert told["event"] == "delivery-failed" and len(hook.events) == 2
    for text in (told["message"], problem):
        assert f"127.0.0.1:{broken.port} have failed since" in text and "503" in text
    assert not any(each.problem or each.waiting for each in deliveries(log))


def test_a_full_disk_stops_no_event_and_doubles_none(log, hook, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "disk full")

    sender = courier_to(log, hook.url)
    logged = notices(log, "a")
    monkeypatch.setattr(Store, "writing", full)
    sender.deliver(), sender.deliver()
    assert hook.events == logged
    monkeypatch.setattr(Store, "query", full)
    unlogged = {"event": NOTICE, "id": "b", "plant": "mill"}
    hook.answer = lambda body: 503 if len(hook.requests) == 2 else 200
    with notifier(log, hook.url) as running:
        running.send([unlogged], is_logged=False)
        assert hook.wait_for(2) == [*logged, unlogged]


@pytest.mark.parametrize("status", [200, 503])
def test_an_event_that_reaches_the_log_late_is_sent_once_and_in_order(log, hook, status):
    sender = courier_to(log, hook.url)
    hook.answer = lambda body: status
    sender.carry([{"event": NOTICE, "id": "a", "plant": "mill"}])
    sender.deliver()
    notices(log, "a", "b")
    hook.answer = lambda body: 200
    sender.deliver(), sender.deliver()
    assert [event["id"] for event in hook.events] == ["a", "b"] and sender.waiting() == 0


def test_the_end_of_each_shelving_is_told_once(log, hook):
    open_alarm(log, "lasts"), open_alarm(log, "ends")
    shelve(log, "ends", "ann", 0.01)
    close_alarm(log, "ends")
    with notifier(log, hook.url), notifier(log, hook.url):
        for count in (1, 2):
            until = shelve(log, "lasts", "ann", 1).shelved_until
            hook.wait_for(count)
            assert until <= events_after(log)[-1].logged <= time.time()
    assert [(event["event"], event["alarm"]) for event in hook.events] == [("unshelved", "lasts")] * 2
