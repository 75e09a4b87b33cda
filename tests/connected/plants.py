"""A plant behind each kind of source, which can be killed and started again."""

from contextlib import contextmanager

from tests.databases import insert
from tests.projects import eventually
from tests.servers.mosquitto import mosquitto
from tests.servers.opcua import opcua_server
from tests.servers.postgresql import postgresql


class OnBroker:
    """Its publisher sends again only once the subscriber is back, since a killed broker has forgotten the session."""

    def __init__(self, broker):
        self.broker, self.url, self.kill = broker, broker.url("plant"), broker.kill

    def send(self, rows):
        self.broker.publish("plant", *({"time": time.isoformat(), **row} for time, row in rows.iterrows()))

    def start_with(self, rows):
        before = self.broker.log.read_text().count("Sending SUBACK")
        self.broker.start()
        eventually(lambda: self.broker.log.read_text().count("Sending SUBACK") > before)
        self.send(rows)


class OnServer:
    def __init__(self, server):
        self.server, self.url, self.kill, self.send = server, server.url, server.kill, server.write_frame

    def start_with(self, rows):
        self.send(rows)
        self.server.start(namespaces=["urn:test:added"])


class InDatabase:
    def __init__(self, database):
        self.database, self.url, self.kill = database, database.url(), database.kill

    def send(self, rows):
        insert(self.url, rows)

    def start_with(self, rows):
        self.database.start()
        self.send(rows)


@contextmanager
def plant_behind(kind):
    server, plant = {
        "mqtt": (lambda: mosquitto("log_type all"), OnBroker),
        "opcua": (opcua_server, OnServer),
        "sql": (postgresql, InDatabase),
    }[kind]
    with server() as running:
        yield plant(running)
