"""Detectors that watch principal components or an LSTM's residuals in place of the readings."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchError
from plantwatch.models.detectors.factory import detector_settings, make_detector
from plantwatch.models.timeseries.training_data import Rows, Training
from tests.plants import assert_same_scores, small_plant

NORMAL = small_plant(700)
LATER = small_plant(200, seed=1, start="2025-02-01")
FAULTY = LATER.copy()
FAULTY.iloc[120:150, FAULTY.columns.get_loc("pressure")] += 3

RESIDUALS = {"inputs": "lstm_residuals", "input_lstm": {"steps": 120, "window": 6, "hidden": 16}}
CASES = {
    "cusum on a component": ("cusum", {"inputs": "components", "input_components": 1}),
    "pca on components": ("pca", {"inputs": "components"}),
    "cusum on residuals": ("cusum", RESIDUALS),
    "tadgan on residuals": ("tadgan", RESIDUALS | {"steps": 20, "score": "point_critic"}),
}


def fit(name, settings, normal=NORMAL, **more):
    return Monitor.fit(normal, name, preset="quick", settings=settings, **more)


@pytest.fixture(scope="module")
def monitors():
    return {case: fit(*arguments) for case, arguments in CASES.items()}


@pytest.fixture(params=list(CASES))
def monitor(monitors, request):
    return monitors[request.param]


def test_scores_are_causal_and_can_be_streamed(monitor):
    scores, stream = monitor.score(FAULTY), monitor.stream()
    assert scores["score"].isna().tolist() == [
        row < monitor.scorer.detector.warm_up_rows for row in range(200)
    ]
    cuts = [0, 1, 2, 2, 6, 9, 70, 71, 200]
    assert_same_scores(pd.concat([stream.push(FAULTY[a:b]) for a, b in pairwise(cuts)]), scores)


def test_saving_and_loading_change_nothing(monitor, tmp_path):
    monitor.save(tmp_path / "monitor")
    loaded = Monitor.load(tmp_path / "monitor")
    assert_same_scores(loaded.score(FAULTY), monitor.score(FAULTY))
    assert loaded.fingerprint == monitor.fingerprint


def test_a_fault_is_found_and_put_down_to_real_sensors(monitor):
    assert monitor.score(FAULTY)["alarm"][120:150].mean() > 0.6
    assert monitor.score(LATER)["alarm"].mean() < 0.15
    shares = monitor.explain(FAULTY)[120:124].mean()
    if monitor.scorer.detector.channels == 1:  # one component can only name the sensors that make it up
        assert shares.idxmin() == "temperature"
    else:
        assert shares.idxmax() == "pressure"


def test_missing_readings_silence_nothing(monitor):
    holed = FAULTY.copy()
    holed.iloc[60:90, 1] = np.nan
    assert monitor.score(holed)["score"].notna().equals(monitor.score(FAULTY)["score"].notna())


def test_warm_up_and_memory_add_up(monitors):
    gan, cusum = (monitors[f"{name} on residuals"].scorer.detector for name in ("tadgan", "cusum"))
    assert gan.warm_up_rows == gan.history_rows == 5 + gan.settings.window - 1
    assert (cusum.warm_up_rows, cusum.history_rows) == (5, 5 + cusum.inner.history_rows)


def test_cusum_on_the_first_component_is_the_plain_one_on_that_series():
    random = np.random.default_rng(0)
    values = random.normal(size=(400, 1)) * [0.3, -0.4] + random.normal(size=(400, 2)) * 0.01
    values[300:] += [0.1, 0.5]  # calibration rows, which must not turn the axis
    centred = values - values[:300].mean(axis=0)
    axis = np.linalg.svd(centred[:300])[2][0]

    def scores(settings, values, floor):
        detector = make_detector("cusum", detector_settings("cusum", "cpu", settings), values.shape[1])
        spans = [Rows(part, np.zeros(len(part), dtype=int)) for part in np.split(values, [300, 400])]
        detector.fit(Training(*spans, floor, detector.plan(spans[0].recording, 0)))
        return detector.own_score(detector.residuals(values)[0])

    floor = np.array([0.1, 0.3])
    plain = scores({}, centred @ axis[:, None], np.linalg.norm(floor * axis, keepdims=True))
    np.testing.assert_allclose(scores(CASES["cusum on a component"][1], values, floor), plain, atol=1e-9)


def test_the_planned_windows_are_those_that_the_inner_detector_gets():
    settings = detector_settings("pca", "quick", RESIDUALS | {"input_lstm": {"steps": 2, "window": 6}})
    detector, given = make_detector("pca", settings, 2), []
    detector.inner.fit = given.append
    rows = Rows(np.random.default_rng(0).normal(size=(23, 2)), np.repeat([0, 1, 2], [10, 4, 9]))
    plan = detector.plan(rows.recording, 0)
    assert plan.starts.tolist() == [5, 6, 7, 19, 20]
    detector.fit(Training(rows, rows, rows, np.full(2, 0.01), plan))
    assert given[0].fit.recording.tolist() == [0] * 5 + [2] * 4
    assert given[0].plan.starts.tolist() == [0, 1, 2, 5, 6]
    np.testing.assert_allclose(given[0].floor * detector.scale, 0.01)


def test_looking_back_and_inside(monitors):
    monitor = monitors["tadgan on residuals"]
    scores = monitor.look_back(FAULTY).to_numpy()
    assert np.flatnonzero(np.isnan(scores)).tolist() == [0, 1, 2, 3, 4]
    assert 118 <= np.nanargmax(scores) < 155
    residuals = monitor.inspect(FAULTY[:125]).residuals
    assert residuals.notna().all(axis=1).tolist() == [row >= 5 for row in range(len(residuals))]
    np.testing.assert_allclose(residuals.iloc[-1], monitor.residuals(FAULTY).iloc[124], atol=1e-4)
    assert monitor.latents(FAULTY[:30]).shape == (30 - monitor.scorer.detector.warm_up_rows, 20)


def test_beats_are_judged_on_residuals():
    settings = {"inputs": "lstm_residuals", "input_lstm": {"steps": 3, "window": 6}, "steps": 3}
    scores = fit("autoencoder", settings, NORMAL[:696], beat=12).score(LATER[:48])["score"]
    assert np.flatnonzero(scores.notna()).tolist() == [11, 23, 35, 47]


def test_the_two_trainings_report_as_one():
    reports = []
    settings = {"inputs": "lstm_residuals", "input_lstm": {"steps": 2}, "steps": 1}
    fit("autoencoder", settings, progress=lambda done, total, losses: reports.append((done, total, *losses)))
    assert reports == [(1, 3, "lstm_prediction"), (2, 3, "lstm_prediction"), (3, 3, "reconstruction")]


@pytest.mark.parametrize(
    ("lstm", "message"),
    [
        ({"hiden": 3}, r"settings\.input_lstm.*Did you mean 'hidden'"),
        ({"inputs": "components"}, r"settings\.input_lstm\.inputs"),
        ({"window": 900}, "Too little data.* 900 rows"),
    ],
)
def test_mistakes_are_named(lstm, message):
    with pytest.raises(PlantwatchError, match=message):
        fit("cusum", {"inputs": "lstm_residuals", "input_lstm": lstm})


def test_components_do_not_load_torch():
    code = (
        "import sys; from plantwatch.models.detectors.factory import detector_settings, make_detector;"
        "make_detector('cusum', detector_settings('cusum', 'cpu', {'inputs': 'components'}), 3);"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_crosscheck_refuses_derived_inputs_before_any_training():
    with pytest.raises(PlantwatchError, match="takes only readings"):
        Monitor.fit(small_plant(), "crosscheck", settings={"inputs": "components"})


def test_nearest_on_components_sets_its_chart_on_rows_that_it_has_not_kept():
    monitor = Monitor.fit(small_plant(), "nearest", settings={"inputs": "components", "neighbours": 1})
    assert monitor.threshold < 2


def test_cusum_on_components_is_bounded_and_still_accepts_a_lasting_level_shift():
    monitor = Monitor.fit(NORMAL, "cusum", settings={"inputs": "components"}, chart={"changed_after": 100})
    assert monitor.scorer.detector.output.bounded
    shifted = small_plant(600, seed=1, start="2025-02-01")
    shifted.iloc[100:, 0] += 5 * NORMAL.iloc[:, 0].std()
    alarms = monitor.score(shifted)["alarm"]
    assert alarms.iloc[110:190].all()
    assert alarms.iloc[400:].mean() < 0.2
