"""Scheduled retraining against a real Prefect server."""

import shutil
import signal
from functools import partial

import httpx
import pytest
import tzlocal
from filelock import FileLock

from tests.projects import (
    aliases_of,
    answers,
    background,
    command,
    eventually,
    free_port,
    new_project,
    plant_days,
    processes_in,
    registry_of,
    set_params,
)

pytestmark = pytest.mark.slow

HOST = "127.0.0.2"  # this machine, under a name that MLflow does not know by itself


class Prefect:
    def __init__(self, port, host="127.0.0.1"):
        self.url = f"http://{host}:{port}/api"
        eventually(lambda: answers(f"{self.url}/health"))

    def ask(self, path, **body):
        return httpx.post(self.url + path, json=body, timeout=60, trust_env=False).raise_for_status().json()

    def ended(self):
        wanted = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        runs = self.ask(
            "/flow_runs/filter", flows={"name": {"any_": ["retrain"]}}, flow_runs=wanted, sort="END_TIME_DESC"
        )
        return [(run["state"]["name"], run["state"]["message"]) for run in reversed(runs)]

    def next_run(self, after):
        return eventually(lambda: self.ended()[after:], seconds=400)[0]

    def events(self):
        found = self.ask("/events/filter", filter={"event": {"prefix": ["plantwatch."]}, "order": "ASC"})
        return [event["event"] for event in found["events"]]


def test_a_schedule_takes_up_files_by_itself(tmp_path):
    root, port = new_project(tmp_path), free_port()
    set_params(root, retrain={"settle_seconds": 1}, gate={"max_fpr": 0.2})
    with background(root, "plantwatch", "schedule", "--cron", "* * * * *", "--port", port) as (schedule, log):
        prefect = Prefect(port)
        assert prefect.next_run(0)[1].startswith("Promoted pca (version 3)")

        def run_after(change):
            """The first run to begin after `change`."""
            with FileLock(root / ".plantwatch" / "retrain.lock"):
                change()
                before = len(prefect.ended())
            return eventually(
                lambda: [
                    run
                    for run in prefect.ended()[before:]
                    if "is new" not in run[1] and "under way" not in run[1]
                ],
                400,
            )[0]

        new = root / "data" / "raw" / "new.csv"
        assert run_after(lambda: plant_days(20, 1)[0].to_csv(new))[0] == "Completed"
        runs, held = len(prefect.ended()), aliases_of(root)
        assert len(registry_of(root)) == 6
        assert "2025-01-21T12" in (root / "suspects.csv").read_text()
        verdict = prefect.ask("/artifacts/filter", sort="CREATED_DESC")[0]["data"]
        for words in (
            "Read 144 new rows from new.csv",
            "newest training row is 11d",
            "| temperature |",
            " of 4 |",
        ):
            assert words in verdict

        assert prefect.next_run(runs) == ("Skipped", "Nothing is new.")
        state, message = run_after(
            lambda: new.with_name("broken.csv").write_text("time,flow,flow\n2025-01-22 00:00,1,2\n")
        )
        assert state == "Refused"
        assert "broken.csv" in message
        assert (len(registry_of(root)), aliases_of(root)) == (6, held)
        eventually(
            lambda: prefect.events()[:3] == ["plantwatch.promoted", "plantwatch.refused", "plantwatch.failed"]
        )
        tried = prefect.ask("/task_runs/filter", task_runs={"name": {"like_": "review"}})
        assert {run["run_count"] for run in tried} == {1}

        schedule.send_signal(signal.SIGTERM)
        schedule.wait(60)
        assert "Traceback" not in log.read_text()
    eventually(lambda: not processes_in(root), 30)
    assert not answers(f"{prefect.url}/health")


