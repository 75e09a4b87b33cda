"""Scheduled retraining against a real Prefect server."""

import signal

import httpx
import pytest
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


class Prefect:
    def __init__(self, port):
        self.url = f"http://127.0.0.1:{port}/api"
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


def test_the_pages_and_a_deployment_for_a_work_pool(trained):
    mlflow_port, prefect_port = free_port(), free_port()
    flags = ("--mlflow-port", mlflow_port, "--prefect-port", prefect_port)
    with background(trained, "plantwatch", "ui", *flags) as (ui, log):
        eventually(lambda: "Stop with Ctrl-C" in log.read_text())
        pages = httpx.Client(base_url=f"http://127.0.0.1:{mlflow_port}", trust_env=False, timeout=60)
        assert "MLflow" in pages.get("/").text
        champion = pages.get("/api/2.0/mlflow/registered-models/alias?name=plant&alias=champion").json()[
            "model_version"
        ]
        assert "It beats cusum" in champion["description"]
        assert (
            "Promoted pca" in pages.get(f"/get-artifact?path=report.html&run_uuid={champion['run_id']}").text
        )
        assert answers(f"http://127.0.0.1:{prefect_port}/")

        prefect = Prefect(prefect_port)
        prefect.ask("/work_pools/", name="default", type="process")
        env = {
            "PREFECT_API_URL": prefect.url,
            "PREFECT_HOME": str(trained.parent / "home"),
            "PWD": str(trained),
        }
        command(trained, "prefect", "--no-prompt", "deploy", "--all", env=env)
        (deployment,) = prefect.ask("/deployments/filter")
        assert deployment["entrypoint"] == "plantwatch.flows.retraining.retrain"
        assert str(trained) in str(deployment["pull_steps"])
        ui.send_signal(signal.SIGINT)
        ui.wait(60)
    assert processes_in(trained) == []
