"""MLflow over HTTP: the user's own tracking server, and a served champion."""

import json

import httpx
import pandas as pd
import pytest

from plantwatch.models import Monitor
from tests.plants import assert_same_scores
from tests.projects import (
    aliases_of,
    answers,
    background,
    eventually,
    free_port,
    new_project,
    plant_days,
    plantwatch,
    run_stages,
    set_params,
)

pytestmark = pytest.mark.slow


def test_the_served_champion_gives_the_same_scores(trained):
    plantwatch(trained, "registry", "list")
    port, readings = free_port(), plant_days(20, 1)[0]
    readings.iloc[5, 0] = None
    serve = [
        "models",
        "serve",
        "-m",
        "models:/plant@champion",
        "--env-manager",
        "local",
        "--host",
        "127.0.0.1",
    ]
    with background(
        trained, "mlflow", *serve, "--port", port, env={"MLFLOW_TRACKING_URI": "sqlite:///mlflow.db"}
    ):
        eventually(lambda: answers(f"http://127.0.0.1:{port}/ping"))
        rows = json.loads(readings.reset_index().to_json(orient="split", index=False, date_format="iso"))
        answer = httpx.post(
            f"http://127.0.0.1:{port}/invocations",
            json={"dataframe_split": rows},
            trust_env=False,
            timeout=60,
        )
    served = pd.DataFrame(answer.raise_for_status().json()["predictions"]).astype({"score": float})
    assert_same_scores(served, Monitor.load(trained / "data" / "monitors" / "pca").score(readings))


def test_the_users_own_server_holds_the_registry(tmp_path, monkeypatch):
    root, home, port = new_project(tmp_path), tmp_path / "server", free_port()
    home.mkdir()
    flags = [
        "--backend-store-uri",
        "sqlite:///theirs.db",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--workers",
        1,
    ]
    with background(home, "mlflow", "server", *flags, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}):
        eventually(lambda: answers(f"http://127.0.0.1:{port}/health"))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        run_stages(root)
        set_params(root, seed=1, models={"pca": {"window": 2}})
        run_stages(root)
        assert aliases_of(root)["champion"] == ("pca", 3)
        assert "pca (version 3) raised" in plantwatch(root, "detect", "data/raw/history.csv")[1]
        assert "Freed the files of 0 versions" in plantwatch(root, "registry", "prune")[0]
    assert not (root / "mlflow.db").exists()
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    assert (
        "cannot open the server in MLFLOW_TRACKING_URI" in plantwatch(root, "registry", "list", status=1)[1]
    )
