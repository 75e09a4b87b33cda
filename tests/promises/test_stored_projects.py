"""A project and its registry open whole in every later release. See tests/formats/README.md."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest
from ruamel.yaml import YAML

from tests.plants import assert_same_scores
from tests.projects import (
    BIN,
    aliases_of,
    command,
    plant_days,
    plantwatch,
    registry_of,
    report_of,
    run_stages,
    set_params,
)

SAMPLES = Path(__file__).parents[1] / "formats"
each_release = pytest.mark.parametrize("release", sorted(folder.name for folder in SAMPLES.glob("release-*")))

PREDICT = """
import sys
import pandas as pd
model, readings, scores, code = sys.argv[1:]
if code == "installed":
    import plantwatch.models.monitor
elif code == "bundled":  # as where plantwatch is not installed, so that nothing else can supply a module
    sys.meta_path[:] = [finder for finder in sys.meta_path if "plantwatch" not in getattr(finder, "__module__", "")]
    sys.modules["plantwatch"] = type(sys)("plantwatch")
    sys.modules["plantwatch"].__path__ = [model + "/code/plantwatch"]
import mlflow.pyfunc
mlflow.pyfunc.load_model(model).predict(pd.read_csv(readings)).to_csv(scores)
if code != "either":
    assert sys.modules["plantwatch.models.monitor"].__file__.startswith(model) == (code == "bundled")
