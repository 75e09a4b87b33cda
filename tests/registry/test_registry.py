import json
import shutil
from dataclasses import replace

import pytest

from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.registry.connection import Registry
from plantwatch.registry.versions import find
from tests.projects import (
    aliases_of,
    command,
    plant_days,
    plantwatch,
    registry_of,
    report_of,
    run_stages,
    set_params,
)


def with_weak_champion(root, **weakness):
    """A champion, version 4, that is sound but sees little. Its better predecessor is no longer trained."""
    weakness = weakness or {"models": {"pca": {"inputs": "components", "input_components": 2}}}
    set_params(root, gate={"max_fpr": 0.5}, **weakness)
    run_stages(root)
    plantwatch(root, "registry", "approve", 4)
    set_params(root, chart={"memory": 2}, models={"pca": {}})


def test_every_monitor_is_registered_once_with_its_decision_and_lineage(trained):
    assert [(row["version"], row["detector"], row["passed"]) for row in registry_of(trained)] == [
        (1, "cusum", False),
        (2, "arima", False),
        (3, "pca", True),
    ]
    registry = Registry(trained, "plant")
    version = find(registry, "champion")
    assert {"data_hash", "params_hash", "code_hash"} <= set(version.tags)
    assert version.fact("spans")["test"]["incidents"] == 4
    assert (
        registry.client.get_run(version.run).data.metrics["test_f1"]
        == report_of(trained, "metrics")["pca"]["f1"]
    )
    assert {file.path for file in registry.client.list_artifacts(version.run)} == {
        "lineage",
        "model",
        "report.html",
    }

    before = registry_of(trained)
    run_stages(trained)
    assert registry_of(trained) == before
    assert report_of(trained, "gate").items() >= {"champion": "pca", "promoted": None}.items()


def test_a_better_model_is_promoted_and_a_worse_one_refused(trained):
    with_weak_champion(trained)
    assert "does not beat the champion" in plantwatch(trained, "registry", "why", 4)[0]
    run_stages(trained)
    assert aliases_of(trained).items() >= {"champion": ("pca", 5), "previous": ("pca", 4)}.items()
    why, _ = plantwatch(trained, "registry", "why", "champion")
    assert all(
        f"It beats {other} on 4 logged incidents" in why for other in ("cusum", "arima", "the champion")
    )
    assert "90% range of the gain" in why


def test_a_rollback_holds_until_a_successor_is_approved(trained):
    with_weak_champion(trained)
    run_stages(trained)
    plantwatch(trained, "registry", "rollback", "--note", "chatters")
    assert "needs approval because of an earlier rollback" in run_stages(trained)
    assert aliases_of(trained).items() >= {"champion": ("pca", 4), "challenger": ("pca", 5)}.items()
    assert report_of(trained, "gate")["promoted"] is None

    plantwatch(trained, "registry", "approve", "challenger")
    assert set(aliases_of(trained)) == {"champion", "previous", "baseline"}
    moves = json.loads(plantwatch(trained, "registry", "history", "--json")[0])
    crowned = [(move["version"], move["who"] == "the gate") for move in moves if move["alias"] == "champion"]
    assert crowned == [(3, True), (4, False), (5, True), (4, False), (5, False)]
    assert "Rolled back from pca (version 5). chatters" in plantwatch(trained, "registry", "history")[0]


def test_manual_approval_waits_and_the_baseline_serves(trained):
    set_params(trained, gate={"approval": "manual"}, registry={"name": "other"})
    run_stages(trained)
    assert set(aliases_of(trained)) == {"challenger", "baseline"}
    assert report_of(trained, "gate")["champion"] is None
    assert "no champion, so the baseline is used" in plantwatch(trained, "detect", "data/raw/history.csv")[1]


def test_injected_evidence_does_not_unseat_a_champion_chosen_on_incidents(trained):
    with_weak_champion(trained, chart={"memory": 1})
    for day in range(20, 50, 10):
        plant_days(day, 10, faulty_from=99)[0].to_csv(trained / "data" / "raw" / f"{day}.csv")
    set_params(
        trained,
        split={"test": "20d", "validation": "5d", "calibration": "5d"},
        chart={"memory": 2},
        gate={"confidence": 0.6},
    )
    said = run_stages(trained)
    assert "it won on injected faults, and the champion was chosen on real incidents" in said
    assert aliases_of(trained)["champion"] == ("pca", 4)


def test_the_proof_is_in_every_record_of_a_promotion(trained_once):
    assert load_settings(Project(trained_once)).gate.proof == "likely"  # as `init` wrote it
    gate = report_of(trained_once, "gate")
    assert (gate["required_proof"], gate["proof"], gate["champion_proof"]) == ("likely", "proven", "proven")
    assert [verdict["proof"] for verdict in gate["verdicts"].values()] == [None, None, "proven"]
    assert find(Registry(trained_once, "plant"), "champion").tags["proof"] == "proven"
    assert "passed (proven)" in plantwatch(trained_once, "registry", "list")[0]
    assert "lead over the baselines is proven" in plantwatch(trained_once, "registry", "why", 3)[0]


