"""A monitor that a release saved gives the same results in every later one. See tests/formats/README.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import Monitor, PlantwatchWarning
from tests.plants import assert_same_scores

SAMPLES = Path(__file__).parents[1] / "formats"
OPTIONS = SAMPLES / "monitor-2-options"

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")
each_option = pytest.mark.parametrize("folder", sorted(OPTIONS.iterdir()), ids=lambda folder: folder.name)


def read(file):
    table = pd.read_csv(file, index_col=0)
    return table.set_axis(pd.to_datetime(table.index)) if table.index.name == "time" else table


@pytest.mark.parametrize(
    "folder",
    sorted(file.parent for file in SAMPLES.glob("monitor-*/*/monitor.json")),
    ids=lambda folder: f"{folder.parent.name}-{folder.name}",
)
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


def test_a_lasting_level_shift_still_gives_a_warning():
    folder = OPTIONS / "level-shift"
    with pytest.warns(PlantwatchWarning):
        Monitor.load(folder / "monitor").score(read(folder / "readings.csv"))
