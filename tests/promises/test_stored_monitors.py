"""A monitor that a release saved gives the same results in every later one. See tests/formats/README.md."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchWarning
from plantwatch.models.core.migrations import FORMAT
from plantwatch.models.core.serialization import digest, load_state
from plantwatch.models.scoring.steps import table
from tests.plants import assert_same_scores

SAMPLES = Path(__file__).parents[1] / "formats"
OPTIONS, STEPS = SAMPLES / "monitor-2-options", SAMPLES / "monitor-3"
FINGERPRINTS = json.loads((SAMPLES / "monitor-fingerprints.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")


def each(folders):
    return pytest.mark.parametrize("folder", sorted(folders), ids=lambda at: f"{at.parent.name}-{at.name}")


each_option = each([*OPTIONS.iterdir(), *STEPS.iterdir()])


def read(file):
    rows = pd.read_csv(file, index_col=0)
    return rows.set_axis(pd.to_datetime(rows.index)) if rows.index.name == "time" else rows


@each(file.parent for file in SAMPLES.glob("monitor-*/*/monitor.json"))
def test_a_saved_monitor_scores_as_it_did(folder):
    readings, scores = read(folder.with_name("readings.csv")), read(folder.with_name("scores.csv"))
    expected = scores[[f"{folder.name}_score", f"{folder.name}_alarm"]].set_axis(["score", "alarm"], axis=1)
    assert_same_scores(Monitor.load(folder).score(readings), expected)


@each_option
def test_a_monitor_with_options_scores_and_explains_as_it_did(folder):
    monitor, readings = Monitor.load(folder / "monitor"), read(folder / "readings.csv")
    assert_same_scores(monitor.score(readings), read(folder / "scores.csv"))
    shares, expected = monitor.explain(readings), read(folder / "shares.csv")
    assert list(shares) == list(expected)
    np.testing.assert_allclose(shares, expected, atol=1e-4)


@each_option
def test_it_streams_the_same_scores_after_it_is_saved_again(folder, tmp_path):
    Monitor.load(folder / "monitor").save(tmp_path / "again")
    stream, readings = Monitor.load(tmp_path / "again").stream(), read(folder / "readings.csv")
    pieces = [stream.push(readings.iloc[start : start + 64]) for start in range(0, len(readings), 64)]
    assert_same_scores(pd.concat(pieces), read(folder / "scores.csv"))


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_its_fingerprint_stays(name):
    """The registry's tags and a watcher's saved state name a monitor by it."""
    assert Monitor.load(SAMPLES / name).fingerprint == FINGERPRINTS[name]


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_the_migrations_leave_nothing_to_a_default(name):
    """What they give is what today's code would save."""
    assert digest(load_state(SAMPLES / name)) == FINGERPRINTS[name]


def test_every_format_has_samples():
    formats = {json.loads((SAMPLES / name / "monitor.json").read_text())["format"] for name in FINGERPRINTS}
    assert formats == set(range(1, FORMAT + 1))


def test_the_samples_hold_every_step():
    stored = {type(step) for folder in STEPS.iterdir() for step in Monitor.load(folder / "monitor").steps}
    assert stored >= {*table.PLANT_STEPS, *table.ECG_STEPS}


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("cleaning", table.Cleaning),
        ("cleaning", table.ContextMask),
        ("ensemble", table.Whitening),
        ("adaptive-threshold", table.AdaptiveThreshold),
        *((f"level-shift-{detector}", table.LevelShifts) for detector in ("pca", "cusum")),
        *((f"verdicts-{detector}", table.NewLevels) for detector in ("pca", "cusum")),
        *((f"verdicts-{detector}", table.KnownPatterns) for detector in ("pca", "cusum")),
    ],
)
def test_the_readings_make_each_optional_step_act(name, step):
    monitor = Monitor.load(STEPS / name / "monitor")
    without = replace(monitor, scorer=monitor.scorer.without(step)).score(read(STEPS / name / "readings.csv"))
    assert (without["alarm"] != read(STEPS / name / "scores.csv")["alarm"]).any()


def test_a_lasting_level_shift_still_gives_a_warning():
    folder = OPTIONS / "level-shift"
    with pytest.warns(PlantwatchWarning):
        Monitor.load(folder / "monitor").score(read(folder / "readings.csv"))