"""


def events_in(text):
    return [json.loads(line) for line in text.splitlines()]


def assert_same_events(ours, theirs):
    assert len(ours) == len(theirs)
    for event, expected in zip(ours, theirs, strict=True):
        expected = expected | {"peak_score": pytest.approx(expected["peak_score"], rel=1e-4)}
        assert {key: event[key] for key in expected} == expected


def write_settled(file, content):
    file.write_bytes(content)
    os.utime(file, (1e9, 1e9))


def test_the_first_project_and_its_registry_open_and_go_on(tmp_path):
    root = shutil.copytree(SAMPLES / "project-1", tmp_path / "plant")
    with closing(sqlite3.connect(root / "mlflow.db")) as database:
        database.executescript("PRAGMA synchronous = OFF;" + (root / "mlflow.sql").read_text())
    (root / ".plantwatch").mkdir(exist_ok=True)
    plant_days(0, 20)[0].to_csv(root / "data" / "raw" / "history.csv")

    assert aliases_of(root)["champion"] == ("pca", 3)
    assert "cusum" in plantwatch(root, "registry", "why", "champion")[0]
    assert json.loads(plantwatch(root, "registry", "history", "--json")[0])
    assert "2025-01-20T12:" in plantwatch(root, "detect", "data/raw/history.csv")[0]
    set_params(root, models={"pca": {"window": 2}})
    stored = set((root / "mlruns").rglob("*"))
    run_stages(root)
    assert stored < set((root / "mlruns").rglob("*"))  # nothing is pruned unless asked
    assert report_of(root, "gate")["versions"]["pca"] > 3
    assert any("champion" in reason for reason in report_of(root, "gate")["verdicts"]["pca"]["reasons"])


@each_release
def test_every_registered_version_detects_as_it_did(restore, release):
    root = restore(release)
    for version in (1, 2, 3):
        plantwatch(
            root, "detect", "../new.csv", "--model", version, "-o", "alarms.csv", "--scores", "scores.csv"
        )
        scores, expected = (
            pd.read_csv(root / "scores.csv"),
            pd.read_csv(SAMPLES / release / f"scores-{version}.csv"),
        )
        assert list(scores)[:3] == ["time", "score", "alarm"]
        assert scores["time"].equals(expected["time"])
        assert_same_scores(scores, expected)
        alarms, expected = (
            pd.read_csv(root / "alarms.csv"),
            pd.read_csv(SAMPLES / release / f"alarms-{version}.csv"),
        )
        pd.testing.assert_frame_equal(alarms.iloc[:, :4], expected, rtol=1e-4)


@each_release
def test_the_registry_keeps_its_versions_and_their_inputs(restore, release):
    root = restore(release)
    stored = json.loads((SAMPLES / release / "versions.json").read_text())
    for row, expected in zip(registry_of(root), stored, strict=True):
        assert set(expected) <= set(row)
        assert all(row[key] == expected[key] for key in ("version", "detector", "aliases"))
    plantwatch(root, "registry", "inputs", 3, "../inputs")
    (history,) = (root.parent / "inputs").rglob("history.csv")
    assert history.read_bytes() == (root / "data" / "raw" / "history.csv").read_bytes()
    plantwatch(root, "registry", "approve", 2, "--note", "by hand")
    assert (aliases_of(root)["champion"], aliases_of(root)["previous"]) == (("arima", 2), ("pca", 3))
    plantwatch(root, "registry", "rollback", "--note", "undone")
    assert aliases_of(root)["champion"] == ("pca", 3)


@each_release
def test_it_keeps_its_champion_and_is_held_to_proven(restore, release):
    root = restore(release)
    assert [row["proof"] for row in registry_of(root)] == [None, None, "proven"]
    run_stages(root, until="promote")
    gate = report_of(root, "gate")
    assert (gate["required_proof"], gate["champion_proof"], gate["promoted"]) == ("proven", "proven", None)
    assert aliases_of(root)["champion"] == ("pca", 3)


@each_release
def test_watch_goes_on_from_its_stored_position(restore, release):
    """The release stopped inside an alarm, so the first event closes one that it opened."""
    root = restore(release)
    before, after = (
        events_in((SAMPLES / release / f"events-{part}.jsonl").read_text()) for part in ("before", "after")
    )
    assert plantwatch(root, "watch", "incoming", "--once")[0] == ""
    write_settled(root / "incoming" / "live.csv", (root.parent / "new.csv").read_bytes())
    assert_same_events(events_in(plantwatch(root, "watch", "incoming", "--once")[0]), after)
    assert_same_events(
        events_in(plantwatch(root, "watch", "incoming", "--once", "--from-start")[0]), before + after
    )


@pytest.mark.parametrize("code", ["bundled", "installed", pytest.param("either", marks=pytest.mark.slow)])
def test_a_stored_mlflow_model_scores_as_it_did(restore, code):
    root = restore("release-c0439ae")
    (bundle,) = root.glob("mlruns/*/*/artifacts/model/code")
    readings = pd.concat(map(pd.read_csv, [root / "data" / "raw" / "history.csv", root.parent / "new.csv"]))
    readings.to_csv(root / "all.csv", index=False)
    command(root.parent, "python", "-c", PREDICT, bundle.parent, root / "all.csv", root / "served.csv", code)
    expected = pd.read_csv(SAMPLES / "release-c0439ae" / "scores-3.csv")
    assert_same_scores(pd.read_csv(root / "served.csv").tail(len(expected)), expected)


@each_release
def test_the_flow_that_a_deployment_names_is_there(restore, release):
    (deployment,) = YAML().load(restore(release) / "prefect.yaml")["deployments"]
    flow = resolve_name(deployment["entrypoint"])
    assert flow.name == "retrain"
    assert "folder" in flow.parameters.properties
    assert not flow.parameters.required


@pytest.mark.slow
@each_release
def test_dvc_and_retrain_run_with_no_edit(restore, release):
    root = restore(release)
    files = {name: (root / name).read_bytes() for name in ("dvc.yaml", "params.yaml")}
    env = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    command(root, "dvc", "repro", env=env)
    assert aliases_of(root)["champion"][0] == "pca"
    assert (root / "reports" / "report.html").is_file()

    known = len(registry_of(root))
    write_settled(root / "data" / "raw" / "new.csv", (root.parent / "new.csv").read_bytes())
    command(root, "plantwatch", "retrain", env=env)
    assert len(registry_of(root)) > known
    assert {name: (root / name).read_bytes() for name in files} == files
    plantwatch(root, "detect", "../new.csv", "--model", 3, "--scores", "scores.csv")
    assert_same_scores(pd.read_csv(root / "scores.csv"), pd.read_csv(SAMPLES / release / "scores-3.csv"))