def test_a_likely_promotion_is_recorded_as_likely(trained, monkeypatch):
    """The bootstrap is made to doubt the four logged incidents."""
    compare = Bootstrap.compare

    def doubtful(bootstrap, ours, other):
        found = compare(bootstrap, ours, other)
        return (
            replace(found, wins=0.6)
            if len(bootstrap.truth.incidents) == 4
            else replace(found, wins=1, matched_wins=1)
        )

    monkeypatch.setattr(Bootstrap, "compare", doubtful)
    set_params(trained, registry={"name": "other"})
    assert "Its lead over the baselines is likely, but not proven" in run_stages(trained)
    assert report_of(trained, "gate").items() >= {"proof": "likely", "champion_proof": "likely"}.items()
    assert find(Registry(trained, "other"), "champion").tags["proof"] == "likely"
    assert "won (likely)" in (trained / "reports" / "report.html").read_text()


def test_an_incident_that_began_as_the_champions_alarm_is_counted_apart(trained):
    (trained / "suspects.csv").write_text(
        "start,end,note\n"
        "2025-01-20 12:10,2025-01-20 13:00,alarm of pca (version 3)\n"
        "2025-01-14 00:00,2025-01-19 00:00,alarm of pca_wide (version 9)\n"
    )
    set_params(trained, models={"pca": {"window": 2}})
    run_stages(trained)
    reasons = " ".join(report_of(trained, "gate")["verdicts"]["pca"]["reasons"])
    assert "1 logged incident began as the champion's own alarms" in reasons
    assert "the champion on 3 logged incidents" in reasons


def test_a_failing_champion_with_no_successor_stays_with_a_warning(trained):
    set_params(trained, detectors=["cusum", "arima"], gate={"max_fpr": 0})
    assert "Warning: The champion, pca (version 3), stays although it now fails the gate." in run_stages(
        trained
    )
    assert aliases_of(trained)["champion"] == ("pca", 3)


def test_a_moved_project_lists_loads_and_retrains(trained, tmp_path):
    registry_of(trained)
    moved = shutil.move(trained, tmp_path / "100% new? place")
    assert aliases_of(moved)["champion"] == ("pca", 3)
    assert "pca (version 3) raised" in plantwatch(moved, "detect", "data/raw/history.csv")[1]
    set_params(moved, models={"pca": {"window": 2}})
    run_stages(moved)
    assert "does not beat the champion" in report_of(moved, "gate")["verdicts"]["pca"]["reasons"][-1]
    assert not trained.exists()
    assert (moved / "mlflow.db").exists()


def test_pruning_keeps_decisions_aliased_versions_and_raw_data(trained, tmp_path):
    set_params(trained, registry={"keep": "none"})
    first = (trained / "data" / "raw" / "history.csv").read_bytes()
    plant_days(0, 21)[0].to_csv(trained / "data" / "raw" / "history.csv")
    shutil.rmtree(trained / ".git")
    command(trained, "dvc", "config", "core.no_scm", "true")
    run_stages(trained)
    foreign = trained / ".dvc" / "cache" / "files" / "md5" / "00" / ("0" * 30)
    foreign.parent.mkdir(exist_ok=True)
    foreign.write_bytes(bytes(2_000_000))

    assert "Freed the files of 2 versions." in plantwatch(trained, "registry", "prune")[0]
    assert foreign.exists()  # this project did not make it
    pruned, other = [row for row in registry_of(trained) if row["pruned"]]
    assert (pruned["version"], other["version"]) == (1, 2)  # one of them was the baseline
    assert pruned["reasons"]
    assert "were pruned" in plantwatch(trained, "registry", "approve", pruned["version"], status=2)[1]
    plantwatch(trained, "detect", "data/raw/history.csv", "--model", 3)
    plantwatch(trained, "registry", "inputs", pruned["version"], tmp_path / "back")
    assert (tmp_path / "back" / "raw" / "history.csv").read_bytes() == first
    assert (tmp_path / "back" / "params.yaml").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["why", "9"], "There is no version 9"),
        (["why", "chamion"], "Did you mean 'champion'"),
        (["approve", "challenger"], "No version holds the alias"),
        (["approve", "3"], "is the champion already"),
        (["rollback"], "no predecessor"),
    ],
)
def test_mistakes_are_named(trained_once, arguments, message):
    assert message in plantwatch(trained_once, "registry", *arguments, status=2)[1]


def test_data_that_shrinks_does_not_bring_an_older_model_back(trained):
    plant_days(0, 20)[0][: 16 * 144].to_csv(trained / "data" / "raw" / "history.csv")
    set_params(trained, split={"test": "3d"}, gate={"max_fpr": 0.2})
    assert "needs approval because the champion has learnt from later data" in run_stages(trained)
    assert aliases_of(trained)["champion"] == ("pca", 3)
