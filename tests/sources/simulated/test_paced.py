"""The running plant, and `simulate --serve` and `--publish`."""

import signal
import socket
import sys
import time
from contextlib import closing
from itertools import islice

import pandas as pd
import pytest

from plantwatch.sources.incidents import read_incidents
from plantwatch.sources.live.mqtt import source as mqtt
from plantwatch.sources.live.opcua import source as opcua
from plantwatch.sources.simulated import paced
from plantwatch.sources.simulated.paced import PacedPlant
from plantwatch.sources.simulated.water import simulate_plant
from tests.projects import background, eventually, free_port, plantwatch
from tests.servers.mosquitto import mosquitto
from tests.sources.live.polling import poll_until, read


def as_table(readings):
    table = pd.DataFrame(readings).pivot(index="time", columns="sensor", values="value").ffill()
    return table.set_axis(pd.to_datetime(table.index))


def assert_same(got, expected):
    assert list(got.index) == list(expected.index)
    assert got.to_dict("list") == expected.to_dict("list")


def test_the_rows_go_on_from_the_history_at_the_chosen_speed(monkeypatch):
    monkeypatch.setattr(paced, "DAYS_AT_ONCE", 2)
    monkeypatch.setattr(time, "monotonic", lambda: 0)
    plant, pauses = PacedPlant(days=1, first_day=15, speed=1200), []
    rows = list(islice(plant.rows(pauses.append), 3 * 144))
    live = pd.DataFrame([row.values for row in rows], [row.time for row in rows])
    assert_same(pd.concat([plant.history, live]).tz_localize(None), simulate_plant(4, 15)[0])
    assert pauses == [row / 2 for row in range(3 * 144)]
    ((seconds, leak),) = plant.coming()  # on day 17 at 13:00, which is 37 hours after the history
    assert (seconds, leak.start) == (37 * 3600 / 1200, pd.Timestamp("2025-01-18T13:00Z"))
    assert [(row.time, row.begins) for row in rows if row.begins] == [(leak.start, leak)]
    assert plant.incidents == [leak]


def test_its_times_never_pass_the_real_clock(monkeypatch):
    plant, pauses = PacedPlant(days=1, speed=60_000), []
    monkeypatch.setattr(time, "time", pd.Timestamp("2025-01-02T00:05Z").timestamp)
    assert len(list(plant.rows(lambda seconds: pauses.append(seconds) or len(pauses) == 3))) == 2
    assert pauses == [0, 300, 900]


def test_mistakes_are_named(tmp_path, monkeypatch):
    def refused(*flags):
        return plantwatch(tmp_path, "simulate", "--days", 1, *flags, status=2)[1]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refused("--serve", f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}")
    broker = f"mqtt://127.0.0.1:{free_port()}"
    assert "speed is 0" in refused("--publish", f"{broker}/a", "--speed", 0)
    assert "opc.tcp://HOST:PORT" in refused("--serve", f"{broker}/a")
    assert "Start a broker" in refused("--publish", f"{broker}/a")
    assert "spBv1.0/GROUP/#" in refused("--publish", f"{broker}/+/a")
    monkeypatch.delitem(sys.modules, "plantwatch.sources.simulated.mqtt_output")
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    assert 'pip install ".[mqtt]"' in refused("--publish", f"{broker}/a")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_served_plant_is_the_one_in_the_files(tmp_path):
    url, folder = f"opc.tcp://127.0.0.1:{free_port()}", tmp_path / "here"
    folder.mkdir()
    flags = "--serve", url, "--first-day", 15, "--days", 2, "--speed", 12_000
    with background(folder, "plantwatch", "simulate", *flags) as (process, log):
        eventually(lambda: "The next faults" in log.read_text(), during=process)
        expected = simulate_plant(3, 15)[0]
        with closing(opcua.open_source(url, {}, tmp_path, "")) as source:
            source.open(None)
            got = poll_until(
                source, lambda total: total.readings and total.readings[-1].time > expected.index[-1].value
            )
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        assert_same(as_table(got.readings)[: expected.index[-1]], expected)
        assert got.missed == []
        said = log.read_text()
    assert f"plantwatch collect {url} --once" in said
    assert "in 4s: 2025-01-18 13:00 to 17:50 UTC. Leak" in said
    assert "Now: 2025-01-18 13:00" in said
    assert "Traceback" not in said
    assert read_incidents(folder / "simulated-plant" / "simulated-incidents.csv")[0].note.startswith("Leak")


@pytest.mark.slow
@pytest.mark.parametrize("topic", ["plant/readings", "plant/#", "spBv1.0/town/#"])
def test_the_published_plant_goes_on_from_its_file(tmp_path, topic):
    with mosquitto() as broker, closing(mqtt.open_source(broker.url(topic), {}, tmp_path, "test")) as source:
        source.open(None)
        flags = "--days", 1, "--speed", 60_000, "--stop-after", 288, "-o", "."
        plantwatch(tmp_path, "simulate", "--publish", broker.url(topic), *flags)
        got = read(source, 288 * 17)
    history = pd.read_csv(tmp_path / "simulated-readings.csv", index_col=0, parse_dates=True).tz_localize(
        None
    )
    assert_same(pd.concat([history, as_table(got.readings)]), simulate_plant(3)[0])
    assert (got.missed, got.skipped) == ([], [])
