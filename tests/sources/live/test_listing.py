"""`plantwatch tags`."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.projects import eventually, free_port, plantwatch
from tests.servers.mosquitto import mosquitto
from tests.servers.opcua import NAMESPACE, opcua_server
from tests.sources.live.mqtt.test_messages import SPARKPLUG
from tests.sources.live.polling import at


def test_what_cannot_be_listed_is_named(tmp_path):
    for url, words in [
        (f"opc.tcp://127.0.0.1:{free_port()}", "cannot be reached"),
        (f"mqtt://127.0.0.1:{free_port()}/a", "cannot be reached"),
        ("sqlite:///plant.db", "is a database"),
    ]:
        assert words in plantwatch(tmp_path, "tags", url, status=2)[1]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_servers_tags_are_listed_even_if_the_settings_name_a_wrong_one(tmp_path):
    with opcua_server() as server:
        server.write(
            [(at(0), "North/flow", 2.5), (at(0), "North/\x1b[2Jlevel", None), (at(0), "South/flow", 4.0)]
        )
        (tmp_path / "connections.yaml").write_text(f"sources: {{plc: {{url: '{server.url}', tags: [typo]}}}}")
        everything = plantwatch(tmp_path, "tags", "plc")[0]
        south = json.loads(plantwatch(tmp_path, "tags", server.url, "South/*", "--json")[0])
        assert "Did you mean 'flow'" in plantwatch(tmp_path, "tags", "plc", "flwo", status=2)[1]
    assert [line.split()[:2] for line in everything.splitlines()] == [
        *(["name", "value"], ["North/flow", "2.5"], ["?[2Jlevel", "-"], ["South/flow", "4.0"])
    ]
    assert south == [
        {"name": "flow", "value": 4, "path": "South/flow", "node": f"nsu={NAMESPACE};s=South/flow"}
    ]


@pytest.mark.slow
def test_the_sensors_on_a_broker_are_listed_with_their_newest_values(tmp_path):
    with mosquitto("log_type all") as broker, ThreadPoolExecutor() as pool:

        def publish():
            eventually(lambda: "Sending SUBACK" in broker.log.read_text())
            broker.publish("spBv1.0/town/NBIRTH/edge", SPARKPLUG["birth"])
            broker.publish("spBv1.0/town/NDATA/edge", b"\xff", SPARKPLUG["data"])

        pool.submit(publish)
        listed, said = plantwatch(tmp_path, "tags", broker.url("spBv1.0/town/#"), "--seconds", 4)
        assert "No reading came" in plantwatch(tmp_path, "tags", broker.url("a"), "--seconds", 1, status=2)[1]
    assert listed.split() == ["name", "value", "flow", "2.5", "offset", "-5.0"]
    assert "1 message could not be read" in said
    assert list(tmp_path.iterdir()) == []
