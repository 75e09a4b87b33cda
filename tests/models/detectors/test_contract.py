"""What every entry of DETECTORS must do."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import torch

from plantwatch.models import DETECTORS, Monitor, PlantwatchError
from plantwatch.models.core.snapshots import snapshot_of, state_in
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.scoring.explanations import scaled
from tests.models.detectors.networks import NETWORKS, TRAINERS
from tests.plants import assert_same_scores, small_plant

NORMAL = small_plant(900).assign(spare_pump=0.0)
LATER = small_plant(240, seed=1, start="2025-02-01").assign(spare_pump=0.0)


@pytest.fixture(scope="module", params=list(DETECTORS))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def monitor(name):
    return Monitor.fit(NORMAL, detector=name, preset="quick", seed=0)


@pytest.fixture(scope="module")
def scores(monitor):
    return monitor.score(LATER)


def fit_briefly(name, normal=NORMAL[:300], seed=0, **settings):
    if name in TRAINERS:
        settings = {"steps": 3, "batch_size": 8} | settings
    return Monitor.fit(normal, detector=name, preset="quick", seed=seed, settings=settings)


def test_scores_line_up_with_the_rows(monitor, scores):
    warm_up = monitor.scorer.detector.warm_up_rows
    assert scores.index.equals(LATER.index)
    assert list(scores.columns) == ["score", "alarm"]
    assert scores["score"][:warm_up].isna().all()
    assert not scores["alarm"][:warm_up].any()
    assert np.isfinite(scores["score"][warm_up:]).all()


def test_a_network_explains_new_rows_better_than_with_its_training_switched_off(name, monitor, monkeypatch):
    """The chart finds plain faults even in the residuals of an untrained network, so alarms cannot tell."""

    def error(fitted):
        residuals = fitted.scorer.detector.residuals(scaled(fitted.scorer, LATER))[0]
        return np.nanmean(residuals[:, : len(fitted.sensors)] ** 2)

    if name not in NETWORKS:
        pytest.skip("it is not a network alone")
    monkeypatch.setattr(NETWORKS[name], "train_step", lambda *_: {})
    assert error(monitor) < 0.5 * error(fit_briefly(name, NORMAL))


def test_a_saved_stream_goes_on_as_one_long_run(monitor):
    rows, first, second = LATER[:140].copy(), monitor.stream(), monitor.stream()
    rows.iloc[117:120] = np.nan  # saved within a gap
    first.push(rows[:119])
    second.state = state_in(snapshot_of(first.state))
    pd.testing.assert_frame_equal(second.push(rows[119:]), first.push(rows[119:]))


def test_later_rows_change_no_score(monitor, scores):
    altered = LATER.copy()
    altered.iloc[150:] += 100
    assert_same_scores(monitor.score(altered)[:150], scores[:150])
    assert_same_scores(monitor.score(LATER[:101]), scores[:101])


def test_column_order_does_not_matter(monitor, scores):
    assert_same_scores(monitor.score(LATER[LATER.columns[::-1]]), scores)


def test_streaming_gives_the_same_scores(monitor, scores):
    stream = monitor.stream()
    cuts = [0, 1, 2, 2, 9, 70, 71, 72, 200, 240]
    assert_same_scores(pd.concat([stream.push(LATER[a:b]) for a, b in pairwise(cuts)]), scores)


def test_saving_and_loading_change_nothing(monitor, scores, tmp_path):
    monitor.save(tmp_path / "monitor")
    loaded = Monitor.load(tmp_path / "monitor")
    assert_same_scores(loaded.score(LATER), scores)
    assert loaded.fingerprint == monitor.fingerprint
    assert {file.suffix for file in (tmp_path / "monitor").iterdir()} == {".json", ".safetensors"}


def test_scoring_draws_no_random_numbers(monitor):
    before = torch.random.get_rng_state()
    monitor.score(LATER[:100])
    assert torch.equal(before, torch.random.get_rng_state())


def test_a_seed_repeats(name):
    first = fit_briefly(name)
    assert fit_briefly(name, NORMAL[:300][NORMAL.columns[::-1]]).fingerprint == first.fingerprint
    if name in TRAINERS:
        assert fit_briefly(name, seed=1).fingerprint != first.fingerprint


def test_a_plain_fault_is_found_and_named(monitor, scores):
    faulty = LATER.copy()
    faulty.iloc[150:180, faulty.columns.get_loc("pressure")] += 3
    alarm = monitor.score(faulty)["alarm"]
    assert alarm[150:156].any()
    assert alarm[150:180].mean() > 0.6 or monitor.detector == "arima"  # which sees only a step's edges
    assert scores["alarm"].mean() < 0.15
    assert monitor.explain(faulty)[150:156].mean().idxmax() == "pressure"


def test_a_constant_sensor_that_moves_raises_an_alarm(monitor):
    started = LATER.copy()
    started.iloc[150:170, started.columns.get_loc("spare_pump")] = 1.0
    assert monitor.score(started)["alarm"][150:170].mean() > 0.5


def test_shares_sum_to_one(monitor, scores):
    shares = monitor.explain(LATER)
    assert shares.index.equals(LATER.index)
    assert set(shares.columns) == set(LATER.columns)
    np.testing.assert_allclose(shares[scores["score"].notna()].sum(axis=1), 1)


def test_missing_readings_silence_nothing(monitor, scores):
    holed = LATER.copy()
    holed.iloc[[0, 80], 0] = np.nan
    holed.iloc[90:120, 1] = np.nan
    holed.iloc[125, 2] = np.inf
    holed.iloc[200:, 2] += 3
    found = monitor.score(holed)
    assert found["score"].notna().equals(scores["score"].notna())
    assert found["alarm"][200:].any()
    stream = monitor.stream()
    assert_same_scores(pd.concat([stream.push(holed[a : a + 95]) for a in (0, 95, 190)]), found)


def test_one_sensor_with_missing_readings_and_an_odd_window(name):
    normal = NORMAL[["flow"]][:300].copy()
    normal.iloc[[0, 40, 41]] = np.nan
    settings = {"window": 7} if "window" in DETECTORS[name].settings_class.model_fields else {}
    if name == "ensemble":
        settings = {"member_settings": {"nearest": {"window": 7}}}
    assert np.isfinite(fit_briefly(name, normal, **settings).score(LATER[["flow"]][:40])["score"][10:]).all()


def test_short_series(name, monitor, scores):
    for rows in (0, 1, 2):
        assert_same_scores(monitor.score(LATER[:rows]), scores[:rows])
    with pytest.raises(PlantwatchError, match="Too little data"):
        fit_briefly(name, NORMAL[:20])


@pytest.mark.parametrize("network", TRAINERS)
@pytest.mark.parametrize(("preset", "device"), [("paper", "cpu"), ("quick", "meta")])
def test_a_training_step_runs(network, preset, device):
    """On the meta device, a tensor made on the wrong device or read back within the step is an error."""
    settings = detector_settings(network, preset, {})
    detector = TRAINERS[network](settings, 2)
    detector.network = detector.build().to(device)
    before = [weight.clone() for weight in detector.network.parameters()]
    batch, optimizers = torch.randn(2, settings.window, 2).to(device), detector.optimizers()
    losses = detector.train_step(batch, optimizers, settings.steps - 1)
    assert {loss.device.type for loss in losses.values()} == {device}
    if device == "cpu":
        assert all(loss.isfinite() for loss in losses.values())
        assert not all(map(torch.equal, before, detector.network.parameters()))
    detector.network.eval()
    with torch.no_grad():
        assert detector.examine(batch)[0].shape == (2, 2)
