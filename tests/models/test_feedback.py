from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor
from plantwatch.models.feedback import AnsweredAlarm, taught_alarms, with_verdicts, without_alarms
from plantwatch.models.scoring.steps.known_patterns import NO_EXCURSION, PAUSE_ROWS, excursion_lengths
from tests.plants import assert_same_scores, small_plant

AT = 200  # the row at which something happens
SLOWER = [pytest.param(name, marks=pytest.mark.slow) for name in ("nearest", "crosscheck", "ensemble")]


@pytest.fixture(scope="module", params=["cusum", "arima", "pca", *SLOWER])
def monitor(request):
    return Monitor.fit(small_plant(2000), request.param, preset="quick")


def shifted(seed, rows=None, **sizes):
    """New readings, with sensors moved by `sizes` from the row AT, for `rows` or to the end."""
    readings = small_plant(500, seed)
    for sensor, size in sizes.items():
        readings.loc[readings.index[AT : rows and AT + rows], sensor] += size
    return readings


def judged(id, readings, rows, is_new_normal):
    """The verdict on an alarm of `rows`, with the readings that the alarm log would have."""
    ticks = np.arange(-60, rows if is_new_normal else rows + 30)
    return AnsweredAlarm(id, is_new_normal, tuple(readings), readings.to_numpy()[AT + ticks], ticks, rows)


def taught(monitor, *alarms):
    return replace(monitor, scorer=with_verdicts(monitor.scorer, alarms))


def share(monitor, readings, first, stop=None):
    return monitor.score(readings)["alarm"].iloc[first:stop].mean()


WASH = judged("wash", shifted(1, 8, temperature=2), 10, is_new_normal=False)
WARMER = judged("warmer", shifted(1, temperature=2), 80, is_new_normal=True)


def test_a_false_alarm_is_not_raised_again(monitor):
    after = taught(monitor, WASH)
    washes = [shifted(seed, 8, temperature=2) for seed in range(2, 8)]
    assert min(share(monitor, wash, AT, AT + 10) for wash in washes) > 0.5
    assert np.mean([share(after, wash, AT, AT + 10) for wash in washes]) < 0.1
    assert after.thresholds == monitor.thresholds


@pytest.mark.parametrize(
    "sizes",
    [{"temperature": 5}, {"temperature": -2}, {"pressure": 0.5}, {"temperature": 2, "pressure": 0.5}],
    ids=["larger", "other direction", "other sensor", "during the pattern"],
)
def test_a_fault_that_differs_from_a_false_alarm_is_still_found(monitor, sizes):
    alone = shifted(2, 8, **dict([sizes.copy().popitem()]))
    found = share(taught(monitor, WASH), shifted(2, 8, **sizes), AT, AT + 10)
    assert found >= 0.7 * share(monitor, alone, AT, AT + 10) > 0


def test_a_false_alarm_that_lasts_far_longer_is_raised(monitor):
    lasting = shifted(2, temperature=2)
    before, after = (share(each, lasting, AT + 45, AT + 70) for each in (monitor, taught(monitor, WASH)))
    assert after >= before > 0.5


@pytest.mark.parametrize(("rows", "rate"), [(80, 0.06), (3, 0.2)], ids=["settled", "at its first rows"])
def test_a_new_normal_is_quiet_and_faults_on_top_of_it_are_found(monitor, rows, rate):
    readings = shifted(1, temperature=2)
    after = taught(monitor, judged("warmer", readings, rows, is_new_normal=True))
    assert share(monitor, readings, AT, AT + 60) > 0.9
    assert share(after, readings, AT + rows) < rate
    assert share(after, shifted(2), 50) < 0.06  # the old level stays normal
    for sensor, size in [("temperature", 3), ("pressure", 0.5)]:
        fault = 0 * readings
        fault.loc[fault.index[400:420], sensor] = size
        found = share(after, readings + fault, 400, 420)
        assert found >= 0.8 * share(monitor, shifted(1) + fault, 400, 420) > 0


