import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.splits import SplitSettings
from plantwatch.project.paths import Project
from plantwatch.reporting.backtest.page import render
from plantwatch.sources.settings import IngestSettings
from plantwatch.tasks.backtest.past import Past
from plantwatch.tasks.backtest.replay import backtest
from plantwatch.tasks.backtest.schedule import retraining_cuts, rolling_split
from tests.projects import DAY, new_project, plant_days, plantwatch, run_stages, set_params

READINGS, LOG = plant_days(0, 24)
LOG = LOG[LOG["start"] != "2025-01-22 12:00"]  # no one logged this fault
SPLIT = {"calibration": "3d", "validation": "3d", "test": "4d"}
SECOND = pd.Timestamp("2025-01-23 13:00")  # the second retraining, which is during an incident
FLAGS = ("--from", "2025-01-21", "--every", "2d 13h", "--scores", "../scores.csv")


def project_of(folder, readings=READINGS, log=LOG):
    root = new_project(folder, readings=readings, log=log)
    set_params(root, split=SPLIT)
    return root


def bare_project(folder, readings):
    (folder / "data" / "raw").mkdir(parents=True)
    readings.to_csv(folder / "data" / "raw" / "history.csv")
    return Project(folder)


def scores_of(root):
    return pd.read_csv(root.parent / "scores.csv", index_col="time", parse_dates=True)


def contents(root):
    return {file: file.read_bytes() for file in root.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    root = project_of(tmp_path_factory.mktemp("backtest"))
    said = plantwatch(root, "backtest", *FLAGS)
    return root, json.loads((root / "reports" / "backtest.json").read_text()), said


def test_the_metrics_are_those_of_the_scores_and_the_log(replayed):
    root, result, (out, err) = replayed
    scores = scores_of(root)
    assert list(scores) == ["score", "alarm", "detector"]
    assert scores.index.equals(READINGS.index[20 * DAY :])
    assert scores["score"].notna().all()
    alarm = scores["alarm"].to_numpy()
    faulty = sum((scores.index >= row.start) & (scores.index <= row.end) for row in LOG.itertuples()) > 0
    assert result["f1"] == pytest.approx(2 * alarm[faulty].sum() / (alarm.sum() + faulty.sum()))
    assert result["fpr"] == pytest.approx(alarm[~faulty].mean())
    rows = np.flatnonzero(alarm)
    # `merge: auto` is 20 rows.
    runs = pd.Series(faulty[rows]).groupby(np.cumsum(np.diff(rows, prepend=0) > 21))
    assert result["false_alarms_per_week"] == pytest.approx((~runs.any()).sum() / ((~faulty).sum() / DAY / 7))
    assert (result["incidents"], result["incidents_found"]) == (3, 3)
    assert result["f1"] > result["arima"]["f1"]
    assert "found 3 of 3 incidents" in out
    assert "Retraining 1 of 2, at 2025-01-21 00:00: Promoted pca" in err
    assert "taken as given" in (root / "reports" / "backtest.html").read_text()


def test_the_champion_is_carried_on_and_its_unlogged_alarms_become_suspects(replayed):
    first, second = replayed[1]["retrainings"]
    assert (first["promoted"], first["suspects"], second["time"]) == ("pca", 0, SECOND.isoformat())
    assert "There is no champion to beat." in first["verdicts"]["pca"]
    assert "There is no champion to beat." not in second["verdicts"]["pca"]
    assert second["suspects"] >= 2  # the unlogged fault, and the one that has not ended
    assert replayed[1]["promotions"] == 1 + bool(second["promoted"])


def test_the_first_period_is_scored_as_the_pipeline_would_have(replayed, tmp_path):
    root = project_of(tmp_path, READINGS[: 20 * DAY], LOG[LOG["end"] < "2025-01-21"])
    run_stages(root, until="threshold")
    scores = scores_of(replayed[0])["score"][: SECOND - timedelta(seconds=1)]
    expected = Monitor.load(root / "data" / "monitors" / "pca").score(READINGS)["score"]
    np.testing.assert_allclose(scores, expected[scores.index], rtol=1e-4)


def test_later_rows_and_later_incidents_change_no_earlier_score(replayed, tmp_path):
    change = SECOND + timedelta(hours=1)
    readings = READINGS.assign(added=np.nan)
    readings.loc[change:] = (3 * readings.loc[change:] + 7).assign(added=lambda rows: rows["flow"] % 1)
    readings.loc[change::2, "level"] = np.nan
    log = LOG[
        LOG["end"] < SECOND
    ]  # without the incident that goes on at the retraining, and the one after it
    root = project_of(tmp_path, readings[: -DAY // 2], log)
    plantwatch(root, "backtest", *FLAGS)
    ours, theirs = scores_of(root), scores_of(replayed[0])
    pd.testing.assert_frame_equal(ours[ours.index < change], theirs[theirs.index < change], rtol=1e-6)
    assert ours["score"][change] != theirs["score"][change]
    ours, theirs = json.loads((root / "reports" / "backtest.json").read_text()), replayed[1]
    assert [each["verdicts"] for each in ours["retrainings"]] == [
        each["verdicts"] for each in theirs["retrainings"]
    ]


def test_the_registry_and_all_outputs_are_left_alone(trained):
    before = contents(trained)
    plantwatch(trained, "backtest", "--from", "2025-01-20", "--every", "1d")
    after = contents(trained)
    assert {file.name for file in after.keys() - before.keys()} == {"backtest.json", "backtest.html"}
    assert {file: after[file] for file in before} == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--from", "soon"], "--from should be a time after 2025-01-01 00:00 and up to 2025-01-24 23:50"),
        (["--from", "2026-01-01"], "--from should be a time"),
        (["--from", "2025-01-01"], "--from should be a time"),
        (["--from", "2025-01-02"], "give a later --from"),
        (["--from", "2025-01-01 00:05"], "fewer than 100 rows"),
        (["--every", "weekly"], "--every should be a length"),
        (["--every", "0"], "--every should be a length"),
        (["--scores", "reports"], "Name a file"),
        (["--scores", "suspects.csv"], "the project's own files"),
        (["--scores", "params.yaml"], "the project's own files"),
        (["--scores", "data/raw/scores.csv"], "the project's own files"),
    ],
)
def test_a_bad_flag_is_named(replayed, flags, message):
    before = contents(replayed[0])
    assert message in plantwatch(replayed[0], "backtest", *flags, status=2)[1]
    assert contents(replayed[0]) == before


def test_data_without_times_and_with_a_fixed_start(tmp_path):
    READINGS[: 8 * DAY].to_csv(tmp_path / "rows.csv", index=False)
    plantwatch(tmp_path, "init", "plant", "--data", "rows.csv", "--detectors", "pca", "--test-from", 1000)
    assert "has no times" in plantwatch(tmp_path / "plant", "backtest", "--every", "1d", status=2)[1]
    result = backtest(Project(tmp_path / "plant"), every=DAY * 2)
    assert list(result.served.scores.index) == list(range(1000, 8 * DAY))
    assert result.served.scores["score"].notna().all()
    assert (result.split.test, result.as_json()["false_alarms_per_week"]) == (200, None)
    assert "no known incident" in render(result)


def test_the_time_grid_is_chosen_from_earlier_rows_alone(tmp_path):
    readings = pd.concat([READINGS[: 2 * DAY : 2], READINGS[2 * DAY : 9 * DAY]])
    readings.iloc[DAY + 2 :: 4, 0] = readings.iloc[DAY + 3 :: 4, 0] = readings.iloc[DAY + 4 :: 4, 0] = np.nan
    past = Past(bare_project(tmp_path, readings), IngestSettings())
    assert (past.history.step, list(past.decisions["held"])) == (timedelta(minutes=10), ["flow"])
    early = past.before(pd.Timestamp("2025-01-03"))
    assert (early.history.step, len(early.history), early.decisions["held"]) == (
        timedelta(minutes=20),
        DAY,
        {},
    )
    later = past.on_grid(early.decisions)
    assert later.step == timedelta(minutes=20)
    assert later.readings["flow"][DAY:].isna().mean() == pytest.approx(0.5, abs=0.01)


def test_an_incident_in_a_label_column_is_known_once_it_has_ended(tmp_path):
    readings = READINGS[:20].assign(anomaly=[0] * 5 + [1] * 3 + [0] * 12)
    past = Past(bare_project(tmp_path, readings), IngestSettings())
    known = [(past.before(readings.index[row]).history.labels == INCIDENT).sum() for row in (6, 8, 9)]
    assert known == [0, 0, 3]


def test_retrainings_skip_periods_with_too_few_new_rows():
    day = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.arange(12), "D")
    index = day[[0, 1, 2, 3, 8, 9, 10]] + timedelta(hours=1)
    assert retraining_cuts(index, day[1], timedelta(days=2), 1) == list(day[[1, 3, 5, 9]])
    assert retraining_cuts(index, day[1], timedelta(days=2), 2) == list(day[[1, 3, 9]])
    assert retraining_cuts(pd.RangeIndex(100), 52, None, 1) == [52, 62, 72, 82, 92]


