"""The benchmark of a folder of plants, on made-up plants."""

import json

import numpy as np
import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.detectors.classical.pca import DynamicPca
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.project.settings import ProjectSettings
from plantwatch.studies import networks, plants
from plantwatch.studies.harness.panel import PanelPlant, plant_cases
from plantwatch.studies.harness.study import add_results, finished_jobs, read_results
from plantwatch.studies.harness.through_pipeline import trained_project
from tests.projects import command, plant_days, plantwatch, set_params


def write_plant(folder, days=20):
    """Three incidents in validation, and one on each later day."""
    folder.mkdir(parents=True)
    readings, log = plant_days(0, days)
    readings.to_parquet(folder / "readings.parquet")
    log.to_csv(folder / "incidents.csv", index=False)
    (folder / "split.json").write_text(json.dumps({"validation": "2025-01-14", "test": "2025-01-17"}))
    return PanelPlant.read(folder)


def test_every_third_plant_is_held_aside_and_new_data_is_a_new_job(tmp_path):
    for name in ("f", "e", "d", "c", "b", "a"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "readings.csv").write_text("1")
    (tmp_path / "a notebook").mkdir()
    before = plant_cases(tmp_path)
    assert [case["plant"] for case in before if case["group"] == "held-aside"] == ["c", "f"]
    (tmp_path / "b" / "incidents.csv").write_text("start,end")
    assert [case["plant"] for case in plant_cases(tmp_path) if case not in before] == ["b"]


def test_mistakes_in_a_panel_are_named(tmp_path):
    assert "--plants" in plantwatch(tmp_path, "benchmark", "plants", "--data", "nowhere", status=2)[1]
    for name, cause in {
        "readings.csv": "no readings",
        "incidents.csv": "no incidents",
        "split.json": "starts",
    }.items():
        with pytest.raises(PlantwatchError, match=cause):
            PanelPlant.read(tmp_path)
        (tmp_path / name).write_text("[]")
    with pytest.raises(PlantwatchError, match="starts of two spans"):
        PanelPlant.read(tmp_path)


def test_the_metrics_of_one_monitor():
    """Days as rows: seven are normal, with one false alarm of two days. One of two incidents is found."""
    labels = Labels(np.array([0, 0, 0, 1, 1, 0, 0, 1, 0, 0]), np.zeros(10, dtype=int), pd.Timedelta("1D"))
    alarm = np.array([1, 1, 0, 1, 0, 0, 0, 0, 0, 0], dtype=bool)
    assert plants.alarm_row(alarm, labels, merge_rows=0) == pytest.approx(
        {"incidents": 2, "f1": 1 / 3, "found": 0.5, "false_alarms_per_week": 1, "fpr": 2 / 7}
    )


def test_stored_results_are_summarised_and_failures_are_shown(tmp_path):
    def row(detector, serves, incidents, *metrics):
        named = dict(zip(("f1", "found", "false_alarms_per_week", "fpr"), metrics, strict=True))
        promoted = int(serves and detector == "pca")
        return {"detector": detector, "serves": serves, "promoted": promoted, "incidents": incidents, **named}

    stored = {
        "007": [
            row("pca", 1, 2, 0.8, 1, 1, 0.01) | {"proof": "likely"},
            row("arima", 0, 2, 0.2, 0.5, 3, 0.03),
        ],
        "NA": [row("pca", 1, 0, None, None, 2, 0.02), row("arima", 0, 0, None, None, 5, 0.2)],
        "c|d": [
            {"detector": "pca", "incidents": 1, "error": "Diverged."},
            row("arima", 1, 1, 0.4, 0, 9, 0.05),
        ],
        "lost": [{"error": "No readings."}],
    }
    for name in stored:
        (tmp_path / "panel" / name).mkdir(parents=True)
        (tmp_path / "panel" / name / "split.json").touch()
    file, jobs = tmp_path / "results" / "plants.csv", {}
    for case in plant_cases(tmp_path / "panel"):
        jobs[case["plant"]] = job = " ".join([*case.values(), "0"])
        add_results(file, job, case | {"seed": 0}, stored[case["plant"]])
    assert finished_jobs(read_results(file)) == {jobs["007"], jobs["NA"]}
    lines = plants.PANEL.shown(read_results(file)).splitlines()
    assert lines[:2] == [
        r"- **`pca` failed on c\|d, and counts there as finding nothing.** Diverged.",
        "- **lost failed, and is in no summary.** No readings.",
    ]
    assert "Promoted, of 2" in lines[3] and "Rate within 3%, of 3" in lines[3]
    assert lines[5:8] == [
        "| **what serves** | 1 | 0.60 | 50% | 2.0 | 2 | 5.0% |",
        "| `pca` | 1 | 0.40 | 50% | 1.5 | 2 | 2.0% |",
        "| `arima` | 0 | 0.30 | 25% | 5.0 | 1 | 20.0% |",
    ]
    assert "| **what serves** | 1 | 0.80 | 100% | 1.5 | 2 | 2.0% |" in lines  # development
    assert "| **what serves** | 0 | 0.40 | 0% | 9.0 | 0 | 5.0% |" in lines  # held aside
    assert lines[-4].startswith("| 007 | `pca` | likely | 0.80 | 100% | 1.0 | 1.0% | 0.20, 50%, 3.0, 3.0% |")
    assert lines[-1].startswith("| lost | **failed** |")
    table, _ = plantwatch(tmp_path, "benchmark", "plants", "--plants", "panel", "--only", "NA")
    assert "| NA | `pca` |  | – | – | 2.0 | 2.0% |" in table and "007" not in table


