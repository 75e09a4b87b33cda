"""Other sources than a plant's exports, through the same stages."""

import pandas as pd
import pytest

from tests.projects import plantwatch, report_of, run_stages


@pytest.mark.slow
def test_ecg_is_judged_by_the_beat(public_data, tmp_path):
    record = public_data / "mitdb-sample" / "208.hea"
    options = ["--layout", "wfdb", "--detectors", "beatgan,pca", "--preset", "quick"]
    plantwatch(tmp_path, "init", "heart", "--data", record, *options)
    root = tmp_path / "heart"
    run_stages(root)
    figures = report_of(root, "figures")
    assert figures["detectors"]["beatgan"]["test"]["untouched"]["auc"] > 0.9

    plantwatch(root, "detect", record, "--model", "beatgan", "--scores", "scores.csv")
    scores = pd.read_csv(root / "scores.csv")
    assert len(scores) == sum(span["rows"] for span in figures["spans"].values())
    assert scores["score"].notna().all()
    labels = pd.read_parquet(root / "data" / "ingested" / "marks.parquet")["label"].to_numpy()[::320]
    test = slice(-figures["spans"]["test"]["rows"], None)
    alarm = scores["alarm"].to_numpy()[test]
    f1 = 2 * (alarm * labels[test]).sum() / (alarm.sum() + labels[test].sum())
    assert f1 == pytest.approx(report_of(root, "metrics")["beatgan"]["f1"])
    assert "does not take ECG" in plantwatch(root, "watch", record, status=2)[1]
    assert "Registered 0 new versions" in run_stages(root)


@pytest.mark.slow
def test_the_baselines_meet_their_floors_on_tep(public_data, tmp_path):
    plantwatch(
        tmp_path, "init", "tep", "--data", public_data / "tep", "--layout", "tep", "--detectors", "pca"
    )
    run_stages(tmp_path / "tep", until="evaluate")
    metrics = report_of(tmp_path / "tep", "metrics")
    print(metrics)
    assert metrics["cusum"]["f1"] >= 0.8
    assert metrics["arima"]["f1"] >= 0.65


def test_a_simulated_process_makes_a_project(tmp_path):
    plantwatch(tmp_path, "simulate", "--process", "ar", "--size", 2, "-o", ".")
    plantwatch(tmp_path, "init", "ar", "--data", "ar.csv", "--detectors", "cusum")
    assert "Nothing was promoted" in run_stages(tmp_path / "ar")
    assert report_of(tmp_path / "ar", "metrics")["cusum"]["recall"] > 0.9


def test_simulated_days_follow_each_other(tmp_path):
    for days in (2, 1):
        plantwatch(tmp_path, "simulate", "--days", days, "-o", "parts")
    plantwatch(tmp_path, "simulate", "--days", 3, "-o", "whole")
    assert plantwatch(tmp_path, "read", "parts")[0] == plantwatch(tmp_path, "read", "whole")[0]
    assert (
        "with other readings"
        in plantwatch(tmp_path, "simulate", "--first-day", 0, "--seed", 1, "-o", "whole", status=2)[1]
    )


def test_simulated_days_never_join_a_real_plants(trained):
    assert "another plant" in plantwatch(trained, "simulate", status=2)[1]
