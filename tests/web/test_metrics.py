import json
import re
import subprocess
import time
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from plantwatch.store.alarms import acknowledge, shelve
from plantwatch.web.access import Access
from plantwatch.web.app import build_app
from plantwatch.web.fleet import Fleet
from plantwatch.web.metrics import METRICS
from tests.projects import background, eventually, free_port
from tests.servers.prometheus import prometheus
from tests.servers.webhook import webhook
from tests.serving.notify.logs import beat, close_alarm, courier_to, open_alarm

DOCS = Path(__file__).parents[2] / "docs"
RULES = DOCS / "alert-rules.yml"
TOKEN = "a-token-of-some-length"


def fleet_of(parent, *names):
    for name in names:
        (parent / name).mkdir()
        (parent / name / "params.yaml").write_text(f"registry: {{name: {name}}}")
    return Fleet([parent / name for name in names])


@pytest.fixture
def scraped(tmp_path):
    """The metrics of a plant in alarm, a stale one in alarm, a new one, and one whose log is damaged."""
    fleet = fleet_of(tmp_path, "busy", "stale", "new", "damaged")
    log, stale = fleet["busy"].store, fleet["stale"].store
    beat(log, rows=120, skipped=2, score=7.5, threshold=2, silent=["flow"], unwatched=["pH"])
    with webhook(lambda body: 503) as down:
        for path in ("/T0KEN", "/other"):  # two that have the same name
            sender = courier_to(log, down.url + path)
        for id in "abc":
            open_alarm(log, id)
        close_alarm(log, "a"), acknowledge(log, "a", "night shift"), shelve(log, "b", "night shift", 3600)
        sender.deliver()
    beat(stale, last_arrival=time.time() - 5000), open_alarm(stale, "a")
    fleet["damaged"].project.operations.mkdir()
    fleet["damaged"].store.file.write_text("not a database" * 100)
    client = TestClient(build_app(fleet, Access(TOKEN)))
    assert client.get("/metrics").status_code == 401
    return client.get("/metrics", headers={"authorization": f"Bearer {TOKEN}"}).raise_for_status().text


def test_each_plants_figures(scraped):
    samples = [sample for family in text_string_to_metric_families(scraped) for sample in family.samples]

    def of(name):
        found = [sample for sample in samples if sample.name == f"plantwatch_{name}"]
        assert len(found) == len({sample.labels["plant"] for sample in found})
        return {sample.labels["plant"]: sample.value for sample in found}

    states = {s.labels["plant"]: s.labels["state"] for s in samples if "state" in s.labels and s.value}
    assert states == {"busy": "alarm", "stale": "alarm", "new": "blind", "damaged": "blind"}
    assert of("blind") == {"busy": 0, "stale": 1, "new": 1, "damaged": 1}
    assert of("score") == {"busy": 7.5} and of("data_age_seconds")["stale"] >= 5000
    assert of("alarms_total") == {"busy": 3, "stale": 1, "new": 0}
    wanted = {"open_alarms": 1, "shelved_alarms": 1, "unacknowledged_alarms": 2, "notifications_waiting": 4}
    wanted |= {"rows_total": 120, "skipped_messages_total": 2, "threshold": 2, "model_version": 3}
    assert {name: of(name)["busy"] for name in wanted} == wanted
    assert of("notifications_failing_seconds")["busy"] > 0 and "T0KEN" not in scraped
    assert {sample.name for sample in samples} == {f"plantwatch_{name}" for name in METRICS}


def test_the_rules_and_the_manual_name_the_metrics_that_exist():
    assert all(f"`{name}`" in (DOCS / "reference" / "http.md").read_text() for name in METRICS)
    assert set(re.findall(r"plantwatch_(\w+)", RULES.read_text())) <= set(METRICS)


@pytest.mark.slow
def test_promtool_accepts_the_metrics_and_the_rules(scraped):
    subprocess.run(["promtool", "check", "metrics"], input=scraped, text=True, check=True)
    subprocess.run(["promtool", "check", "rules", RULES], check=True)


@pytest.mark.slow
def test_the_rules_name_a_silent_and_an_unwatched_sensor(scraped, tmp_path):
    series = [line.rsplit(" ", 1) for line in scraped.splitlines() if line.startswith("plantwatch_sensor_")]
    cases = [
        {
            "eval_time": "20m",
            "alertname": name,
            "exp_alerts": [
                {
                    "exp_labels": {"plant": "busy", "sensor": sensor, "severity": severity},
                    "exp_annotations": {"summary": f"busy is degraded: {words} {sensor}."},
                }
            ],
        }
        for name, sensor, severity, words in (
            ("PlantwatchSensorSilent", "flow", "warning", "no readings come from"),
            ("PlantwatchSensorUnwatched", "pH", "info", "its monitor does not watch"),
        )
    ]
    inputs = [{"series": name, "values": f"{value}x30"} for name, value in series]
    test = {"interval": "1m", "input_series": inputs, "alert_rule_test": cases}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], check=True)


@pytest.mark.slow
def test_prometheus_scrapes_the_console_and_the_rule_for_a_blind_plant_fires(tmp_path):
    fleet, port = fleet_of(tmp_path, "north", "south"), free_port()
    arguments = ("serve", "north", "south", "--port", port)

    def firing(alert):
        found = query(f'ALERTS{{alertname="{alert}", alertstate="firing"}}')
        return [each["metric"].get("plant") for each in found]

    def south_alone_is_blind():
        beat(fleet["north"].store)
        return firing("PlantwatchBlind") == ["south"]

    rules = re.sub(r"for: \w+", "for: 1s", RULES.read_text())
    with (
        background(tmp_path, "plantwatch", *arguments, env={"PLANTWATCH_TOKEN": TOKEN}) as (serve, _),
        prometheus(tmp_path, f"127.0.0.1:{port}", TOKEN, rules) as query,
    ):
        eventually(south_alone_is_blind, during=serve)
        eventually(lambda: not firing("PlantwatchConsoleDown"))
        serve.kill()
        eventually(lambda: firing("PlantwatchConsoleDown"))
