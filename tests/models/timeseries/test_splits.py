from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import PlantwatchError
from plantwatch.models.evaluation.fault_injection import KINDS, inject
from plantwatch.models.timeseries.dataframes import as_history
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.splits import SplitSettings, split, usual_split
from tests.plants import small_plant


def history_of(days, *incidents):
    history = as_history(small_plant(144 * days), 10, None)
    labels = np.zeros(len(history), dtype=int)
    for start, stop in incidents:
        labels[start:stop] = 1
    return replace(history, marks=history.marks.assign(label=labels))


def sizes(history, **settings):
    return np.bincount(split(history, SplitSettings(**settings))).tolist()


def test_the_usual_split_is_in_lengths_that_roll_forward():
    settings = usual_split(history_of(20)).model_dump()
    assert settings == {"calibration": "3d", "validation": "3d", "test": "4d"}
    assert sizes(history_of(20), **settings) == [1440, 432, 432, 576]
    assert sizes(history_of(21), **settings) == [1584, 432, 432, 576]


def test_starts_stay_and_calibration_is_the_last_quarter_before_them():
    starts = {"validation": "2025-01-09", "test": "2025-01-12 12:00"}
    assert sizes(history_of(20), **starts) == [864, 288, 504, 1224]
    assert sizes(history_of(21), **starts) == [864, 288, 504, 1368]


def test_rows_and_shares_serve_data_without_times():
    history = as_history(small_plant(1000).reset_index(drop=True), 10, None)
    assert sizes(history, **usual_split(history).model_dump()) == [500, 150, 150, 200]
    assert sizes(history, calibration=100, validation="10%", test="row 700") == [500, 100, 100, 300]
    with pytest.raises(PlantwatchError, match="no times"):
        sizes(history, test="4d")


@pytest.mark.parametrize("seed", range(30))
def test_no_boundary_falls_inside_an_incident(seed):
    random = np.random.default_rng(seed)
    history = history_of(
        10, *((start, start + random.integers(5, 300)) for start in random.integers(500, 1400, 3))
    )
    spans = split(history, usual_split(history))
    edges = np.flatnonzero(np.diff(spans))
    assert spans[edges].tolist() == [0, 1, 2]
    assert not (history.labels[edges] & history.labels[edges + 1]).any()


@pytest.mark.parametrize("settings", [{"test": "30d"}, {"test": "2026-01-01"}, {"validation": "2025-01-19"}])
def test_a_split_that_does_not_fit_is_refused(settings):
    with pytest.raises(PlantwatchError, match=f"split.{next(iter(settings))} is .* leaves no rows"):
        sizes(history_of(20), **settings)


def test_each_ecg_record_is_split_between_its_own_beats():
    marks = pd.DataFrame({"recording": np.arange(240) // 4, "label": 0, "record": ["a"] * 80 + ["b"] * 160})
    history = History(pd.DataFrame({"lead": np.zeros(240)}), marks, beat=4)
    spans = split(history, usual_split(history))
    assert np.bincount(spans[:80]).tolist() == [40, 12, 12, 16]
    assert np.bincount(spans[80:]).tolist() == [80, 24, 24, 32]


def test_injected_faults_are_seeded_sized_and_kept_apart():
    history = history_of(30, (3000, 3100))
    span, fit = np.arange(len(history)) >= 2000, history.readings[:2000]
    values = history.readings.to_numpy()
    made, again, other = (inject(history, span, values.__getitem__, fit, [seed]) for seed in (0, 0, 1))
    assert again.faults == made.faults != other.faults
    assert {(fault.kind, fault.size) for fault in made.faults} == set(KINDS)
    assert 0.08 < (made.labels == 1).mean() < 0.12
    assert (made.labels[1000:1100] == -999).all()
    assert made.rows.tolist() == (2000 + np.flatnonzero(made.labels == 1)).tolist()
    assert min(np.diff([fault.first for fault in made.faults])) > 100
    changes = pd.DataFrame(made.values - values[made.rows], made.rows, history.sensors).abs()
    for fault in (fault for fault in made.faults if fault.kind == "bias"):
        shift = changes.loc[fault.first : fault.last]
        np.testing.assert_allclose(shift.pop(fault.sensor), fault.size * fit[fault.sensor].std())
        assert not shift.to_numpy().any()
