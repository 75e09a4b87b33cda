"""Decoding messages. The Sparkplug bytes come from another encoder: see sparkplug_samples.js."""

import json
import random
from pathlib import Path

import pytest

from plantwatch.sources.live.base import Delivery, Reading
from plantwatch.sources.live.mqtt.messages import Decoder
from plantwatch.sources.live.mqtt.session import Message
from plantwatch.sources.live.mqtt.settings import MqttSettings
from plantwatch.sources.live.mqtt.sparkplug_payload import Payload
from tests.sources.live.polling import at

SAMPLES = json.loads(Path(__file__).with_name("sparkplug_samples.json").read_text())
SPARKPLUG = {name: bytes.fromhex(content) for name, content in SAMPLES.items()}
NOW = at(400 * 86_400)


def decoder(topic="spBv1.0/town/#", aliases=None, **settings):
    return Decoder([topic], MqttSettings.parse(settings), aliases)


def decoded(reader, topic, content):
    payload, delivery = content if isinstance(content, bytes) else json.dumps(content).encode(), Delivery()
    assert reader.read(Message(topic, payload, len(payload), NOW), delivery)
    return delivery


def sent(reader, kind, sample):
    topic = f"spBv1.0/town/{kind}/edge" + ("/pump" if kind.startswith("D") else "")
    return decoded(reader, topic, SPARKPLUG[sample]).readings


def born(**options):
    reader = decoder(**options)
    sent(reader, "NBIRTH", "birth")
    sent(reader, "DBIRTH", "device_birth")
    return reader


def test_each_sparkplug_type_has_its_value():
    assert {reading.sensor: reading.value for reading in sent(decoder(), "NBIRTH", "types")} == {
        **{"Int8": -128, "Int16": -5, "Int32": -(2**31), "Int64": -5_000_000_000},
        **{"UInt8": 255, "UInt16": 65535, "UInt32": 2**32 - 1, "UInt64": 5_000_000_000},
        **{"Float": -0.3, "Double": 1 / 3, "Boolean": 1, "String": "OPEN", "pump/speed": 1450},
    }


def test_a_bad_stale_or_null_metric_is_missing():
    values = [reading[1:] for reading in sent(decoder(), "NBIRTH", "qualities")]
    assert values == [("good", 1), ("bad", None), ("stale", None), ("null", None)]


def test_a_birth_gives_the_values_of_now_and_names_the_aliases():
    reader = decoder()
    assert sent(reader, "NBIRTH", "birth") == [(at(0), "flow", 0.1), (at(0), "offset", 4)]
    assert sent(reader, "DBIRTH", "device_birth") == [(at(0), "running", 1)]
    assert sent(reader, "NDATA", "data") == [(at(10), "flow", 2.5), (at(10), "offset", -5)]
    assert sent(reader, "DDATA", "device_data") == [(at(20), "running", 0)]
    assert (reader.sparkplug.missed, reader.sparkplug.skipped) == ([], [])


def test_a_value_that_was_buffered_keeps_its_own_time():
    assert sent(born(), "NDATA", "historical") == [(at(5), "flow", 1.5)]


def test_aliases_outlast_a_restart_and_unknown_ones_are_told(tmp_path):
    file = tmp_path / "operations" / "connections" / "aliases.json"
    late = decoder(aliases=file)
    assert sent(late, "NDATA", "data") == []
    assert "rebirth" in late.sparkplug.skipped[0]
    born(aliases=file).sparkplug.save()
    assert sent(decoder(aliases=file), "NDATA", "data") == [(at(10), "flow", 2.5), (at(10), "offset", -5)]


def test_a_gap_in_the_numbers_is_told_and_their_wrapping_is_not():
    reader = born()
    sent(reader, "NDATA", "after_a_gap")
    assert "At least 4 messages" in reader.sparkplug.missed.pop()
    sent(reader, "NDATA", "last_number")
    reader.sparkplug.missed.clear()
    sent(reader, "NDATA", "first_number")
    assert reader.sparkplug.missed == []