def test_only_fixed_starts_become_lengths():
    split = rolling_split(SplitSettings(calibration="2d", validation="2025-01-01", test="row 900"), 1000)
    assert split.model_dump() == {"calibration": "2d", "validation": 150, "test": 200}


@pytest.mark.slow
def test_verdicts_from_the_labels_end_false_alarms_and_use_no_later_label(tmp_path):
    readings, log = plant_days(0, 26)
    for day in (21, 25):  # a wash, before the second retraining and after it
        readings.loc[f"2025-01-{day} 03:00" : f"2025-01-{day} 04:00", "level"] += 0.8
    readings.loc["2025-01-22 15:40":, "temperature"] += 2
    root = project_of(tmp_path, readings, log)
    flags = ("--from", "2025-01-21", "--every", "3d", "--scores", "../scores.csv", "--verdicts")
    assert "1 new-normal" in plantwatch(root, "backtest", *flags)[0]
    scores, result = scores_of(root), json.loads((root / "reports" / "backtest.json").read_text())
    alarm = scores["alarm"]
    assert alarm["2025-01-21 03:00":"2025-01-21 04:00"].all()
    assert not alarm["2025-01-25 03:00":"2025-01-25 04:00"].any()
    assert alarm["2025-01-22 18:00":"2025-01-23 08:00"].all()
    assert alarm["2025-01-24 00:00":"2025-01-24 11:00"].mean() < 0.1
    assert (result["incidents"], result["incidents_found"], result["feedback"]["fault"]) == (6, 6, 6)

    # Had the shift been logged as a fault from 08:00, the rows up to then would have had the same scores.
    plantwatch(root, "incident", "add", "2025-01-23 08:00", "2025-01-27 00:00")
    plantwatch(root, "backtest", "--from", "2025-01-21", "--every", "9d", *flags[-3:])
    other = scores_of(root)
    assert other[:"2025-01-23 08:00"].equals(scores[:"2025-01-23 08:00"])
    assert other["alarm"]["2025-01-24 00:00":"2025-01-24 11:00"].all()
