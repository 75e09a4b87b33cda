"""Sends 1,000 tags a second through mosquitto to `plantwatch watch`, and measures its memory and its delay.

Every 20 s a fault begins. The delay runs from the moment the row's last reading is sent to the broker until the
webhook has the event of the alarm that this row opens.
"""

import argparse
import json
import shutil
import socket
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.measuring import hardware
from benchmarks.rows import RESULTS
from plantwatch.models.core.files import replacing, write_json
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from tests.projects import background, eventually, new_project, run_stages, set_params
from tests.servers.mosquitto import mosquitto
from tests.servers.webhook import webhook

TAGS = [f"tag{number:04}" for number in range(1000)]
HISTORY_ROWS, FAULT_EVERY, FAULTY_TAGS = 6000, 20, 30
MIXING = np.random.default_rng(0).normal(size=(8, len(TAGS)))


def plant_rows(seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Eight cycles, which each tag mixes in its own way, and noise."""
    cycles = np.sin(2 * np.pi * seconds[:, None] / np.linspace(61, 293, len(MIXING)))
    return (50 + cycles @ MIXING + random.normal(scale=0.2, size=(len(seconds), len(TAGS)))).round(3)


def trained_project() -> Path:
    """A project with `pca` as its candidate. It is trained once, and kept."""
    kept = RESULTS / "live-project"
    if not kept.exists():
        times = pd.date_range("2025-01-01", periods=HISTORY_ROWS, freq="s", tz="UTC", name="time", unit="s")
        history = pd.DataFrame(plant_rows(times.asi8, np.random.default_rng(1)), times, TAGS)
        with replacing(kept) as folder:
            folder.mkdir()
            root = new_project(folder, readings=history)
            set_params(root, alarm={"merge": "none"})
            run_stages(root, "promote")
    return kept / "plant"


def messages(form: str, second: int, values: np.ndarray) -> list[tuple[str, str]]:
    readings = dict(zip(TAGS, values.tolist(), strict=True))
    if form == "rows":
        return [("plant/all", json.dumps({"time": second} | readings))]
    return [(f"plant/{tag}", f'{{"time": {second}, "value": {value}}}') for tag, value in readings.items()]


def publish(port: int, form: str, seconds: int, watch: psutil.Process) -> tuple[dict[int, float], list[dict]]:
    """Send a row at each whole second. Returns when each row was sent, and the state of `watch` each minute."""
    client, random = Client(CallbackAPIVersion.VERSION2), np.random.default_rng(2)
    client.max_inflight_messages_set(0)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sent, samples, first = {}, [], int(time.time()) + 2
    for row, second in enumerate(range(first, first + seconds)):
        values = plant_rows(np.array([second]), random)[0]
        if row % FAULT_EVERY == FAULT_EVERY - 5:
            values[random.choice(len(TAGS), FAULTY_TAGS, replace=False)] += 2
        ready = messages(form, second, values.round(3))
        while (pause := second - time.time()) > 0:
            client.loop(pause)
        for topic, payload in ready:
            sent[second] = time.time()
            client.publish(topic, payload, qos=1)
        if row % 60 == 59:
            memory, processor = watch.memory_info().rss / 1e6, sum(watch.cpu_times()[:2])
            samples.append({"minute": row // 60 + 1, "megabytes": memory, "processor_seconds": processor})
            samples[-1]["load"] = psutil.getloadavg()[0]
            print(json.dumps(samples[-1]), flush=True)
    for _ in range(10):
        client.loop(0.5)
    client.disconnect()
    return sent, samples


def measure(form: str, minutes: int) -> dict:
    arrivals: list[tuple[float, dict]] = []

    def receive(event: dict) -> int:
        arrivals.append((time.time(), event))
        return 200

    with tempfile.TemporaryDirectory() as folder, mosquitto() as broker, webhook(receive) as receiver:
        root = shutil.copytree(trained_project(), Path(folder) / "plant", symlinks=True)
        command = ("watch", broker.url("plant/#"), "--notify", receiver.url)
        with background(root, "plantwatch", *command) as (process, log):
            eventually(lambda: "Watching" in log.read_text(), during=process)
            sent, samples = publish(broker.port, form, 60 * minutes, psutil.Process(process.pid))
            process.terminate()
            process.wait()
            log.write_text("".join(line for line in log.open() if not line.startswith("{")))
        stored = (
            ProjectReader.of(Project(root)).load(sorted(root.glob("data/raw/collected-*"))).history.readings
        )
    opened = {int(pd.Timestamp(e["start"]).timestamp()): at for at, e in arrivals if e["event"] == "open"}
    delays = np.array([at - sent[second] for second, at in opened.items()])
    used = samples[-1]["processor_seconds"] - samples[0]["processor_seconds"]
    return {
        "form": form,
        "hardware": hardware(),
        "readings_sent": len(sent) * len(TAGS),
        "readings_stored": int(stored.notna().sum().sum()),
        "faults": len(sent) // FAULT_EVERY,
        "alarms": len(delays),
        "delay_seconds": dict(
            zip(("median", "p95", "worst"), np.quantile(delays, [0.5, 0.95, 1]), strict=True)
        ),
        "share_of_a_core": used / (60 * (minutes - 1)),
        "mean_load": np.mean([sample["load"] for sample in samples]),
        "megabytes_by_minute": [round(sample["megabytes"], 1) for sample in samples],
        "delays": delays.round(3).tolist(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    parser.add_argument(
        "form", choices=["rows", "topics"], help="a JSON object for each row, or a topic for each tag"
    )
    parser.add_argument("--minutes", type=int, default=60, help="at least 2 (default: %(default)s)")
    options = parser.parse_args()
    if options.minutes < 2:
        parser.error("--minutes must be at least 2")
    result = measure(options.form, options.minutes)
    write_json(RESULTS / f"live-{options.form}.json", result)
    print(json.dumps({key: value for key, value in result.items() if key != "delays"}))


if __name__ == "__main__":
    main()
