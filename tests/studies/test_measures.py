import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor
from plantwatch.studies import STUDIES, study_named
from plantwatch.studies.batadal import attacks, competition_score, read_file
from plantwatch.studies.harness.metrics import rescored
from plantwatch.studies.harness.study import add_results, read_results
from plantwatch.studies.harness.tables import by_group
from plantwatch.studies.shifts import HALF, window_ends
from tests.plants import assert_same_scores, small_plant


def test_the_competitions_score_by_hand():
    attacked = np.array([0, 1, 1, 1, 1, 0, 0, 1, 1, 0], dtype=bool)
    alarm = np.array([1, 0, 1, 1, 0, 0, 0, 0, 0, 0], dtype=bool)
    early, classified = 1 - (1 / 4 + 1) / 2, (2 / 6 + 3 / 4) / 2
    assert competition_score(alarm, attacked) == pytest.approx((early + classified) / 2)
    assert competition_score(np.ones(10, dtype=bool), attacked) == 0.75


@pytest.mark.slow
def test_the_competitions_entries_get_their_published_scores(public_data):
    if not (entries := sorted(public_data.glob("batadal/entries/*.csv"))):
        pytest.skip("the competition's entries are not among the public data")
    readings, attacked = read_file(public_data / "batadal", "test_dataset")
    scores = []
    for entry in entries:
        alarm = pd.Series(False, readings.index)
        for cells in (line.split(",") for line in entry.read_text().splitlines() if line.strip()):
            start, end = (
                pd.to_datetime(f"{cell.strip()}:00", dayfirst=True, format="mixed") for cell in cells[1:3]
            )
            alarm[start:end] = True
        scores.append(competition_score(alarm.to_numpy(), attacked))
    assert sorted(scores) == pytest.approx([0.534, 0.773, 0.802, 0.894, 0.927, 0.949, 0.970], abs=0.001)


def test_the_attacks_cover_the_hours_that_the_organisers_give():
    hours = (attacks()["end"] - attacks()["start"]) / pd.Timedelta("1h") + 1
    assert (hours[:7].sum(), hours[7:].sum()) == (492, 407)


def test_a_monitor_scored_another_way_is_the_one_that_those_settings_give():
    normal, settings = small_plant(), {"steps": 20, "score": "paper"}
    first, second = (
        Monitor.fit(normal, "tdad", preset="quick", settings=settings | {"score_weight": weight})
        for weight in (0.1, 0.9)
    )
    again = rescored(first, normal[-228:], score_weight=0.9)
    assert_same_scores(again.score(normal), second.score(normal))
    assert again.threshold != pytest.approx(first.threshold, rel=0.01)


def test_results_replace_their_jobs_and_show_as_mean_and_range(tmp_path):
    file = tmp_path / "study.csv"
    for job, seed, f1 in (("0", 0, 0.1), ("1", 1, 0.7), ("0", 0, 0.5)):
        add_results(file, job, {"seed": seed}, [{"detector": "a", "f1": f1}, {"detector": "b", "f1": 0.2}])
    table = by_group(read_results(file), {"Detector": "detector"}, {"F1": ("f1", ".2f")})
    assert table.splitlines()[2:] == ["| a | 0.60 (0.50 to 0.70) |", "| b | 0.20 |"]


@pytest.mark.parametrize("name", STUDIES)
def test_no_two_jobs_share_a_name(name):
    study = study_named(name)
    assert len(study.jobs()) == study.seeds * len(study.cases)


def test_the_shifts_count_the_papers_101_windows_on_each_side_of_the_shift():
    assert window_ends(np.arange(2 * HALF) >= HALF).tolist() == [False] * 101 + [True] * 101
