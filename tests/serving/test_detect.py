import io
import json
import os
import shutil
import stat

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor
from tests.projects import DAY, new_project, plant_days, plantwatch, report_of, run_stages, set_params

ODD_NAMES = ["<b>x</b>", "=1+1", "a/../b", "${x}", "Füllstand [m³]"]


def detected(root, *arguments):
    alarms, said = plantwatch(root, "detect", *arguments, "--scores", "scores.csv")
    return (
        pd.read_csv(io.StringIO(alarms)),
        pd.read_csv(root / "scores.csv", index_col="time", parse_dates=True),
        said,
    )


@pytest.mark.parametrize("detector", ["cusum", "arima", "pca"])
def test_f1_from_detect_is_that_of_the_metrics(trained, detector):
    set_params(trained, alarm={"min_duration": 2, "hold_off": "20min"})
    run_stages(trained, until="evaluate")
    readings, log = plant_days(0, 20)
    readings[16 * DAY :].to_csv(trained / "test.csv")
    _, scores, said = detected(trained, "test.csv", "--model", f"data/monitors/{detector}")
    faulty = sum((scores.index >= row.start) & (scores.index <= row.end) for row in log.itertuples())
    f1 = 2 * (scores["alarm"] * faulty).sum() / (scores["alarm"].sum() + faulty.sum())
    assert f1 == pytest.approx(report_of(trained, "metrics")[detector]["f1"], abs=1e-12)
    assert "0 got no score" in said


def test_alarms_match_the_scores_and_name_the_sensors(trained):
    plant_days(20, 1)[0].to_csv(trained / "today.csv")
    alarms, scores, _ = detected(trained, "today.csv")
    assert list(alarms.columns) == ["start", "end", "peak_score", "sensors"]
    within = [scores["alarm"][row.start : row.end] for row in alarms.itertuples()]
    assert sum(rows.sum() for rows in within) == scores["alarm"].sum()
    assert all(rows.iloc[0] and rows.iloc[-1] for rows in within)
    worst = alarms.loc[alarms["peak_score"].idxmax()]
    assert worst["start"].startswith("2025-01-21T12:")
    assert worst["peak_score"] == scores["score"].max()
    assert set(json.loads(worst["sensors"])[:2]) == {"flow", "pressure"}


def test_a_days_file_shorter_than_the_window_gets_its_alarms(trained):
    set_params(
        trained, detectors=["cusum", "arima", "beatgan"], models={"beatgan": {"window": 200, "steps": 10}}
    )
    run_stages(trained, until="threshold")
    today = plant_days(20, 1)[0]
    today.iloc[30:40, 3] += 50
    today.to_csv(trained / "today.csv")
    _, scores, _ = detected(trained, "today.csv", "--model", "data/monitors/beatgan")
    assert scores["alarm"][30:40].all()
    whole = Monitor.load(trained / "data" / "monitors" / "beatgan").score(
        pd.concat([plant_days(0, 20)[0], today])
    )
    np.testing.assert_allclose(scores["score"], whole["score"][-DAY:], rtol=1e-4)
    _, said = plantwatch(
        trained, "detect", "today.csv", "--model", "data/monitors/beatgan", "--cold", status=2
    )
    assert "needs 200 rows (1d 9h 20min) in a row, and the longest stretch has 144" in said


def test_files_that_arrived_since_the_last_run_warm_up_too(trained):
    plant_days(21, 1)[0].to_csv(trained / "today.csv")
    assert "8 got no score" in detected(trained, "today.csv")[2]  # the window is 9 rows
    plant_days(20, 1)[0].to_csv(trained / "data" / "raw" / "yesterday.csv")
    assert "and 0 got no score" in detected(trained, "today.csv")[2]


def test_a_day_with_ambiguous_dates_reads_as_its_predecessors_did(tmp_path):
    readings, _ = plant_days(0, 13)
    day_first = {"date_format": "%d/%m/%Y %H:%M"}
    readings.to_csv(tmp_path / "history.csv", **day_first)
    plantwatch(tmp_path, "init", "plant", "--data", "history.csv", "--detectors", "pca")
    run_stages(tmp_path / "plant")
    plant_days(33, 1)[0].to_csv(tmp_path / "today.csv", **day_first)
    assert "date_order" in plantwatch(tmp_path, "read", "today.csv", status=2)[1]
    assert detected(tmp_path / "plant", "../today.csv")[1].index[0] == pd.Timestamp("2025-02-03")

    # After a broken file, DVC has removed what `ingest` had written.
    shutil.rmtree(tmp_path / "plant" / "data" / "ingested")
    (tmp_path / "plant" / "data" / "raw" / "broken.csv").write_text("time,flow,flow\n2025-01-22 00:00,1,2\n")
    assert detected(tmp_path / "plant", "../today.csv")[1].index[0] == pd.Timestamp("2025-02-03")
    plant_days(13, 1)[0].to_csv(tmp_path / "next.csv", **day_first)
    assert "0 got no score" in detected(tmp_path / "plant", "../next.csv", "--model", "pca")[2]


