"""The same readings through each kind of source give the alarms of `detect` on their file, across a kill."""

from contextlib import contextmanager

import pytest

from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.sources.live.mqtt.sparkplug_payload import Payload
from plantwatch.store.watchers import heartbeats
from tests.databases import insert, tall
from tests.projects import eventually
from tests.servers.mosquitto import mosquitto
from tests.servers.opcua import opcua_server
from tests.servers.postgresql import postgresql
from tests.serving.collecting.stored import assert_kept_once, collected_files
from tests.watching import NEW, Running, assert_same_alarms

pytestmark = pytest.mark.slow

# The temperature often rests, so that a source which sends only changes has fewer readings than the file.
ROWS = NEW.assign(temperature=NEW["temperature"].round(1))
CHANGES = ROWS.where(ROWS.diff() != 0)
IN_AN_INCIDENT = ROWS.index.get_loc("2025-01-21 13:00")


@contextmanager
def sql_wide():
    with postgresql() as server:
        insert(server.url(), ROWS[:0])
        yield server.url(), lambda rows: insert(server.url(), ROWS[rows])


@contextmanager
def sql_tall():
    with postgresql() as server:
        insert(server.url(), tall(ROWS)[:0])
        yield server.url(), lambda rows: insert(server.url(), tall(ROWS[rows]))


@contextmanager
def mqtt_objects():
    def send(rows):
        objects = [{"time": time.isoformat(), **row} for time, row in ROWS[rows].iterrows()]
        broker.publish("plant/all", *objects, *objects[-2:])

    with mosquitto() as broker:
        yield broker.url("plant/all"), send


@contextmanager
def mqtt_topics():
    def send(rows):
        broker.publish_all(
            (f"plant/{tag}", {"time": time.isoformat(), "value": value})
            for time, tag, value in tall(CHANGES[rows]).itertuples()
        )

    with mosquitto() as broker:
        yield broker.url("plant/#"), send


@contextmanager
def sparkplug():
    """The birth has the names, and later messages only their aliases."""

    def message(row):
        payload = Payload(timestamp=ROWS.index[row].value // 10**6, seq=row % 256)
        for name, value in CHANGES.iloc[row].dropna().items():
            names = {} if row else {"name": name.encode(), "datatype": 10}
            payload.metrics.add(alias=ROWS.columns.get_loc(name), double_value=value, **names)
        return f"spBv1.0/site/{'NDATA' if row else 'NBIRTH'}/mill", payload.SerializeToString()

    with mosquitto() as broker:
        yield (
            broker.url("spBv1.0/site/#"),
            lambda rows: broker.publish_all(map(message, range(len(ROWS))[rows])),
        )


@contextmanager
def opcua():
    def send(rows):
        server.write(
            [(time.value, f"Plant/{tag}", value) for time, tag, value in tall(CHANGES[rows]).itertuples()]
        )

    with opcua_server() as server:
        send(slice(1))  # a server has its variables before anyone connects
        yield server.url, lambda rows: send(slice(max(rows.start, 1), rows.stop))


def wait_for_row(root, watch, row):
    def is_scored():
        beats = heartbeats(store_of(Project(root)))
        return beats and beats[0].last_row == ROWS.index[row].isoformat()

    eventually(is_scored, during=watch.process)


@pytest.mark.parametrize("source", [sql_wide, sql_tall, mqtt_objects, mqtt_topics, sparkplug, opcua])
def test_a_source_gives_the_alarms_of_detect_and_is_kept_whole(trained, source, monkeypatch):
    monkeypatch.setenv("TZ", "UTC")  # the project's times have no zone, and those of some sources do
    ROWS.to_csv(trained / "new.csv")
    with source() as (url, send):
        with Running(trained, url) as watch:
            send(slice(0, IN_AN_INCIDENT))
            wait_for_row(trained, watch, IN_AN_INCIDENT - 1)
        send(slice(IN_AN_INCIDENT, 200))
        with Running(trained, url) as watch:
            send(slice(200, None))
            wait_for_row(trained, watch, -1)
            watch.process.terminate()
            assert watch.process.wait() == 0
    events = list({(event["id"], event["event"]): event for event in watch.events}.values())
    assert_same_alarms(trained, events, "new.csv")
    assert_kept_once(trained, ROWS)
    assert len(collected_files(trained)) == 1