@pytest.mark.filterwarnings("ignore:Short upsets")
def test_one_wild_sensor_does_not_keep_verdicts_on_others_from_taking_effect():
    history = small_plant(3000).assign(gauge=np.repeat([7.0, 900.0], [2250, 750]))  # it jumps in calibration
    monitor = Monitor.fit(history, preset="quick", sensors={"gauge": {"kind": "analogue"}})
    warmer, wash = (shifted(1, rows, temperature=2).assign(gauge=900.0) for rows in (None, 8))
    assert share(monitor, warmer, AT + 80) > 0.5
    assert share(taught(monitor, judged("warmer", warmer, 80, is_new_normal=True)), warmer, AT + 80) < 0.05
    assert share(monitor, wash, AT, AT + 10) > 0.5
    assert share(taught(monitor, judged("wash", wash, 10, is_new_normal=False)), wash, AT, AT + 10) == 0


def test_scores_with_verdicts_are_causal_and_survive_saving(monitor, tmp_path):
    both = taught(monitor, WASH, judged("higher", shifted(1, pressure=0.5), 80, is_new_normal=True))
    assert taught_alarms(both.scorer) == {"wash": False, "higher": True}
    readings = pd.concat([shifted(2, 8, temperature=2)[:300], shifted(3, pressure=0.5)[300:]])
    both.save(tmp_path / "monitor")
    stream = Monitor.load(tmp_path / "monitor").stream()
    cuts = sorted({0, *range(AT - 2, AT + 14), *np.random.default_rng(0).integers(500, size=8), 500})
    pieces = [stream.push(readings[first:stop]) for first, stop in pairwise(cuts)]
    assert_same_scores(pd.concat(pieces), both.score(readings))


def test_without_its_verdicts_a_monitor_is_what_it_was(monitor):
    both = taught(monitor, WASH, WARMER)
    assert both.fingerprint != monitor.fingerprint
    assert taught(both, WASH, WARMER).fingerprint == both.fingerprint
    assert taught(both).fingerprint == taught(monitor).fingerprint == monitor.fingerprint
    undone = without_alarms(both.scorer, ["wash", "warmer"])
    assert replace(both, scorer=undone).fingerprint == monitor.fingerprint


@pytest.mark.parametrize("is_new_normal", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_odd_readings_in_a_verdict_never_spoil_the_scores(monitor, seed, is_new_normal):
    random, alarm = np.random.default_rng(seed), replace(WASH, is_new_normal=is_new_normal)
    readings = np.where(random.random(alarm.readings.shape) < seed / 3, np.nan, alarm.readings)
    kept = [slice(60, 61), slice(60, None), slice(0, 0), slice(None)][seed]
    odd = [
        replace(alarm, id="gaps", readings=readings),
        replace(alarm, id="few", readings=alarm.readings[kept], ticks=alarm.ticks[kept]),
        replace(alarm, id="renamed", sensors=("other", *alarm.sensors[1:])),
    ]
    fault = shifted(2, 20, pressure=0.5)
    scores = taught(monitor, *odd).score(fault)
    assert scores["score"].isna().equals(monitor.score(fault)["score"].isna())
    assert scores["alarm"].iloc[AT : AT + 20].mean() > 0.5


@pytest.mark.parametrize("seed", range(20))
def test_excursion_lengths_agree_with_a_loop_however_the_rows_are_split(seed):
    random = np.random.default_rng(seed)
    beyond, expected, first, last = random.random(80) < 0.25, [], 0, -99
    for row, is_beyond in enumerate(beyond):
        if is_beyond:
            first, last = row if row - last - 1 > PAUSE_ROWS else first, row
        expected.append(row - first + 1 if row - last <= PAUSE_ROWS else 0)
    found, state = [], NO_EXCURSION
    for piece in np.split(beyond, np.sort(random.integers(80, size=6))):
        lasted, state = excursion_lengths(piece, state)
        found += lasted.tolist()
    assert found == expected
