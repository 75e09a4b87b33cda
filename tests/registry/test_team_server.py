"""Several plants on one MLflow server with PostgreSQL, reached through a proxy that can fail."""

import json
import os
import shutil
from contextlib import chdir
from itertools import product

import pytest

from plantwatch.project.paths import Project
from plantwatch.project.stages import STAGES
from plantwatch.registry.connection import Registry
from plantwatch.registry.migrations import CURRENT
from tests.projects import (
    DAY,
    aliases_of,
    eventually,
    new_project,
    plantwatch,
    registry_of,
    report_of,
    run_stages,
    set_params,
)
from tests.servers.mlflow import mlflow_server
from tests.servers.proxy import proxy_to
from tests.watching import NEW, Running

pytestmark = pytest.mark.slow

WEAK = {"models": {"pca": {"inputs": "components", "input_components": 2}}, "gate": {"max_fpr": 0.5}}
STRONG = {"models": {"pca": {}}, "chart": {"memory": 2}}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("team") / "server").mkdir()
    return folder


@pytest.fixture(scope="module")
def server(home):
    with mlflow_server(home) as running:
        yield running


@pytest.fixture
def proxy(server, monkeypatch):
    """Without MLflow's own retries, so that each failure reaches plantwatch."""
    with proxy_to(server.port) as running:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", running.url)
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        yield running


def plant_in(folder, name, **params):
    folder.mkdir(exist_ok=True)
    root = new_project(folder, name=name)
    set_params(root, **params)
    return root


def numbers_of(root):
    return {alias: number for alias, (_, number) in aliases_of(root).items() if alias != "baseline"}


def history_of(root):
    return json.loads(plantwatch(root, "registry", "history", "--json")[0])


def promote(root):
    with chdir(root):
        STAGES["promote"].task().fn(Project(root))


def test_two_plants_are_promoted_approved_rolled_back_and_pruned_apart(proxy, home, tmp_path):
    north, south = plant_in(tmp_path, "north", registry={"keep": "none"}, **WEAK), plant_in(tmp_path, "south")
    run_stages(south)
    untouched = registry_of(south), history_of(south)
    run_stages(north)
    plantwatch(north, "registry", "approve", 3)
    set_params(north, **STRONG)
    run_stages(north)
    assert numbers_of(north) == {"champion": 4, "previous": 3}

    plantwatch(north, "registry", "rollback")
    promote(north)
    assert numbers_of(north) == {"champion": 3, "challenger": 4}
    plantwatch(north, "registry", "approve", "challenger")
    assert numbers_of(north) == {"champion": 4, "previous": 3}

    for window in (2, 3):
        set_params(north, models={"pca": {"window": window}}, gate={"approval": "manual", "max_fpr": 0})
        run_stages(north)
    stored = len(list(home.rglob("MLmodel")))
    assert "Freed the files of 1 version." in plantwatch(north, "registry", "prune")[0]
    assert [row["version"] for row in registry_of(north) if row["pruned"]] == [5]
    assert len(list(home.rglob("MLmodel"))) == stored - 1
    plantwatch(north, "registry", "inputs", 5, tmp_path / "inputs")
    plantwatch(north, "registry", "rollback")
    assert "pca (version 3) raised" in plantwatch(north, "detect", "data/raw/history.csv")[1]

    assert (registry_of(south), history_of(south)) == untouched
    assert "pca (version 3) raised" in plantwatch(south, "detect", "data/raw/history.csv", "--model", 3)[1]
    assert not any((root / name).exists() for root in (north, south) for name in ("mlflow.db", "mlruns"))


def test_a_second_plant_of_the_same_name_is_refused_before_any_alias_moves(proxy, tmp_path):
    first, second = plant_in(tmp_path / "a", "twin"), plant_in(tmp_path / "b", "twin", seed=1, **STRONG)
    run_stages(first)
    before = registry_of(first), history_of(first)
    with pytest.raises(ValueError, match=r"belongs to another project.*registry\.name of its own"):
        run_stages(second)
    for action in (["registry", "approve", 1], ["registry", "prune"], ["detect", "data/raw/history.csv"]):
        assert "belongs to another project" in plantwatch(second, *action, status=2)[1]
    assert (registry_of(first), history_of(first)) == before

    set_params(second, registry={"name": "twin-b"})
    run_stages(second)
    assert numbers_of(second) == {"champion": 3}

    lost = shutil.copytree(first, tmp_path / "lost", symlinks=True)
    (lost / "plant.id").write_text("0123456789ab\n")
    plantwatch(lost, "registry", "identity", "--adopt")
    plantwatch(lost, "registry", "approve", 1)
    assert numbers_of(first) == {"champion": 1, "previous": 3}