def test_sensors_that_are_added_missing_or_dead_are_named_and_scoring_goes_on(trained):
    today = plant_days(20, 1)[0].drop(columns="temperature").assign(ph=7.1 + np.arange(DAY) % 3 / 10)
    today.iloc[100:, 1] = np.nan
    today.to_csv(trained / "today.csv")
    _, scores, said = detected(trained, "today.csv")
    assert all(f": {name}." in said for name in ("temperature", "ph", "level"))
    assert scores["score"].notna().all()
    assert scores["alarm"][74:88].mean() > 0.8
    assert scores["alarm"][105:].mean() < 0.2


def test_an_output_never_overwrites_an_input(trained):
    assert "would overwrite" in plantwatch(trained, "detect", "params.yaml", "-o", "params.yaml", status=2)[1]


def test_odd_sensor_names_stay_text_everywhere(tmp_path):
    readings, log = plant_days(0, 20)
    readings = readings.assign(extra=readings["temperature"].to_numpy()[::-1]).set_axis(ODD_NAMES, axis=1)
    root = new_project(tmp_path, readings=readings, log=log.assign(note="=1+1"))
    run_stages(root, "validate")  # which learns the usual ranges
    for place in range(5):  # so that validation and the alarms name each
        readings.iloc[19 * DAY + 5 + 12 * place, place] += 100
    for folder in tmp_path, root / "data" / "raw":
        readings.to_csv(folder / "history.csv")
    run_stages(root)

    assert set(Monitor.load(root / "data" / "monitors" / "pca").sensors) == set(ODD_NAMES)
    alarms, _, _ = detected(root, "../history.csv", "--model", "pca")
    assert {name for names in alarms["sensors"] for name in json.loads(names)} == set(ODD_NAMES)
    assert plantwatch(root, "read", "../history.csv")[0].startswith(
        "time,<b>x</b>,'=1+1,a/../b,${x},Füllstand [m³]\n"
    )
    page = (root / "reports" / "report.html").read_text()
    assert "<b>x</b>" not in page
    assert all(f"{name} rises to" in page for name in ("&lt;b&gt;x&lt;/b&gt;", *ODD_NAMES[1:]))
    (signature,) = {file.read_text().count("a/../b") for file in root.glob("mlruns/**/MLmodel")}
    assert signature == 1
    assert not list(tmp_path.rglob("b"))


def test_an_output_may_be_a_pipe(trained):
    os.mkfifo(trained / "pipe")
    reader = os.open(trained / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    plantwatch(trained, "detect", "data/raw/history.csv", "-o", "pipe")
    assert os.read(reader, 9) == b"start,end"
    assert stat.S_ISFIFO((trained / "pipe").stat().st_mode)
    os.close(reader)


@pytest.mark.parametrize("output", ["days/new.csv", "data/raw/incidents.csv", "data/raw/alarms.csv"])
def test_no_output_lands_on_an_input_or_among_the_raw_data(trained, output):
    (trained / "days").mkdir()
    plant_days(20, 1)[0].to_csv(trained / "days" / "new.csv")
    before = {
        file: file.read_bytes() for folder in ("days", "data/raw") for file in (trained / folder).iterdir()
    }
    assert "An output would" in plantwatch(trained, "detect", "days", "-o", output, status=2)[1]
    assert {file: file.read_bytes() for file in before} == before


def test_a_clock_or_a_flag_that_cannot_be_followed_gets_a_warning(trained):
    day = plant_days(20, 1)[0]
    day.tz_localize("UTC").to_csv(trained / "zoned.csv")
    day.to_csv(trained / "untimed.csv", index=False)
    assert "only one has a time zone" in plantwatch(trained, "detect", "zoned.csv")[1]
    said = plantwatch(trained, "detect", "untimed.csv", "--max-gap", 0)[1]
    assert "have no times" in said
    assert "--max-gap has no effect" in said
