"""The OPC UA source, with a real server."""

import socket
import threading
import time
from contextlib import ExitStack

import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning
from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.opcua import source as opcua
from plantwatch.sources.live.opcua import subscription
from tests.servers.opcua import NAMESPACE, opcua_server
from tests.sources.live.polling import START, at, poll_until, read

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server():
    with opcua_server() as running:
        yield running
        assert running.requests() <= {
            *("Browse", "Read", "HistoryRead", "CreateSubscription", "CreateMonitoredItems", "Publish"),
            "CloseSecureChannel",
        }


@pytest.fixture
def opened(tmp_path):
    with ExitStack() as stack:

        def open_it(server, tags=None, since=None, **options):
            source = opcua.open_source(server.url, {"tags": tags, **options}, tmp_path, "test")
            stack.callback(source.close)
            source.open(None if since is None else START + pd.Timedelta(seconds=since))
            return source

        yield open_it


def test_closing_ends_an_open_that_hangs(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        source = opcua.open_source(f"opc.tcp://127.0.0.1:{mute.getsockname()[1]}", {}, tmp_path, "test")
        opening = threading.Thread(target=source.open, args=[None])
        opening.start()
        with mute.accept()[0]:
            source.close()
            opening.join(10)
            assert not opening.is_alive() and source.problem is None


def ramp(path, first, stop, every=1):
    return [Reading(at(second), path, float(second)) for second in range(first, stop, every)]


def history_of(source):
    """What `--once` would read."""
    readings, missed, has_more = [], [], True
    while has_more:
        delivery = source.poll(0.05)
        readings, missed, has_more = readings + delivery.readings, missed + delivery.missed, delivery.has_more
    assert source.problem is None
    return readings, missed


def test_the_history_comes_whole_and_in_order_and_the_changes_follow_it(server, opened):
    server.write(ramp("Whole/fast", 0, 350) + ramp("Whole/slow", 0, 350, 3))
    source = opened(server, ["Whole/*"])
    server.write(ramp("Whole/fast", 350, 390))
    got = poll_until(source, lambda total: total.alive_until == at(389))
    assert sorted(got.readings) == sorted(ramp("fast", 0, 390) + ramp("slow", 0, 350, 3))
    assert [reading.time for reading in got.readings] == sorted(reading.time for reading in got.readings)
    assert (got.on_change, got.is_zoned, got.missed) == (True, True, [])


def test_since_begins_with_the_values_that_stood_then(server, opened):
    server.write(ramp("Since/flow", 0, 20) + ramp("Since/valve", 0, 20, 7) + ramp("Since/set_point", 0, 1))
    readings, missed = history_of(opened(server, ["Since/*"], since=10))
    standing = [Reading(at(10), "valve", 7), Reading(at(10), "set_point", 0), Reading(at(14), "valve", 14)]
    assert (sorted(readings), missed) == (sorted(ramp("flow", 10, 20) + standing), [])


def test_what_the_server_has_no_history_of_is_told(server, opened):
    server.write(ramp("Short/late", 30, 40))
    server.write(ramp("Short/none", 0, 40), history=False)
    readings, missed = history_of(opened(server, ["Short/*"], since=10))
    assert sorted(readings) == sorted(ramp("late", 30, 40) + ramp("none", 39, 40))
    assert missed == [
        "Changes of late, none from 2025-01-01 00:00:10 UTC to 2025-01-01 00:00:39 UTC are lost: "
        "the server has no history of them."
    ]


def test_a_value_at_rest_is_sent_once_and_still_vouched_for(server, opened):
    now = time.time_ns() // 1000 * 1000
    server.write([(at(0), "Rest/set_point", 5.0), (now, "Rest/flow", 1.0)], history=False)
    source = opened(server, ["Rest/*"])
    assert sorted(history_of(source)[0]) == [Reading(now, "flow", 1), Reading(now, "set_point", 5)]
    server.write([(now + 1000, "Rest/flow", 1.0)], history=False)
    assert poll_until(source, lambda total: (total.alive_until or 0) > now + 1000).readings == []


@pytest.mark.parametrize("keep", [False, True])
def test_bad_and_uncertain_values_are_missing(server, opened, keep):
    path = f"Quality{keep}/flow"
    values = [
        (1.0,),
        (None,),
        (3.0, "UncertainSensorNotAccurate"),
        (4.0, "GoodLocalOverride"),
        (float("inf"),),
    ]
    server.write([(at(second), path, *value) for second, value in enumerate(values)])
    source = opened(server, [path], keep_uncertain=keep)
    old = history_of(source)[0]
    server.write([(at(5 + second), path, *value) for second, value in enumerate(values)])
    expected = [1, None, 3 if keep else None, 4, None] * 2
    assert old + read(source, 5).readings == [
        Reading(at(n), "flow", value) for n, value in enumerate(expected)
    ]


def test_a_value_that_turns_bad_without_a_new_time_ends_the_good_one(server, opened):
    server.write(ramp("Turns/flow", 0, 1))
    source = opened(server, ["Turns/flow"])
    history_of(source)
    server.write([(at(0), "Turns/flow", None)])
    assert read(source, 1).readings == [Reading(at(0) + 1000, "flow", None)]


def test_tags_are_found_by_path_name_pattern_and_node_id(server, opened):
    kinds = {"run": True, "count": (-5, "Int16"), "real": (0.1, "Float"), "word": "OPEN", "list": [1.0, 2.0]}
    kinds |= {"broken": None, "A/twin": 1.0, "B/twin": 2.0, "_Statistics/reads": 9.0}
    server.write([(at(0), f"Kinds/{name}", value) for name, value in kinds.items()])

    def found(tags):
        return {reading.sensor: reading.value for reading in history_of(opened(server, tags))[0]}

    numbers = {"run": 1, "count": -5, "real": 0.1, "broken": None, "Kinds/A/twin": 1, "Kinds/B/twin": 2}
    assert found(["Kinds/*"]) == numbers
    assert found(["word", "Kinds/A/twin", "ns=2;s=Kinds/run"]) == {"word": "OPEN", "twin": 1, "Kinds/run": 1}
    assert found({"FT1": f"nsu={NAMESPACE};s=Kinds/real", "FT2": "Kinds/B/twin"}) == {"FT1": 0.1, "FT2": 2}
    for tags, named in [
        (["Kinds/cuont"], "no variable 'Kinds/cuont'. Did you mean 'Kinds/count'"),
        (["Nowhere/*"], r"no variable 'Nowhere/\*'"),
        (["twin"], "could be Kinds/A/twin, Kinds/B/twin"),
        (["Kinds/run", "ns=2;s=absent"], "s=absent' cannot be read .*BadNodeIdUnknown"),
        (["ns=2;s=Kinds"], "s=Kinds' cannot be read"),
        (["nsu=urn:other;i=1"], f"lacks the namespace .* It has .*{NAMESPACE}"),
        (["ns=2;i=x"], "not a node id"),
        (["Kinds/list"], "not one number"),
        ({"FT1": "Kinds/*"}, "one sensor"),
    ]:
        with pytest.raises(PlantwatchError, match=named):
            opened(server, tags)


def test_a_slow_reader_holds_little_and_loses_nothing(server, opened, monkeypatch):
    monkeypatch.setattr(opcua, "MAX_QUEUED_READINGS", 0)
    monkeypatch.setattr(subscription, "MAX_WAITING", 0)
    server.write(ramp("Slow/flow", 0, 300))
    source = opened(server, ["Slow/flow"])
    server.write(ramp("Slow/flow", 300, 2300))
    first = read(source, 1).readings
    assert len(first) <= 100
    assert first + read(source, 2300 - len(first)).readings == ramp("flow", 0, 2300)


def test_a_lost_notice_is_made_up_from_the_history(server, opened):
    server.write(ramp("Lost/flow", 0, 1))
    source = opened(server, ["Lost/flow"])
    poll_until(source, lambda total: total.readings and total.alive_until == at(0))
    server.lose_a_notice()
    server.write(ramp("Lost/flow", 1, 40))
    got = read(source, 39)
    assert (got.readings, got.missed) == (ramp("flow", 1, 40), [])


def test_the_server_is_killed_and_comes_back_changed(opened):
    with opcua_server() as server:
        with pytest.raises(PlantwatchError, match="no numeric variable"):
            opened(server)
        server.write(ramp("Plant/flow", 0, 10) + ramp("Plant/level", 0, 10))
        source, by_index = opened(server), opened(server, {"flow": "ns=2;s=Plant/flow"})
        assert sorted(read(source, 20).readings) == sorted(ramp("flow", 0, 10) + ramp("level", 0, 10))

        server.kill()
        poll_until(source, lambda _: source.problem)
        late = opened(server, ["flow"], since=5)
        assert "cannot be reached: the connection was refused" in late.problem
        server.write(ramp("Plant/flow", 10, 250) + ramp("Plant/level", 10, 20))
        server.start(namespaces=["urn:another"])
        got = read(source, 250)
        assert (sorted(got.readings), got.missed) == (
            sorted(ramp("flow", 10, 250) + ramp("level", 10, 20)),
            [],
        )
        assert source.problem is None
        server.write(ramp("Plant/flow", 250, 260))
        assert read(source, 10).readings == ramp("flow", 250, 260)
        assert read(by_index, 260).readings == ramp("flow", 0, 260)
        assert read(late, 255).readings == ramp("flow", 5, 260)

        server.kill()
        server.start(forget=True)
        poll_until(source, lambda _: "no longer has flow, level" in (source.problem or ""))
        server.write(ramp("Plant/flow", 300, 302))
        with pytest.warns(PlantwatchWarning, match="no longer has level"):
            got = read(source, 4)
        ended = [Reading(at(259) + 1000, name, None) for name in ("level", "flow")]
        assert got.readings == ended + ramp("flow", 300, 302)
        assert "flow from 2025-01-01 00:04:19 UTC to 2025-01-01 00:05:00 UTC are lost" in got.missed[0]


def test_a_password_is_not_sent_without_security_unless_that_is_set(server, opened):
    server.write(ramp("Open/flow", 0, 1))
    with pytest.raises(PlantwatchError, match="others could read the password"):
        opened(server, ["Open/flow"], user="reader", password="secret-word")
    with pytest.raises(PlantwatchError, match=r"does not offer `security: encrypt`. It offers none"):
        opened(server, ["Open/flow"], security="encrypt")
    assert (
        opened(server, ["Open/flow"], user="reader", password="secret-word", security="none").problem is None
    )