def test_a_passing_fault_is_retried_and_fixed_starts_are_warned_of(tmp_path):
    root = new_project(tmp_path, "--test-from", "2025-01-17")
    set_params(root, retrain={"settle_seconds": 0, "retry_seconds": [0]})
    script = root / ".plantwatch" / "stage"
    script.write_text(f"[ -e failed-once ] || {{ touch failed-once; exit 1; }}\n{script.read_text()}")
    said = command(root, "plantwatch", "retrain")
    assert "With a fixed start in split.test, no monitor will ever learn from new data" in said
    assert "Promoted pca (version 3)" in said
    with FileLock(root / ".plantwatch" / "retrain.lock"):
        assert "Another retraining of this project is under way" in command(root, "plantwatch", "retrain")
    assert "Invalid cron string" in command(
        root, "plantwatch", "schedule", "--cron", "daily", "--port", 0, status=2
    )
    assert processes_in(root) == []


@pytest.fixture(scope="module")
def ui(trained_once, tmp_path_factory):
    """`plantwatch ui --host HOST`. Yields the address of MLflow's pages, and Prefect's server."""
    root = shutil.copytree(trained_once, tmp_path_factory.mktemp("ui") / "plant", symlinks=True)
    mlflow_port, prefect_port = free_port(), free_port()
    flags = ("--host", HOST, "--mlflow-port", mlflow_port, "--prefect-port", prefect_port)
    with background(root, "plantwatch", "ui", *flags) as (process, log):
        eventually(lambda: "Stop with Ctrl-C" in log.read_text(), 300, process)
        yield f"http://{HOST}:{mlflow_port}", Prefect(prefect_port, HOST)
        process.send_signal(signal.SIGINT)
        process.wait(60)
    assert processes_in(root) == []


def test_the_pages_answer_under_the_named_host_and_no_other(ui):
    address, prefect = ui
    pages = httpx.Client(base_url=address, trust_env=False, timeout=60)
    assert "MLflow" in pages.get("/").text
    found = pages.get("/api/2.0/mlflow/registered-models/alias?name=plant&alias=champion")
    champion = found.json()["model_version"]
    assert "It beats cusum" in champion["description"]
    assert "Promoted pca" in pages.get(f"/get-artifact?path=report.html&run_uuid={champion['run_id']}").text
    search = partial(pages.post, "/ajax-api/2.0/mlflow/experiments/search", json={"max_results": 1})
    assert search(headers={"origin": address}).status_code == 200
    assert search(headers={"origin": "http://other.example"}).status_code == 403
    assert pages.get("/", headers={"host": "other.example"}).status_code == 403
    assert answers(prefect.url.removesuffix("api"))
    assert httpx.get(prefect.url.replace("/api", "/ui-settings"), trust_env=False).json()["api_url"] == "/api"


def test_automations_have_blocks_to_notify_through(ui):
    assert {"webhook", "slack-webhook"} <= {block["slug"] for block in ui[1].ask("/block_types/filter")}


def test_two_plants_of_one_name_share_a_server(ui, tmp_path, monkeypatch):
    prefect, roots = ui[1], []
    monkeypatch.setattr(tzlocal.unix, "_cache_tz_name", "Europe/Oslo")
    for site in ("north", "south"):
        (tmp_path / site).mkdir()
        roots.append(new_project(tmp_path / site))
    env = {"PREFECT_API_URL": prefect.url, "PREFECT_HOME": str(tmp_path / "home"), "no_proxy": HOST}
    for root in roots:
        with background(root, "plantwatch", "schedule", "--cron", "0 2 29 2 *", env=env) as (schedule, _):
            eventually(lambda root=root: str(root) in str(prefect.ask("/deployments/filter")), 300, schedule)
    served = prefect.ask("/deployments/filter")
    assert sorted(each["parameters"]["folder"] for each in served) == list(map(str, roots))

    prefect.ask("/work_pools/", name="default", type="process")
    command(roots[0], "prefect", "--no-prompt", "deploy", "--all", env=env | {"PWD": str(roots[0])})
    deployments = prefect.ask("/deployments/filter")
    assert {each["name"] for each in deployments} == {each["name"] for each in served}
    (pooled,) = (each for each in deployments if each["work_pool_name"])
    assert pooled["entrypoint"] == "plantwatch.flows.retraining.retrain"
    assert pooled["schedules"][0]["schedule"]["timezone"] == "Europe/Oslo"
    assert str(roots[0]) in str(pooled["pull_steps"])
