"""The MQTT source, with a real broker."""

import re
import socket
import threading
from contextlib import ExitStack

import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning
from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.mqtt import session
from plantwatch.sources.live.mqtt import source as mqtt
from tests.projects import free_port
from tests.servers.certificates import self_signed
from tests.servers.mosquitto import PASSWORD, USER, mosquitto
from tests.sources.live.polling import START, at, poll_until, read

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def broker():
    with mosquitto(secure=True) as running:
        yield running


@pytest.fixture
def opened(tmp_path):
    """Opens sources that share one client id, as restarts of one program do."""
    with ExitStack() as stack:

        def open_it(url, since=None, copy="", **options):
            source = mqtt.open_source(url, options, tmp_path, tmp_path.name, copy)
            stack.callback(source.close)
            source.open(since)
            return source

        yield open_it


def rows(first, stop):
    return [{"time": at(second) // 10**9, "flow": second} for second in range(first, stop)]


def flows(first, stop):
    return [Reading(at(second), "flow", second) for second in range(first, stop)]


@pytest.mark.parametrize("version", ["auto", "3.1.1"])
def test_what_is_not_confirmed_comes_again_and_nothing_else(broker, opened, version):
    url = broker.url("again")
    first = opened(url, version=version)
    broker.publish("again", *rows(0, 100))
    assert read(first, 100).readings == flows(0, 100)
    broker.publish("again", *rows(100, 105))
    read(first, 5, confirm=False)
    first.close()
    broker.publish("again", *rows(105, 110))
    got = read(opened(url, since=START, version=version), 10)
    assert (got.readings, got.missed, got.on_change) == (flows(100, 110), [], False)


def test_it_does_not_stall_while_nothing_is_confirmed(broker, opened):
    source = opened(broker.url("stall/#"))
    broker.publish_all([(f"stall/T{n}", {"time": at(0), "value": n}) for n in range(3000)])
    got = read(source, 3000, confirm=False)
    assert got.readings == [Reading(at(0), f"T{n}", n) for n in range(3000)]
    assert got.on_change


def test_a_full_queue_in_the_broker_is_told(broker, opened):
    opened(broker.url("full")).close()
    broker.publish("full", *rows(0, 1500))
    got = poll_until(opened(broker.url("full")), lambda total: total.missed)
    assert got.readings == flows(0, 1000)
    assert "max_queued_messages" in got.missed[0]


def test_what_the_broker_could_not_queue_is_told(broker, opened):
    first = opened(broker.url("zero"), since=START)
    assert "from 2025-01-01 00:00:00 UTC" in poll_until(first, lambda total: total.missed).missed[0]
    first.close()
    broker.publish("zero", *rows(0, 5), qos=0)
    second = opened(broker.url("zero"), since=START)
    broker.publish("zero", *rows(5, 6), qos=0)
    got = read(second, 1)
    assert got.readings == flows(5, 6)
    assert "QoS 0" in got.missed[0]


def test_queued_values_without_a_time_are_not_taken_for_new_ones(broker, opened):
    opened(broker.url("bare/+")).close()
    broker.publish("bare/flow", "1", "2")
    source, before = opened(broker.url("bare/+")), pd.Timestamp.now("UTC").value
    broker.publish("bare/flow", "3")
    got = read(source, 1)
    assert [(reading.time > before, *reading[1:]) for reading in got.readings] == [(True, "flow", 3)]
    assert "2 queued messages" in got.missed[0]


def test_a_retained_message_is_no_new_reading(broker, opened):
    broker.publish("kept/row", *rows(0, 1), retain=True)
    broker.publish("kept/set_point", "7", retain=True)
    source = opened(broker.url("kept/%23"))
    broker.publish("kept/level", "{", {"time": at(60), "value": 2})
    assert read(source, 2).readings == [Reading(at(60), "level", 2), Reading(at(60), "set_point", 7)]


def test_bad_messages_are_counted_skipped_and_not_sent_again(broker, opened):
    source = opened(broker.url("bad"))
    bad = [b"\xff\xfe", "not json", '{"time": 1', "[" * 100_000, {"flow": 1}, b"1" * 3_000_000]
    broker.publish("bad", *bad, *rows(0, 1))
    got = read(source, 1)
    assert (got.readings, len(got.skipped)) == (flows(0, 1), len(bad))
    assert "max_bytes" in got.skipped[-1]
    source.close()
    broker.publish("bad", *rows(1, 2))
    assert read(opened(broker.url("bad")), 1).skipped == []


def test_a_slow_reader_holds_little_and_loses_nothing(broker, opened, monkeypatch):
    monkeypatch.setattr(session, "MAX_QUEUED_BYTES", 10_000)
    source = opened(broker.url("slow"))
    broker.publish("slow", *rows(0, 300))
    first = read(source, 1)
    assert len(first.readings) < 40
    source.close()
    # A message comes again if its acknowledgement was lost with the connection.
    rest = poll_until(opened(broker.url("slow")), lambda got: len({*first.readings, *got.readings}) >= 300)
    assert sorted({*first.readings, *rest.readings}) == flows(0, 300)


def test_an_earlier_topic_of_the_session_is_not_read(broker, opened):
    opened(broker.url("old")).close()
    source = opened(broker.url("new"))
    broker.publish("old", *rows(0, 1))
    broker.publish("new", *rows(1, 2))
    assert read(source, 1).readings == flows(1, 2)


def test_the_broker_is_stopped_and_killed_in_mid_stream(opened):
    with mosquitto("log_type all") as broker:
        broker.kill()
        source = opened(broker.url("plant"))
        assert "cannot be reached" in source.problem
        broker.start()
        poll_until(source, lambda _: not source.problem)
        broker.publish("plant", *rows(0, 50))
        read(source, 50, confirm=False)

        broker.kill()
        poll_until(source, lambda _: source.problem, confirm=False)
        broker.start()
        assert "are lost" in poll_until(source, lambda total: total.missed).missed[0]
        broker.publish("plant", *rows(50, 60))
        assert read(source, 10, confirm=False).readings == flows(50, 60)

        broker.stop()
        poll_until(source, lambda _: source.problem, confirm=False)
        broker.start()
        broker.publish("plant", *rows(60, 70))
        got = read(source, 20)
        assert (got.readings, got.missed) == (flows(50, 70), [])
        source.close()

        log = broker.log.read_text()
        assert set(re.findall(r"Received PUBLISH from (\S+)", log)) == {"publisher"}
        assert "Will message specified" not in log


def test_a_copy_leaves_the_queue_of_the_original(broker, opened):
    url = broker.url("copied")
    opened(url, client_id="plant").close()
    broker.publish("copied", *rows(0, 5))
    copy = opened(url, client_id="plant", copy="-copy")
    broker.publish("copied", *rows(5, 6))
    assert read(copy, 1).readings == flows(5, 6)
    assert read(opened(url, client_id="plant"), 6).readings == flows(0, 6)


def test_rows_and_single_values_come_in_deliveries_of_their_own(broker, opened):
    source, (first, second) = opened(broker.url("mixed/#")), rows(0, 2)
    valve = {"time": at(0), "value": 1}
    broker.publish_all([("mixed/rows", first), ("mixed/valve", valve), ("mixed/rows", second)])
    got = [source.poll(30) for _ in range(3)]
    assert [(each.readings, each.is_wide, each.on_change) for each in got] == [
        (flows(0, 1), True, False),
        ([(at(0), "valve", 1)], False, True),
        (flows(1, 2), True, False),
    ]


def test_a_source_that_is_closed_while_it_connects_does_not_go_on(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url, before = f"mqtt://127.0.0.1:{mute.getsockname()[1]}/plant", set(threading.enumerate())
        source = mqtt.open_source(url, {"version": "5"}, tmp_path, "test")
        opening = threading.Thread(target=source.open, args=[None])
        opening.start()
        with mute.accept()[0]:
            source.close()
            assert opening.is_alive()
        opening.join(30)
        poll_until(source, lambda _: set(threading.enumerate()) <= before)


def test_two_clients_with_one_id_are_told_so(broker, opened, monkeypatch):
    monkeypatch.setattr(session, "LONGEST_PAUSE", 0.2)
    source, _ = opened(broker.url("twice"), client_id="same"), opened(broker.url("twice"), client_id="same")
    poll_until(source, lambda _: "client id 'same'" in (source.problem or ""))


def test_tls_with_a_login_or_a_client_certificate(broker, opened):
    ca, (certificate, key) = str(broker.ca), map(str, broker.client)
    sources = [
        opened(f"mqtts://{USER}:{PASSWORD}@localhost:{broker.login_port}/allowed/a", ca=ca, client_id="a"),
        opened(
            f"mqtts://localhost:{broker.certificate_port}/allowed/a", ca=ca, certificate=certificate, key=key
        ),
    ]
    broker.publish("allowed/a", *rows(0, 200))
    for source in sources:
        assert read(source, 200).readings == flows(0, 200)
        assert PASSWORD not in source.name


def test_a_wrong_password_or_certificate_is_named(broker, opened, tmp_path):
    other, other_key = map(str, self_signed(tmp_path, "other"))
    login, ca = f"mqtts://localhost:{broker.login_port}/allowed/a", str(broker.ca)
    mutual = f"mqtts://localhost:{broker.certificate_port}/a"
    for url, options, named in [
        (login, {"ca": ca, "user": USER, "password": "wr0ng-secret"}, "user 'reader' with this password"),
        (login, {"ca": ca}, "without a login"),
        (login, {"ca": other}, "certificate of mqtts://localhost.* is not trusted"),
        (login.replace("localhost", "127.0.0.1"), {"ca": ca}, "not valid for '127.0.0.1'"),
        (login, {"ca": other_key}, "ca: .* is not a certificate"),
        (mutual, {"ca": ca, "certificate": other, "key": str(broker.client[1])}, "belong together"),
    ]:
        with pytest.raises(PlantwatchError, match=named) as raised:
            opened(url, **options)
        assert "wr0ng-secret" not in str(raised.value)
    for options in {}, {"certificate": other, "key": other_key}:
        try:  # the broker's alert may be lost when it hangs up
            said = opened(mutual, ca=ca, **options).problem
        except PlantwatchError as error:
            said = str(error)
        assert "`certificate`" in said


def test_the_wrong_scheme_or_port_is_a_problem_with_a_cure(broker, opened):
    assert "mqtts://" in opened(f"mqtt://127.0.0.1:{broker.login_port}/a").problem
    assert "use mqtt://" in opened(f"mqtts://127.0.0.1:{broker.port}/a").problem
    assert "refused" in opened(f"mqtt://127.0.0.1:{free_port()}/a").problem


def test_a_forbidden_topic_and_a_wrong_tag_are_named(broker, opened, monkeypatch):
    monkeypatch.setattr(mqtt, "SILENT_SECONDS", 0)
    url = f"mqtts://localhost:{broker.login_port}/forbidden"
    with pytest.warns(PlantwatchWarning, match="No message has come on 'forbidden'"):
        opened(url, ca=str(broker.ca), user=USER, password=PASSWORD, client_id="b").poll(0.1)

    monkeypatch.setattr(mqtt, "SILENT_SECONDS", 600)
    source = opened(broker.url("tags"), tags={"FT101": "flow", "LT101": "levle"})
    broker.publish("tags", {"time": at(0), "flow": 1, "level": 2})
    assert read(source, 1).readings == [Reading(at(0), "FT101", 1)]
    monkeypatch.setattr(mqtt, "UNHEARD_SECONDS", 0)
    with pytest.warns(PlantwatchWarning, match="'levle'"):
        source.poll(0)
