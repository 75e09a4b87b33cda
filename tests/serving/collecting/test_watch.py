"""`plantwatch watch` on a connected source, mostly a database that needs no server."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from plantwatch.models import Monitor
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.rows import newest_rows
from plantwatch.store.watchers import heartbeats
from tests.databases import insert, tall
from tests.projects import plant_days, plantwatch, set_params
from tests.servers.mosquitto import mosquitto
from tests.serving.collecting.stored import assert_kept_once, collected_files, stored_keys
from tests.watching import NEW, assert_same_alarms, messages, watched


@pytest.fixture
def plant(trained):
    """A project whose source `mill` is a database."""
    (trained / "connections.yaml").write_text("sources: {mill: 'sqlite:///plant.db'}")
    return trained


def add(root, rows):
    insert(f"sqlite:///{root}/plant.db", rows)


def assert_same_scores(root, *files):
    """Every row that `watch` has scored, against one run of `detect`."""
    plantwatch(root, "detect", *files, "--scores", "scores.csv")
    wanted, log = pd.read_csv(root / "scores.csv"), store_of(Project(root))
    scored = newest_rows(log, heartbeats(log)[0].key)
    assert list(scored.times) == wanted["time"].tolist()
    np.testing.assert_allclose(scored.score, wanted["score"], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])
def test_runs_cut_in_incidents_and_gaps_score_as_one_and_keep_each_row_once(plant, shape):
    gapped, events = NEW.drop(NEW.index[100:103]).drop(NEW.index[300:330]), []
    gapped.to_csv(plant / "new.csv")
    rows = shape(gapped)
    cuts = [0, *rows.index.searchsorted(NEW.index[[78, 99, 219, 299]]) + 1, len(rows)]
    for start, stop in pairwise(cuts):
        add(plant, rows[start:stop])
        found, said = watched(plant, "mill")
        events += found
        assert "too late" not in said
    assert watched(plant, "mill")[0] == []
    assert_same_alarms(plant, events, "new.csv")
    assert_same_scores(plant, "new.csv")
    assert len(collected_files(plant)) == 1
    assert len(stored_keys(plant)) == gapped.size


def test_a_value_logged_on_change_still_stands_after_a_restart(plant):
    set_params(plant, ingest={"hold": "temperature"})
    rows = tall(NEW.assign(temperature=NEW["temperature"][:5]))
    rows.to_csv(plant / "new.csv")
    for part in rows[:"2025-01-23 06:00"], rows["2025-01-23 06:10":]:
        add(plant, part)
        watched(plant, "mill")
    assert_same_scores(plant, "new.csv")


def test_rows_that_were_collected_meanwhile_are_scored_though_the_source_has_dropped_them(plant):
    NEW.to_csv(plant / "new.csv")
    add(plant, NEW[:78])
    events = watched(plant, "mill")[0]
    add(plant, NEW[78:300])
    plantwatch(plant, "collect", "mill", "--once")
    (plant / "plant.db").unlink()
    add(plant, NEW[300:])
    assert_same_alarms(plant, events + watched(plant, "mill")[0], "new.csv")
    assert_kept_once(plant, NEW)


def test_a_row_that_comes_too_late_is_kept_and_told(plant):
    add(plant, NEW[:60].drop(NEW.index[40]))
    watched(plant, "mill")
    add(plant, pd.concat([NEW[40:41], NEW[60:70]]))
    assert "mill: 4 readings came too late to be scored" in watched(plant, "mill")[1]
    assert_kept_once(plant, NEW[:70])


def test_beside_a_collector_it_scores_what_that_has_stored(plant):
    NEW.to_csv(plant / "new.csv")
    add(plant, NEW)
    plantwatch(plant, "collect", "mill", "--once")
    (plant / "plant.db").unlink()
    with FileLock(plant / "operations/connections/mill.lock"):
        assert_same_alarms(plant, watched(plant, "mill")[0], "new.csv")
    assert_kept_once(plant, NEW)


def test_since_and_from_start_choose_the_first_row(plant):
    add(plant, NEW)
    for flags, first in (["--since", "2025-01-23"], "2025-01-23"), (["--from-start"], "2025-01-21"):
        events = watched(plant, "mill", *flags)[0]
        assert min(event["start"] for event in events).startswith(first)
    assert_kept_once(plant, NEW)


def test_a_missing_value_code_is_no_reading(plant):
    rows = NEW[:100].copy()
    rows.iloc[30, 0] = -9999
    rows.to_csv(plant / "new.csv")
    add(plant, rows)
    watched(plant, "mill")
    assert_same_scores(plant, "new.csv")


def test_another_monitor_takes_over_with_its_own_grid_and_sensors(plant):
    """The new one has a coarser grid, and needs a sensor that is sent on change and that the old one ignored."""
    (plant / "connections.yaml").write_text("sources: {mill: {url: 'sqlite:///plant.db', on_change: true}}")
    rows = NEW[:120].assign(temperature=15.0)
    history = plant_days(0, 20)[0]
    old = Monitor.fit(history.drop(columns="temperature"), detector="cusum")
    new = Monitor.fit(history[::2], detector="cusum")
    changes = tall(rows.where(rows.diff() != 0))
    cut = changes.index.searchsorted(rows.index[60]) + 1
    add(plant, changes[:cut])
    old.save(plant / "monitor")
    watched(plant, "mill", "--model", plant / "monitor")
    add(plant, changes[cut:])
    new.save(plant / "monitor")
    watched(plant, "mill", "--model", plant / "monitor")
    store = store_of(Project(plant))
    scored = newest_rows(store, heartbeats(store)[0].key)
    found = pd.DataFrame(scored.readings, pd.to_datetime(scored.times), scored.sensors)[rows.columns]
    np.testing.assert_array_equal(
        found[:61].drop(columns="temperature")[:60], rows[:60].drop(columns="temperature")
    )
    np.testing.assert_array_equal(found[rows.index[62] :][:25], rows[62:112:2])


@pytest.mark.slow
def test_a_broker_that_replays_older_rows_gives_their_alarms(trained):
    """They lie before the end of the project's own readings."""
    rows = plant_days(14, 3)[0]
    rows.to_csv(trained / "old.csv")
    with mosquitto() as broker:
        watched(trained, broker.url("plant"))
        broker.publish("plant", *({"time": time.isoformat(), **row} for time, row in rows.iterrows()))
        events, said = watched(trained, broker.url("plant"))
    assert "have gone back" in said
    assert_same_alarms(trained, events, "old.csv")


def test_a_table_of_another_plant_is_refused(plant):
    add(plant, NEW.add_prefix("boiler_"))
    said = plantwatch(plant, "watch", "mill", "--once", status=2)[1]
    assert "mill: " in said and "boiler_flow" in said


@pytest.mark.slow
def test_two_monitors_outside_a_project_each_have_their_own_queue(tmp_path):
    for name in "ab":
        Monitor.fit(plant_days(0, 13)[0], "pca").save(tmp_path / name)
    with mosquitto() as broker:
        for rows in NEW[:1], NEW[1:]:
            broker.publish("plant", *messages(rows))
            first, second = (
                watched(tmp_path, broker.url("plant"), "--model", f"./{name}")[0] for name in "ab"
            )
    assert first and [event["start"] for event in first] == [event["start"] for event in second]