def test_a_death_ends_the_values_of_its_device_or_node():
    reader = born()
    assert sent(reader, "DDEATH", "device_death") == [(at(30), "running", None)]
    assert sent(reader, "NDEATH", "earlier_death") == []
    assert reader.sparkplug.is_online
    assert sent(reader, "NDEATH", "death") == [
        (at(30) + 1, name, None) for name in ("flow", "offset", "running")
    ]
    assert not reader.sparkplug.is_online


def test_a_hosts_state_and_commands_are_no_readings():
    reader = decoder("spBv1.0/#")
    assert decoded(reader, "spBv1.0/STATE/scada", {"online": True, "timestamp": 1}) == Delivery()
    assert decoded(reader, "spBv1.0/town/NCMD/edge", SPARKPLUG["birth"]) == Delivery()


@pytest.mark.parametrize(
    "time",
    [
        "2025-01-01T00:01:00Z",
        "2025-01-01 02:01:00+02:00",
        "1735689660",
        *(at(60) // 1000**n for n in range(4)),
    ],
)
def test_the_forms_of_a_time(time):
    assert decoded(decoder("plant"), "plant", {"time": time, "flow": 2}).readings == [(at(60), "flow", 2)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"T": 21.5, "pump": {"on": True}, "list": [1]}, {"T": 21.5, "pump/on": 1}),
        (
            {"valve": "OPEN", "flow": None, "level": float("nan")},
            {"valve": "OPEN", "flow": None, "level": None},
        ),
        ({"value": 3, "unit": "bar", "quality": 192}, {"line/PT1": 3}),
        ({"v": 3, "q": "Bad_NotConnected"}, {"line/PT1": None}),
        ({"value": 3, "quality": 64}, {"line/PT1": None}),
        ({"value": 3, "setpoint": 4}, {"value": 3, "setpoint": 4}),
    ],
)
def test_the_forms_of_a_json_message(content, expected):
    got = decoded(decoder("plant/#"), "plant/line/PT1", {"timestamp": at(0), **content})
    assert got.readings == [Reading(at(0), *item) for item in expected.items()]


def test_one_name_on_two_topics_is_never_mixed():
    row = {"time": at(0), "flow": 1}
    reader = decoder("plant/+")
    decoded(reader, "plant/north", row)
    second = decoded(reader, "plant/south", row)
    assert second.readings == [] and "name_by_topic" in second.skipped[0]
    assert (
        decoded(decoder("plant/+", name_by_topic=True), "plant/south", row).readings[0].sensor == "south/flow"
    )


def form_of(delivery):
    return {name for name in ("is_wide", "on_change", "may_lapse") if getattr(delivery, name)}


@pytest.mark.parametrize(
    ("on_change", "of_rows", "of_values", "of_sparkplug"),
    [
        (None, {"is_wide"}, {"on_change", "may_lapse"}, {"on_change"}),
        (True, {"is_wide", "on_change"}, {"on_change"}, {"on_change"}),
        (False, {"is_wide"}, set(), set()),
    ],
)
def test_each_message_keeps_its_own_form(on_change, of_rows, of_values, of_sparkplug):
    reader = decoder("#", on_change=on_change)
    messages = [
        ("rows", json.dumps({"time": at(0), "level": 1, "speed": 2}).encode(), of_rows),
        ("valve", json.dumps({"time": at(0), "value": 1}).encode(), of_values),
        ("rows", json.dumps({"time": at(1), "level": 3, "speed": 4}).encode(), of_rows),
        ("spBv1.0/town/NBIRTH/edge", SPARKPLUG["birth"], of_sparkplug),
    ]
    last = None
    for topic, payload, form in messages:
        if last:  # the delivery before it is left as it was
            before = list(last.readings)
            assert not reader.read(Message(topic, payload, len(payload), NOW), last)
            assert last.readings == before
        last = decoded(reader, topic, payload)
        assert last.readings and form_of(last) == form