def test_a_kept_project_retrains_only_after_a_change_and_uses_its_own_gate(tmp_path, monkeypatch):
    plant, fits, fit = write_plant(tmp_path / "plant"), [], DynamicPca.fit
    monkeypatch.setattr(DynamicPca, "fit", lambda *arguments: fits.append(fit(*arguments)))

    def rows(starts, **gate):
        choices = {"detectors": ["cusum", "arima", "pca"]}
        with trained_project(plant.readings, plant.incidents, choices, starts, tmp_path / "work") as trained:
            set_params(trained[0].root, gate=gate)
            return {row["detector"]: row for row in plants.detector_rows(*trained)}

    first = rows(plant.starts)
    assert (first["pca"]["promoted"], first["pca"]["incidents"], first["pca"]["found"]) == (1, 4, 1)
    capped = rows(plant.starts, max_fpr=0)
    assert len(fits) == 1
    assert (capped["pca"]["promoted"], capped["pca"]["f1"]) == (0, first["pca"]["f1"])
    rows(plant.starts | {"validation": "2025-01-13"})
    assert len(fits) == 2


@pytest.mark.slow
def test_the_command_on_two_workers_reports_a_broken_plant(tmp_path):
    write_plant(tmp_path / "panel" / "good")
    write_plant(tmp_path / "panel" / "broken").readings[0].write_text("not Parquet")
    flags = ["benchmark", "plants", "--plants", "panel"]
    said = command(tmp_path, "plantwatch", *flags, "--keep", "work", "--dask", 2, status=1)
    assert "**broken failed, and is in no summary.**" in said
    assert "| **what serves** | 1 |" in said
    results = read_results(tmp_path / "results" / "plants.csv").query("plant == 'good'")
    assert list(results["detector"]) == [*ProjectSettings().detectors, "no_model"]
    assert (tmp_path / "work" / "good" / "seed-0" / "plant" / "params.yaml").exists()


@pytest.mark.slow
def test_the_backtest_of_a_panel_shows_what_served_beside_arima_and_the_control(tmp_path):
    write_plant(tmp_path / "panel" / "good")
    said = command(tmp_path, "plantwatch", "benchmark", "plants-backtest", "--plants", "panel")
    served, arima, control = read_results(tmp_path / "results" / "plants-backtest.csv").to_dict("records")
    assert served["incidents"] == arima["incidents"] == control["incidents"] == 4
    assert control["detector"] == "no_model"
    assert 0 < control["f1"] != arima["f1"]
    assert served["f1"] > arima["f1"] + 0.3
    assert f"| good | `{served['in_turn'].split()[0]}`" in said


def test_the_networks_table_shows_what_each_adds_to_the_ensemble():
    rows = [
        ("a", "no_model", 0.2, 0.01, None), ("b", "no_model", 0.4, 0.03, None),
        ("a", "ensemble", 0.5, 0.01, 1), ("b", "ensemble", 0.7, 0.01, 1),
        ("a", "lstm", 0.6, 0.02, 10), ("b", "lstm", None, None, 30),
        ("a", "ensemble_with_lstm", 0.6, 0.01, 1), ("b", "ensemble_with_lstm", 0.7, 0.01, 1),
    ]  # fmt: skip
    results = pd.DataFrame(rows, columns=["plant", "detector", "f1", "fpr", "train_seconds"])
    lines = networks.table(results.assign(score_seconds=2)).splitlines()
    assert lines[2].startswith("| `no_model` | 0.20 | 0.40 | 0.30 | 3.0% |")
    assert lines[4:] == ["| `lstm` | 0.60 | 0.00 | 0.30 | 2.0% | +0.050 | 20 | 2 |"]


def test_a_network_runs_alone_and_in_the_ensemble(tmp_path, monkeypatch):
    write_plant(tmp_path / "a")
    monkeypatch.setattr(
        networks,
        "trained_project",
        lambda data, log, choices, *rest, **named: trained_project(
            data, log, choices | {"preset": "quick"}, *rest, **named
        ),
    )
    rows = {row["detector"]: row for row in networks.run(tmp_path, None, 0, "a", "autoencoder")}
    assert all(rows[name]["f1"] > 0 for name in ("autoencoder", "ensemble_with_autoencoder", "no_model"))
    assert rows["autoencoder"]["train_seconds"] > 0
