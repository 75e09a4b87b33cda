"""A version as an MLflow model: loaded in Python, and behind MLflow's scoring server."""

import json

import httpx
import mlflow
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException
from mlflow.pyfunc.scoring_server import invocations

from plantwatch.models import Monitor
from tests.plants import assert_same_scores
from tests.projects import answers, background, eventually, free_port, plant_days, plantwatch

READINGS = plant_days(20, 1)[0]


@pytest.fixture(scope="module")
def model(trained_once):
    client = mlflow.MlflowClient(*[f"sqlite:///{trained_once}/mlflow.db"] * 2)
    return mlflow.pyfunc.load_model(client.get_model_version_by_alias("plant", "champion").source)


def expected(root, readings):
    return Monitor.load(root / "data" / "monitors" / "pca").score(readings)


def as_json(readings):
    return f'{{"dataframe_split": {readings.reset_index().to_json(orient="split", index=False, date_format="iso")}}}'


def scores_in(answer):
    strict = json.loads(answer, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    return pd.DataFrame(strict["predictions"]).astype({"score": float})


def test_it_has_a_signature_and_keeps_no_state(model, trained_once):
    assert model.metadata.signature.inputs.input_names() == ["time", *READINGS]
    scores, rows = expected(trained_once, READINGS), READINGS.reset_index()
    assert scores["alarm"].any()
    for given in (rows, rows.astype({"time": str}), rows):
        assert_same_scores(model.predict(given), scores)


def test_it_takes_whole_numbers(model, trained_once):
    scores = model.predict(READINGS.round().astype(int).reset_index())
    assert_same_scores(scores, expected(trained_once, READINGS.round()))


@pytest.mark.parametrize(
    ("kind", "readings"),
    [
        ("text/csv", READINGS),
        ("application/json", READINGS.round().astype(int)),
        ("application/json", READINGS),
    ],
    ids=["CSV", "whole numbers", "warm-up rows"],
)
def test_the_server_answers_in_valid_json(model, trained_once, kind, readings):
    body = readings.to_csv() if kind == "text/csv" else as_json(readings)
    answer = invocations(body, kind, model, model.metadata.get_input_schema())
    scores = expected(trained_once, readings.astype(float))
    assert scores["score"].isna().iloc[0]
    assert_same_scores(scores_in(answer.response), scores)


def test_the_server_names_a_missing_sensor(model):
    with pytest.raises(MlflowException, match="flow"):
        invocations(
            READINGS.drop(columns="flow").to_csv(), "text/csv", model, model.metadata.get_input_schema()
        )


@pytest.mark.slow
def test_the_served_champion_gives_the_same_scores(trained):
    plantwatch(trained, "registry", "list")
    port, readings = free_port(), READINGS.copy()
    readings.iloc[5, 0] = None
    serve = f"models serve -m models:/plant@champion --env-manager local --host 127.0.0.1 --port {port}"
    with background(trained, "mlflow", *serve.split(), env={"MLFLOW_TRACKING_URI": "sqlite:///mlflow.db"}):
        eventually(lambda: answers(f"http://127.0.0.1:{port}/ping"))
        for kind, body in (("application/json", as_json(readings)), ("text/csv", readings.to_csv())):
            url, headers = f"http://127.0.0.1:{port}/invocations", {"Content-Type": kind}
            answer = httpx.post(url, content=body, headers=headers, trust_env=False, timeout=60)
            assert_same_scores(scores_in(answer.raise_for_status().text), expected(trained, readings))