@pytest.mark.parametrize("topic", ["plant/flow", "plant/other"])
@pytest.mark.parametrize("time", [NOW, at(0), "2099-01-01 00:00"])
def test_a_stray_row_does_not_stop_bare_values(topic, time):
    row, running, starting = {"time": time, "a": 1, "b": 2}, decoder("plant/#"), decoder("plant/#")
    decoded(running, "plant/flow", 1)
    decoded(running, topic, row)
    got = decoded(running, "plant/flow", 2)
    assert (got.readings, form_of(got)) == ([(NOW, "flow", 2)], {"on_change", "may_lapse"})

    decoded(starting, topic, row)
    got = [decoded(starting, "plant/flow", number) for number in range(5)]
    assert [delivery.readings for delivery in got[3:]] == [[(NOW, "flow", 3)], [(NOW, "flow", 4)]]
    assert all(delivery.readings or delivery.skipped for delivery in got)


@pytest.mark.parametrize("topic", ["plant/rows", "plant/other"])
def test_stray_bare_values_among_old_rows_are_skipped(topic):
    reader = decoder("plant/#")
    for second in range(10):
        row = decoded(reader, "plant/rows", {"time": at(second), "flow": 1})
        assert (row.readings, form_of(row)) == ([(at(second), "flow", 1)], {"is_wide"})
        stray = decoded(reader, topic, 42)
        assert stray.readings == [] and "no" in stray.skipped[0]


def with_sensors(form, count, prefix="T"):
    """The topic and the content of one message."""
    names = [f"{prefix}{number}" for number in range(count)]
    if form == "object":
        return "plant", {"time": at(0), **dict.fromkeys(names, 1)}
    if form == "list":
        return "plant", [{"time": at(0), name: 1} for name in names]
    payload = Payload(timestamp=at(0) // 10**6)
    for alias, name in enumerate(names):
        payload.metrics.add(name=name.encode(), alias=alias, datatype=10, double_value=1)
    return f"spBv1.0/town/{form}/edge", payload.SerializeToString()


@pytest.mark.parametrize("form", ["object", "list", "NBIRTH", "NDATA"])
def test_a_message_with_too_many_sensors_is_skipped_and_leaves_nothing(tmp_path, form):
    reader = decoder("#", aliases=tmp_path / "aliases.json")
    got = decoded(reader, *with_sensors(form, 11_000))
    assert got.readings == [] and "11,000 sensors, and the limit is 10,000" in got.skipped[0]
    reader.sparkplug.save()
    assert (reader.clock.newest, reader.sparkplug.is_online, list(tmp_path.iterdir())) == (None, False, [])
    assert len(decoded(reader, *with_sensors(form, 10_000, "U")).readings) == 10_000
    chosen = decoder("#", tags=["T7"])
    assert decoded(chosen, *with_sensors(form, 11_000)).readings == [(at(0), "T7", 1)]


def test_junk_names_do_not_keep_real_sensors_out():
    reader = decoder("#")
    for number in range(11):
        decoded(reader, *with_sensors("object", 10_000, f"junk{number}-"))
    assert decoded(reader, "plant", {"time": at(0), "flow": 1}).readings == [(at(0), "flow", 1)]


def test_after_a_skipped_birth_no_alias_names_the_wrong_sensor():
    reader = born()
    decoded(reader, *with_sensors("NBIRTH", 11_000))
    assert sent(reader, "NDATA", "data") == []


def test_a_damaged_message_never_raises():
    choose, reader = random.Random(0), decoder("#")
    row = json.dumps(
        {"time": "2025-01-01T00:00:00Z", "a": 1e5, "b": {"c": [1], "d": "x"}, "value": 2}
    ).encode()
    originals = [("plant", row)] * 5 + [
        ("spBv1.0/town/NBIRTH/edge", content) for content in SPARKPLUG.values()
    ]
    skipped = read = 0
    for _ in range(3000):
        topic, content = choose.choice(originals)
        damaged = bytearray(content[: choose.choice([None, None, choose.randrange(1, len(content))])])
        damaged[choose.randrange(len(damaged))] = choose.randrange(256)
        got = decoded(reader, topic, bytes(damaged))
        assert all(0 <= reading.time < 2**63 for reading in got.readings)
        skipped, read = skipped + len(got.skipped), read + len(got.readings)
    assert skipped > 500 and read > 500
