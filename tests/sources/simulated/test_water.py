from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.simulated.water import DEFAULT_DAYS, START, STEP, simulate_plant
from plantwatch.sources.simulated.water_faults import KINDS
from plantwatch.sources.simulated.water_physics import BAR, CLEARWELL_AREA, HOURS, RAW_AREA, TOWER_AREA

RAW = Path(__file__).parents[3] / "data" / "raw"


@pytest.fixture(scope="module")
def plant():
    return simulate_plant(DEFAULT_DAYS)


@pytest.fixture(scope="module")
def healthy():
    return simulate_plant(DEFAULT_DAYS, incidents=False)[0]


def during(plant, word):
    """The rows in which each such fault acts, without those of the recovery."""
    readings, log = plant
    (acting,) = {1 - kind.recovery for kind in KINDS.values() if word in kind.note}
    logged = [readings[start:end] for start, end, note in log.itertuples(index=False) if word in note]
    found = [rows[: int(acting * len(rows))] for rows in logged]
    assert found
    return found


def lost(rows, inflow, outflow, level, area):
    """The m³/h that go into a tank and neither stay nor come out."""
    return (rows[inflow] - rows[outflow] - rows[level].diff() * area / HOURS).dropna()


def test_the_committed_files_are_what_the_code_makes(plant):
    file = RAW / "readings-2025-01-01.csv"
    readings = pd.read_csv(file, index_col="time", parse_dates=True)
    log = pd.read_csv(RAW / "incidents.csv", parse_dates=["start", "end"])
    pd.testing.assert_frame_equal(readings, plant[0], check_freq=False, atol=1e-9)
    pd.testing.assert_frame_equal(log, plant[1])
    assert file.stat().st_size < 950_000


def test_days_are_the_same_however_they_are_asked_for(plant):
    whole, whole_log = simulate_plant(70)
    part, log = simulate_plant(12, first_day=58)
    assert part.index[0] == START + pd.Timedelta(days=58)
    assert whole[: len(plant[0])].equals(plant[0])
    assert whole[part.index[0] :].equals(part)
    assert whole_log[whole_log.end >= part.index[0]].reset_index(drop=True).equals(log)


def test_seeds_differ(plant):
    assert not simulate_plant(1, seed=1)[0].equals(plant[0][:144])


def test_incidents_suit_the_usual_split(plant):
    readings, log = plant
    edges = readings.index[[round(share * len(readings)) for share in (0.5, 0.65, 0.8)]]
    spans = edges.searchsorted(log.start, side="right")
    assert (spans == edges.searchsorted(log.end, side="right")).all()
    assert np.bincount(spans).tolist() == [1, 0, 5, 6]
    rows = np.bincount(spans, (log.end - log.start) / STEP + 1)
    assert 0.12 <= rows[2] / (0.15 * len(readings)) <= 0.15
    assert 0.12 <= rows[3] / (0.2 * len(readings)) <= 0.15
    assert (log.start - log.end.shift()).min() > pd.Timedelta(days=1)


def test_later_incidents_come_every_two_or_three_days():
    log = simulate_plant(20, first_day=DEFAULT_DAYS)[1]
    assert set(log.start.dt.normalize().diff().dt.days.dropna()) == {2, 3}


@pytest.mark.parametrize(
    "tank",
    [
        ("FT101", "FT201", "LT101", RAW_AREA),
        ("FT201", "FT301", "LT201", CLEARWELL_AREA),
        ("FT301", "FT401", "LT301", TOWER_AREA),
    ],
)
def test_no_water_is_lost_in_a_healthy_plant(healthy, tank):
    assert lost(healthy, *tank).rolling(36).mean().abs().max() < 3


def test_a_healthy_plant_is_stationary(healthy):
    first, second = healthy[: 28 * 144], healthy[28 * 144 : 56 * 144]
    assert ((first.mean() - second.mean()).abs() < 0.15 * healthy.std()).all()
    assert ((first.std() / second.std()).between(0.9, 1.1)).all()


def test_a_leak_breaks_the_towers_balance(plant):
    for rows in during(plant, "Leak"):
        assert lost(rows, "FT301", "FT401", "LT301", TOWER_AREA).mean() == pytest.approx(21, abs=3)


def test_the_controller_believes_a_spoofed_level(plant, healthy):
    for rows in during(plant, "LT301 reads high"):
        change = (rows - healthy.loc[rows.index])[-10:].mean()
        assert abs(change.LT301) < 0.05
        assert change.PT401 / BAR < -0.25
        assert ((rows >= healthy.min()) & (rows <= healthy.max())).all(axis=None)


def test_a_stuck_valve_moves_the_clearwell(plant, healthy):
    for rows in during(plant, "Stuck valve"):
        assert rows.ZT201.std() < 0.3
        assert (rows.LT201 - healthy.LT201).abs().max() > 0.2


def test_a_drifting_probe_cuts_the_chlorine(plant, healthy):
    for rows in during(plant, "Drifting probe"):
        assert (rows.AT301 - healthy.AT301).min() < -0.1


def test_a_worn_pump_runs_faster(plant, healthy):
    for rows in during(plant, "Worn pump"):
        assert (rows.ST301 - healthy.ST301[rows.index])[-10:].mean() > 1.5


def test_the_plant_recovers_between_incidents(plant, healthy):
    readings, log = plant
    later = log.end + pd.Timedelta(hours=6)
    levels = ["LT201", "LT301", "AT301"]
    assert (readings.loc[later, levels] - healthy.loc[later, levels]).abs().max(axis=None) < 0.1


def test_a_lasting_change_starts_on_its_day_and_is_no_incident(healthy):
    changed, log = simulate_plant(10, incidents=False, changed_from=5)
    assert changed[: 5 * 144].equals(healthy[: 5 * 144])
    assert (changed.LT301 - healthy.LT301).dropna()[6 * 144 :].min() > 0.3
    assert log.empty
    assert list(log.columns) == ["start", "end", "note"]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"days": 0}, "number of days"),
        ({"days": 1, "first_day": -1}, "first day"),
        ({"days": 1, "seed": -1}, "seed"),
        ({"days": 10**9}, "before day"),
    ],
)
def test_impossible_requests_are_refused(asked, cause):
    with pytest.raises(PlantwatchError, match=cause):
        simulate_plant(**asked)