def test_an_earlier_format_is_read_without_the_right_to_write_and_stored_by_the_first_change(proxy, tmp_path):
    root = plant_in(tmp_path, "earlier")
    run_stages(root, until="promote")
    client, before = Registry(root, "earlier").client, registry_of(root)
    client.delete_registered_model_tag("earlier", "format")
    for number, tag in product("123", ("format", "proof", "files_hash")):
        client.delete_model_version_tag("earlier", number, tag)
    shutil.rmtree(root / ".plantwatch" / "monitors")

    proxy.fail(lambda _, request: not request.startswith("GET"))
    assert registry_of(root) == before
    assert "pca (version 3) raised" in plantwatch(root, "detect", "data/raw/history.csv")[1]
    proxy.mend()
    plantwatch(root, "registry", "approve", 1)
    assert client.get_registered_model("earlier").tags["format"] == CURRENT
    assert (
        client.get_model_version("earlier", "3").tags.items()
        >= {"format": CURRENT, "proof": "proven"}.items()
    )


def test_a_long_note_in_cyrillic_is_kept(proxy, tmp_path):
    root, note = plant_in(tmp_path, "notes"), ("Проверено по журналу смены. " * 60).strip()
    run_stages(root, until="promote")
    plantwatch(root, "registry", "approve", 1, "--note", note)
    assert numbers_of(root) == {"champion": 1, "previous": 3}
    assert history_of(root)[-1]["why"].endswith(note)
    assert "Only the first 2,000" in plantwatch(root, "registry", "rollback", "--note", '"\\' * 3000)[1]
    assert numbers_of(root) == {"champion": 3}


def test_a_champion_that_cannot_be_downloaded_is_not_replaced(proxy, tmp_path):
    root = plant_in(tmp_path, "downloads")
    run_stages(root)
    set_params(root, models={"pca": {"window": 2}})
    run_stages(root, until="promote")
    assert "does not beat the champion" in report_of(root, "gate")["verdicts"]["pca"]["reasons"][-1]
    proxy.fail(lambda _, request: request.startswith("GET /api/2.0/mlflow-artifacts/artifacts/"))
    with pytest.raises(ConnectionError, match=r"The files of pca \(version 3\) cannot be read"):
        promote(root)
    assert numbers_of(root) == {"champion": 3}


@pytest.mark.parametrize("is_better", [True, False])
def test_whichever_request_fails_the_champion_is_right_and_the_next_run_finishes(
    server, proxy, tmp_path, is_better
):
    """Each request of `promote` is refused in turn. Each change to the model is also made, and its answer lost.

    For a worse monitor, the requests before the first write are enough: the gate has decided by then.
    """
    root = plant_in(tmp_path, f"turns-{is_better}", **(WEAK if is_better else {}))
    run_stages(root, until="promote")
    if is_better:
        plantwatch(root, "registry", "approve", 3)
    set_params(root, **(STRONG if is_better else {"models": {"pca": {"window": 2}}}))
    run_stages(root, until="evaluate")
    copies, kept = root / ".plantwatch" / "monitors", tmp_path / "monitors"
    shutil.copytree(copies, kept)

    def state():
        moves = [(move["alias"], move["version"], move["before"]) for move in history_of(root)]
        return [(row["version"], row["aliases"], row["passed"]) for row in registry_of(root)], moves

    with server.saved() as put_back:
        proxy.mend()
        promote(root)
        requests, right = list(proxy.requests), state()
        assert numbers_of(root)["champion"] == (4 if is_better else 3)
        writes = [turn for turn, request in enumerate(requests) if not request.startswith("GET")]
        trials = [(turn, False) for turn in range(len(requests) if is_better else writes[0])]
        trials += [(turn, True) for turn in writes if is_better and "model" in requests[turn].split("/")[4]]
        for turn, loses_answer in reversed(trials):  # the moves of aliases first
            put_back()
            shutil.rmtree(copies)
            shutil.copytree(kept, copies)
            proxy.fail(lambda number, _, turn=turn: number == turn, loses_answer)
            try:
                promote(root)
                has_failed = False
            except ConnectionError:
                has_failed = True
            assert len(proxy.requests) > turn
            proxy.mend()
            assert numbers_of(root)["champion"] in ({3, 4} if is_better else {3}), requests[turn]
            if has_failed:
                promote(root)
            assert state() == right, requests[turn]


def test_watch_goes_on_while_the_server_is_away_and_then_takes_up_a_new_champion(proxy, server, tmp_path):
    root = plant_in(tmp_path, "away")
    run_stages(root, until="promote")
    (root / "live").mkdir()
    expected = plantwatch(root, "detect", "data/raw/history.csv")[0]

    proxy.fail(lambda *_: True)
    assert "the server in MLFLOW_TRACKING_URI" in plantwatch(root, "registry", "list", status=1)[1]
    alarms, said = plantwatch(root, "detect", "data/raw/history.csv")
    assert alarms == expected
    assert "Using the local copy of pca (version 3)" in said
    with Running(root, "live") as watch:
        watch.says("Staying with pca (version 3), since the registry cannot be read")
        NEW[:DAY].to_csv(root / "live" / "0.csv")
        assert eventually(lambda: watch.events)[0]["version"] == 3

        elsewhere = shutil.copytree(root, tmp_path / "elsewhere", symlinks=True)
        os.environ["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{server.port}"
        plantwatch(elsewhere, "registry", "approve", 2)
        proxy.mend()
        watch.says("The registry can be read again.")
        watch.says("Now watching with arima (version 2)")
