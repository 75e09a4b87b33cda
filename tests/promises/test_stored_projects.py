"""A project and its registry open whole in every later release. See tests/formats/README.md."""

import hashlib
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
EARLY = ["release-9e2d5cf", "release-c0439ae"]
CONNECTED = SAMPLES / "release-8979bda"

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


def hashes_in(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {str(file.relative_to(folder)): hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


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
    for version in [file.stem.removeprefix("scores-") for file in (SAMPLES / release).glob("scores-*.csv")]:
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
    file, champion = SAMPLES / release / "inputs.json", aliases_of(root)["champion"]
    inputs = json.loads(file.read_text()) if file.exists() else {3: hashes_in(root / "data" / "raw")}
    for version, files in inputs.items():
        plantwatch(root, "registry", "inputs", version, f"../inputs-{version}")
        assert hashes_in(root.parent / f"inputs-{version}" / "raw") == files
    plantwatch(root, "registry", "approve", 2, "--note", "by hand")
    assert (aliases_of(root)["champion"], aliases_of(root)["previous"]) == (("arima", 2), champion)
    plantwatch(root, "registry", "rollback", "--note", "undone")
    assert aliases_of(root)["champion"] == champion


@pytest.mark.parametrize("release", EARLY)
def test_it_keeps_its_champion_and_is_held_to_proven(restore, release):
    root = restore(release)
    assert [row["proof"] for row in registry_of(root)] == [None, None, "proven"]
    run_stages(root, until="promote")
    gate = report_of(root, "gate")
    assert (gate["required_proof"], gate["champion_proof"], gate["promoted"]) == ("proven", "proven", None)
    assert aliases_of(root)["champion"] == ("pca", 3)


@each_release
def test_watch_goes_on_from_its_stored_position(restore, hook, release):
    """The release stopped inside an alarm, so the first event closes one that it opened."""
    root, watch = restore(release), ("watch", "incoming" if release in EARLY else "exports", "--once")
    before, after = (
        events_in((SAMPLES / release / f"events-{part}.jsonl").read_text()) for part in ("before", "after")
    )
    assert plantwatch(root, *watch)[0] == ""
    write_settled(root / "incoming" / "live.csv", (root.parent / "new.csv").read_bytes())
    assert_same_events(events_in(plantwatch(root, *watch)[0]), after)
    assert_same_events(events_in(plantwatch(root, *watch, "--from-start")[0]), before + after)


@pytest.fixture(params=["in place", "from its backup"])
def connected(request, restore, tmp_path):
    if request.param == "in place":
        return restore(CONNECTED.name)
    said = plantwatch(tmp_path, "restore", CONNECTED / "backup.zip", "plant")[0]
    assert "pca (version 7) is in service" in said
    return tmp_path / "plant"


def test_alarms_and_verdicts_stay_as_they_were(connected):
    stored = json.loads((CONNECTED / "alarms.json").read_text())
    for alarm, expected in zip(json.loads(plantwatch(connected, "alarms", "--json")[0]), stored, strict=True):
        assert {key: alarm[key] for key in expected} == expected
    incidents, (fault,) = connected / "data/raw/incidents.csv", [a for a in stored if a["verdict"] == "fault"]
    assert incidents.read_text().count(fault["id"]) == 1
    plantwatch(connected, "verdict", fault["id"], "undo")
    assert fault["id"] not in incidents.read_text()


def test_collected_rows_are_scored_and_waiting_events_are_sent(connected, hook):
    """The historian has dropped every row that the release had collected, whether it was scored or not."""
    readings = pd.read_csv(CONNECTED / "historian.csv")
    with closing(sqlite3.connect(connected / "historian.db")) as database:
        readings[readings["time"] > "2025-01-31 16:00:00"].to_sql("readings", database, index=False)
    waiting, exports, after = (
        events_in((CONNECTED / f"{name}.jsonl").read_text())
        for name in ("historian-before", "events-before", "historian-after")
    )
    assert_same_events(events_in(plantwatch(connected, "watch", "historian", "--once")[0]), after)
    sent = [event for event in hook.events if event["event"] in ("open", "close")]
    assert_same_events(sent, waiting + exports + after)
    collected = pd.concat(map(pd.read_csv, sorted(connected.glob("data/raw/collected-*"))))
    assert collected[list(readings)[1:]].to_numpy().tolist() == readings.iloc[:, 1:].to_numpy().tolist()


def test_an_open_alarm_carries_over_to_another_path(connected, hook, tmp_path):
    file = connected / "connections.yaml"
    plantwatch(connected, "alarms")
    file.write_text(file.read_text().replace("incoming", str(tmp_path / "moved")))
    (tmp_path / "moved").mkdir()
    write_settled(tmp_path / "moved" / "live.csv", (CONNECTED / "new.csv").read_bytes())
    after = events_in((CONNECTED / "events-after.jsonl").read_text())
    assert_same_events(events_in(plantwatch(connected, "watch", "exports", "--once")[0]), after)
    still_open = json.loads(plantwatch(connected, "alarms", "--open", "--json")[0])
    assert [alarm["state"] for alarm in still_open] == ["shelved"]  # the historian's


def test_every_version_of_a_backup_has_its_inputs(tmp_path):
    plantwatch(tmp_path, "restore", CONNECTED / "backup.zip", "plant")
    for version, files in json.loads((CONNECTED / "inputs.json").read_text()).items():
        plantwatch(tmp_path / "plant", "registry", "inputs", version, tmp_path / version)
        assert hashes_in(tmp_path / version / "raw") == files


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
def test_dvc_and_retrain_run_with_no_edit(restore, hook, release):
    """DVC reads the release's dvc.yaml, and its first stage upgrades the project."""
    root = restore(release)
    raw, versions = hashes_in(root / "data" / "raw"), len(list(root.glob("mlruns/*/*/artifacts/model")))
    env = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    command(root, "dvc", "repro", env=env)
    assert aliases_of(root)["champion"][0] == "pca"
    assert (root / "reports" / "report.html").is_file()

    assert set(raw) <= set(hashes_in(root / "data" / "raw"))
    files = {name: (root / name).read_bytes() for name in ("dvc.yaml", "params.yaml")}

    known = len(registry_of(root))
    assert known >= versions
    write_settled(root / "data" / "raw" / "new.csv", (root.parent / "new.csv").read_bytes())
    command(root, "plantwatch", "retrain", env=env)
    assert not (root / "data" / "raw.dvc").exists()
    assert len(registry_of(root)) > known
    assert {name: (root / name).read_bytes() for name in files} == files
    plantwatch(root, "detect", "../new.csv", "--model", 3, "--scores", "scores.csv")
    assert_same_scores(pd.read_csv(root / "scores.csv"), pd.read_csv(SAMPLES / release / "scores-3.csv"))
