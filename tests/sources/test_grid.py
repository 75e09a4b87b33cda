import numpy as np
import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources import limits
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import EXPORTS, clean, columns, hourly, said, save, times

START = pd.Timestamp("2025-03-01")


def at(seconds, cells, header="a"):
    rows = zip(seconds, cells, strict=True)
    return f"time,{header}\n" + "".join(f"{START + pd.Timedelta(seconds=s)},{cell}\n" for s, cell in rows)


def gridded(folder, text, remembered=None, **settings):
    return load([save(folder, text)], IngestSettings.parse(settings), remembered=remembered)


@pytest.mark.parametrize("name", ["clean.csv", "influxdb.csv", "wincc.csv", "ignition-tall.csv"])
def test_a_missing_reading_stays_missing(name):
    history = load([EXPORTS / name], IngestSettings()).history
    pd.testing.assert_frame_equal(history.readings.tz_localize(None), clean())
    assert history.step == pd.Timedelta("1h")


def test_a_short_gap_is_bridged_and_a_long_one_ends_the_recording(tmp_path):
    history = gridded(tmp_path, at([0, 1, 2, 5, 9, 10], range(6)), max_gap=2).history
    assert columns(history) == {"a": [0, 1, 2, 2, 2, 3, 4, 5]}
    assert history.recording.tolist() == [0] * 6 + [1] * 2
    assert history.readings.index.second.tolist() == [0, 1, 2, 3, 4, 5, 9, 10]


def test_a_longer_step_takes_the_latest_reading_and_any_incident(tmp_path):
    rows = [f"{n},{int(n == 4)}" for n in range(13)]
    history = gridded(tmp_path, at(range(0, 130, 10), rows, "a,label"), step="1min").history
    assert columns(history) == {"a": [0, 6, 12]}
    assert history.labels.tolist() == [0, 1, 0]


@pytest.mark.parametrize("seed", range(10))
def test_no_tick_holds_a_later_reading(tmp_path, seed):
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.integers(1, 40, 100))
    history = gridded(tmp_path, at(seconds, seconds), step=["auto", "30s"][seed % 2]).history
    ticks = (history.readings.index - START).total_seconds()
    assert history.readings["a"].tolist() == [seconds[seconds <= tick].max() for tick in ticks]


def test_jitter_loses_no_reading(tmp_path):
    seconds = 60 * np.arange(1, 41) + np.random.default_rng(0).uniform(-1.5, 1.5, 40).round(3)
    history = gridded(tmp_path, at(seconds, range(40))).history
    assert history.step == pd.Timedelta("1min")
    assert columns(history) == {"a": list(range(40))}


def test_a_short_file_gets_the_step_and_phase_of_training(tmp_path):
    trained = gridded(tmp_path, at([30, 90, 150], range(3))).decisions
    assert times(gridded(tmp_path, at([200], [1]), trained).history) == ["2025-03-01T00:03:30"]
    with pytest.raises(PlantwatchError, match="--step"):
        gridded(tmp_path, at([200], [1]))
    assert "every 5min" in said(gridded(tmp_path, at(range(30, 3000, 300), range(10)), trained).warnings)


def test_slow_tags_are_held_but_not_for_ever(tmp_path):
    rows = [f"{n},{n if n % 3 == 0 and n < 13 else ''},{n if n < 4 else ''}" for n in range(22)]
    found = columns(gridded(tmp_path, at(range(22), rows, "fast,slow,dead"), max_gap=1).history)
    assert found["slow"] == [0] * 3 + [3] * 3 + [6] * 3 + [9] * 3 + [12] * 6 + [None] * 4
    assert found["dead"] == [0, 1, 2, 3] + [None] * 18


def test_a_tag_logged_on_change_is_held_until_its_quality_is_bad(tmp_path):
    seconds = [*range(10), 1, 4, 8]
    rows = [*(f"flow,{n},192" for n in range(10)), "pump,1,192", "pump,0,0", "pump,0,192"]
    text = at(seconds, rows, "tag,value,quality")
    assert columns(gridded(tmp_path, text).history)["pump"] == [None, 1, 1, 1, None, None, None, None, 0, 0]
    assert columns(gridded(tmp_path, text, hold="none").history)["pump"].count(None) == 8


def test_tags_polled_in_turn_share_a_tick(tmp_path):
    seconds = [60 * n + lag for n in range(10) for lag in (0, 1, 2)]
    history = gridded(
        tmp_path, at(seconds, [f"{tag},{n}" for n in range(10) for tag in "abc"], "tag,value")
    ).history
    assert columns(history) == {tag: list(range(10)) for tag in "abc"}


def test_many_short_recordings_are_warned_of(tmp_path):
    seconds = [100 * n + lag for n in range(20) for lag in range(3)]
    assert "20 recordings" in said(gridded(tmp_path, at(seconds, seconds)).warnings)


def test_the_grid_s_size_is_limited(tmp_path):
    with pytest.raises(PlantwatchError, match=f"limit of {limits.CELLS:,} readings.*--step"):
        gridded(tmp_path, hourly("a", *range(300)), step="1ms", max_gap=10_000_000)
