"""The stages' own work, without DVC."""

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchError
from plantwatch.models.scoring.steps.control_chart import ControlChart
from tests.plants import assert_same_scores, small_plant
from tests.projects import (
    DAY,
    aliases_of,
    new_project,
    plant_days,
    plantwatch,
    report_of,
    run_stages,
    set_params,
)

BRIEFLY = {"steps": 20}


def monitors_of(root):
    return {folder.name: Monitor.load(folder) for folder in (root / "data" / "monitors").iterdir()}


def test_the_stages_and_monitor_fit_give_the_same_monitor(tmp_path):
    readings, _ = plant_days(0, 12)
    root = new_project(tmp_path, readings=readings, detectors="pca,beatgan")
    steps = {"denoise": "mean", "denoise_rows": 2}
    set_params(
        root,
        split=dict.fromkeys(["calibration", "validation", "test"], "2d"),
        prepare=steps,
        models={"beatgan": BRIEFLY},
    )
    run_stages(root, until="threshold")
    normal, validation, test = readings[: 8 * DAY], readings[8 * DAY : 10 * DAY], readings[10 * DAY :]
    for name, staged in monitors_of(root).items():
        settings = BRIEFLY if name == "beatgan" else {}
        fitted = Monitor.fit(
            normal, name, preset="quick", settings=settings, prepare=steps, validation=validation
        )
        assert_same_scores(fitted.score(test), staged.score(test))
        assert fitted.thresholds == pytest.approx(staged.thresholds, rel=1e-4)


@pytest.mark.parametrize("calibrate_on", ["calibration", "validation"])
def test_test_rows_reach_no_fitted_parameter_or_threshold(tmp_path, calibrate_on):
    def fingerprints(name, altered=slice(0)):
        readings, log = plant_days(0, 20)
        readings.iloc[altered] = (3 * readings.iloc[altered] + 7).round()
        root = new_project(tmp_path, readings=readings, log=log, name=name, detectors="pca,beatgan")
        set_params(
            root,
            models={"beatgan": BRIEFLY},
            alarm={"calibrate_on": calibrate_on},
            prepare={"detrend": "highpass"},
        )
        run_stages(root, until="threshold")
        return {name: monitor.fingerprint for name, monitor in monitors_of(root).items()}

    plain = fingerprints("plain")
    assert fingerprints("test", slice(16 * DAY, None)) == plain
    assert not set(fingerprints("calibration", slice(12 * DAY, 12 * DAY + 5)).values()) & set(plain.values())


def test_known_incidents_and_suspects_are_not_learnt(tmp_path):
    readings, _ = plant_days(0, 12)
    readings.iloc[[100, 101, 300, 301], 0] = 1e4
    log = pd.DataFrame({"start": [readings.index[100]], "end": [readings.index[101]]})
    root = new_project(tmp_path, readings=readings, log=log)
    (root / "suspects.csv").write_text(f"start,end\n{readings.index[300]},{readings.index[301]}\n")
    run_stages(root, until="threshold")
    assert monitors_of(root)["pca"].scorer.preprocessing.mean.max() == pytest.approx(50, abs=1)


def test_without_labels_everything_rests_on_injected_faults(tmp_path):
    root = new_project(tmp_path, readings=plant_days(0, 13)[0])
    said = run_stages(root)
    gate = report_of(root, "gate")
    assert gate["evidence"] == "injected"
    assert all("injected fault" in reason for reason in gate["verdicts"]["pca"]["reasons"][1:3])
    assert "against injected faults" in said
    assert "is measured on injected faults" in (root / "reports" / "report.html").read_text()


def test_a_candidate_that_fails_gets_a_decision_and_the_others_go_on(tmp_path):
    root = new_project(tmp_path, detectors="beatgan,pca")
    set_params(root, models={"beatgan": {"learning_rate": 1e30}})
    assert "beatgan is left out of this run" in run_stages(root)
    decision = report_of(root, "gate")["verdicts"]["beatgan"]
    assert not decision["passed"]
    assert "loss was no longer finite" in decision["reasons"][0]
    assert aliases_of(root)["champion"][0] == "pca"


def test_a_baseline_that_fails_stops_the_run(trained):
    set_params(trained, models={"arima": {"max_p": 5000}})
    with pytest.raises(PlantwatchError, match="Too little data"):
        run_stages(trained)


def test_other_threshold_rules_are_reported_and_leave_the_gate_alone(trained):
    before = report_of(trained, "metrics")
    for rule, key in (("k_sigma", "threshold"), ("pot", "threshold"), ("top", "threshold as published")):
        set_params(trained, alarm={"threshold": rule, "top": 0.5})
        run_stages(trained, until="evaluate")
        assert report_of(trained, "metrics") == before
        found = report_of(trained, "figures")["detectors"]["pca"][key]
        assert found["threshold"] == rule
        assert found["recall"] > 0.8
    assert found["fpr"] == pytest.approx(3 / 7, abs=0.01)  # half the rows, of which an eighth are incidents


def test_a_published_score_is_reported_beside_the_chart(trained):
    tadgan = {"steps": 5, "score": "dtw_critic"}
    set_params(
        trained,
        detectors=["cusum", "arima", "tadgan"],
        models={"tadgan": tadgan},
        alarm={"threshold": "windowed"},
    )
    run_stages(trained)
    assert 0 < report_of(trained, "figures")["detectors"]["tadgan"]["score as published"]["auc"] < 1
    assert monitors_of(trained)["tadgan"].scorer.step(ControlChart) is not None
    assert "tadgan, score as published" in (trained / "reports" / "report.html").read_text()


def test_a_variant_runs_under_its_own_name(trained):
    variant = {"detector": "cusum", "inputs": "components", "input_components": 1}
    set_params(trained, detectors=["cusum", "arima", "first_component"], models={"first_component": variant})
    run_stages(trained)
    assert "does not beat cusum" in " ".join(
        report_of(trained, "gate")["verdicts"]["first_component"]["reasons"]
    )


def test_data_without_times(tmp_path):
    readings, log = plant_days(0, 20)
    faulty = np.zeros(len(readings), dtype=int)
    for incident in log.itertuples():
        faulty[readings.index.slice_indexer(incident.start, incident.end)] = 1
    readings.assign(anomaly=faulty).to_csv(tmp_path / "rows.csv", index=False)
    plantwatch(tmp_path, "init", "plant", "--data", "rows.csv", "--detectors", "pca", "--test-from", 16 * DAY)
    run_stages(tmp_path / "plant")
    assert report_of(tmp_path / "plant", "figures")["spans"]["test"] == {
        "start": "2304",
        "end": "2879",
        "rows": 576,
        "incidents": 4,
    }
    assert "nothing was promoted" in run_stages(tmp_path / "plant").lower()
    alarms, _ = plantwatch(tmp_path / "plant", "detect", "../rows.csv")
    assert f"\n{13 * DAY + 73}," in alarms or f"\n{13 * DAY + 72}," in alarms


def test_many_short_incidents_do_not_hide_a_warming_plant_from_calibration(tmp_path):
    """Cutting the incidents out must not restart the tracking of a drifting sensor's level."""
    readings = small_plant(6000)
    readings["temperature"] += 40 * (1 - np.exp(-np.arange(6000) / 2500))
    log = pd.DataFrame({"start": readings.index[25::50], "end": readings.index[26::50]})
    root = new_project(tmp_path, readings=readings, log=log)
    run_stages(root, until="evaluate")
    metrics = report_of(root, "metrics")
    assert max(metrics["pca"]["fpr"], metrics["arima"]["fpr"]) < 0.05
