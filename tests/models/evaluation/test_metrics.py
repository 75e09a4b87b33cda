from datetime import timedelta

import numpy as np
import pytest
from sklearn import metrics as reference

from plantwatch.models.evaluation.metrics import Labels, incident_metrics, ranking_metrics, row_metrics


@pytest.mark.parametrize("seed", range(5))
def test_measures_match_scikit_learn(seed):
    random = np.random.default_rng(seed)
    labels = random.choice([0, 1, -999], size=500, p=[0.7, 0.2, 0.1])
    scores = (random.normal(size=500) + (labels == 1)).round(1)  # with ties
    truth, known, alarm = Labels.of(labels, 0 * labels), labels != -999, scores > 1
    found = dict(row_metrics(alarm, truth)) | dict(ranking_metrics(scores, truth))
    labels, scores, alarm = labels[known], scores[known], alarm[known]
    assert found == pytest.approx(
        {
            "f1": reference.f1_score(labels, alarm),
            "recall": reference.recall_score(labels, alarm),
            "precision": reference.precision_score(labels, alarm),
            "accuracy": reference.accuracy_score(labels, alarm),
            "fpr": alarm[labels == 0].mean(),
            "auc": reference.roc_auc_score(labels, scores),
            "average_precision": reference.average_precision_score(labels, scores),
            "best_f1_using_labels": max(
                reference.f1_score(labels, scores >= cut) for cut in np.unique(scores)
            ),
        }
    )


def test_one_row_of_an_incident_earns_one_row():
    labels = np.array([0, 1, 1, 1, 1, 0])
    assert row_metrics(np.arange(6) == 2, Labels.of(labels, 0 * labels)).recall == 0.25


def test_incidents_delay_and_false_alarms_by_hand():
    labels = np.array([0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 1, 1, 0])
    alarm = np.array([1, 0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 0, 1], dtype=bool)
    assert incident_metrics(alarm, Labels.of(labels, 0 * labels, timedelta(hours=2))).as_json() == {
        "incidents": 3,
        "incidents_found": 2,
        "delay_rows": 1,
        "delay_minutes": 120,
        "false_alarms": 2,
        "false_alarms_per_week": 28,
        "false_alarms_per_day": 4,
    }


def test_unknown_rows_are_normal_only_where_nothing_else_is():
    recording = np.zeros(3, dtype=int)
    assert Labels.of(np.array([-999, 1, 0]), recording).normal.tolist() == [False, False, True]
    assert Labels.of(np.array([-999, 1, -999]), recording).normal.tolist() == [True, False, True]
    assert Labels.of(np.array([-999, 0, 0]), recording).normal.all()


def test_rows_without_a_score_rank_last_and_tie():
    """Of the six pairs of an incident row and a normal row, three are in order and two tie."""
    labels, scores = np.array([1, 1, 0, 0, 0]), np.array([2, np.nan, 1, -np.inf, np.nan])
    assert ranking_metrics(scores, Labels.of(labels, 0 * labels)).auc == pytest.approx(4 / 6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [[], [0, 0], [1, 1]], ids=["no rows", "no incident", "no normal row"])
def test_a_span_that_lacks_a_class_has_no_area(labels):
    labels = np.array(labels, dtype=int)
    assert ranking_metrics(np.arange(len(labels), dtype=float), Labels.of(labels, 0 * labels)).auc == 0
