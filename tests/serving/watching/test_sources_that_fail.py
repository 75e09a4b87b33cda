"""A source, a sensor or a neighbouring process fails, and neither a reading nor the news of that is lost."""

import errno
import json
import os
import threading
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sql

from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.collecting import collector
from plantwatch.store.alarms import alarms
from plantwatch.store.rows import rows_around
from plantwatch.store.watchers import heartbeats, plant_state
from tests.databases import insert, tall
from tests.projects import background, eventually, plantwatch, run_stages
from tests.servers.mosquitto import mosquitto
from tests.servers.postgresql import postgresql
from tests.servers.webhook import webhook
from tests.serving.collecting.stored import assert_kept_once, collected, collected_files
from tests.watching import NEW, assert_same_alarms, last_scored, logged, messages, watched, watching

CALM = NEW[100:200]


def state_of(root):
    return plant_state(store_of(Project(root)))


def problems(root):
    return {
        each["code"]: each["message"]
        for each in json.loads(plantwatch(root, "status", "--json", status=1)[0])["problems"]
    }


def wait_for(root, rows):
    eventually(lambda: rows.index[-1] in last_scored(root))


@pytest.fixture
def full_disk(monkeypatch):
    """While this is set, no readings can be written."""
    is_full, fsync = threading.Event(), os.fsync

    def sync(descriptor):
        if is_full.is_set():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(collector, "RETRY_SECONDS", 0.1)
    return is_full


@pytest.mark.slow
def test_watch_takes_over_from_a_collect_that_stops(trained):
    NEW.to_csv(trained / "new.csv")
    with mosquitto() as broker:
        url = broker.url("plant")
        with background(trained, "plantwatch", "collect", url) as (process, log):
            eventually(lambda: "Collecting" in log.read_text(), during=process)
            with watching(trained, url) as events:
                broker.publish("plant", *messages(NEW[:80]))
                wait_for(trained, NEW[:80])
                process.terminate()
                broker.publish("plant", *messages(NEW[80:]))
                wait_for(trained, NEW)
                assert plantwatch(trained, "status")[0]
    assert_same_alarms(trained, events, "new.csv")
    assert_kept_once(trained, NEW)


@pytest.mark.slow
def test_a_dead_collect_shows_in_status_until_it_is_forgotten(trained):
    insert(f"sqlite:///{trained}/plant.db", NEW)
    with background(trained, "plantwatch", "collect", "sqlite:///plant.db") as (process, _):
        eventually(lambda: heartbeats(store_of(Project(trained))), during=process)
        plantwatch(trained, "status")
        assert (
            "still being read"
            in plantwatch(trained, "collect", "sqlite:///plant.db", "--forget", status=2)[1]
        )
    assert "collect" in " ".join(problems(trained).values())
    plantwatch(trained, "collect", "sqlite:///plant.db", "--forget")
    plantwatch(trained, "status")


@pytest.mark.slow
@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_what_a_full_disk_cannot_take_is_not_acknowledged(tmp_path, full_disk, version):
    with mosquitto() as broker:
        (tmp_path / "connections.yaml").write_text(
            f"sources: {{mill: {{url: '{broker.url('plant')}', version: '{version}'}}}}"
        )
        plantwatch(tmp_path, "collect", "mill", "--once")
        broker.publish("plant", *messages(NEW))
        full_disk.set()
        assert (
            "could not be stored: No space left"
            in plantwatch(tmp_path, "collect", "mill", "--once", status=1)[1]
        )
        full_disk.clear()
        plantwatch(tmp_path, "collect", "mill", "--once")
    assert_kept_once(tmp_path, NEW)


@pytest.mark.parametrize("memory", [2_000_000, 100], ids=["in memory", "asked again"])
def test_scoring_goes_on_while_no_reading_can_be_stored(trained, full_disk, monkeypatch, memory):
    monkeypatch.setattr(collector, "MAX_UNSTORED", memory)
    (trained / "connections.yaml").write_text("sources: {mill: {url: 'sqlite:///plant.db', every: 50ms}}")
    NEW.to_csv(trained / "new.csv")
    insert(url := f"sqlite:///{trained}/plant.db", NEW[:30])
    with watching(trained, "mill") as events:
        wait_for(trained, NEW[:30])
        full_disk.set()
        for rows in NEW[30:100], NEW[100:300]:
            insert(url, rows)
            wait_for(trained, rows)
        assert len(collected(trained)) == 30
        full_disk.clear()
        insert(url, NEW[300:])
        wait_for(trained, NEW)
    assert_same_alarms(trained, events, "new.csv")
    assert_kept_once(trained, NEW)


@pytest.mark.slow
def test_too_many_sensors_are_refused_on_entry_in_one_message_or_in_many(trained):
    def junk(numbers):
        return {"time": NEW.index[5].isoformat(), **{f"key{number}": 1 for number in numbers}}

    with mosquitto() as broker:
        plantwatch(trained, "collect", url := broker.url("plant"), "--once")
        broker.publish("plant", junk(range(11_000)), junk(range(9_998)), *messages(NEW))
        assert "Skipped 2 messages" in plantwatch(trained, "collect", url, "--once")[0]
    assert_kept_once(trained, NEW)
    run_stages(trained, "ingest")


@pytest.mark.parametrize("is_named", [True, False], ids=["named", "given"])
@pytest.mark.parametrize("first_row", [0, 78], ids=["moved", "continued"])
def test_an_open_alarm_carries_over_to_a_new_path(trained, is_named, first_row):
    NEW.to_csv(trained / "new.csv")
    events = []
    for name, rows in ("old.csv", NEW[:78]), ("moved.csv", NEW[first_row:]):
        rows.to_csv(trained / name)
        (trained / "connections.yaml").write_text(
            f"sources: {{mill: {{path: {name}}}}}" if is_named else "{}"
        )
        with watching(trained, "mill" if is_named else name) as told:
            wait_for(trained, rows)
        events += told
    once = list({(event["event"], event["id"]): event for event in events}.values())
    assert_same_alarms(trained, once, "new.csv")
    assert once == events or (first_row == 0 and not is_named)
    store = store_of(Project(trained))
    noon = next(alarm for alarm in alarms(store) if alarm.start.startswith("2025-01-21T12"))
    assert noon.end and noon.start in rows_around(store, noon).times
    assert len(heartbeats(store)) == 1


def test_a_sensor_that_dies_or_is_renamed_leaves_the_plant_degraded_also_after_a_restart(trained):
    url = f"sqlite:///{trained}/plant.db"
    insert(url, tall(CALM[:30]))
    renamed = CALM.rename(columns={"temperature": "TT101"})
    with watching(trained, url):
        wait_for(trained, CALM[:30])
        insert(url, tall(CALM[30:40]))
        eventually(lambda: state_of(trained).condition == "normal")
        insert(url, tall(renamed[40:80]))
        eventually(lambda: state_of(trained).condition == "degraded")
    with watching(trained, url):
        insert(url, tall(renamed[80:81]))
        wait_for(trained, CALM[:81])
        state = state_of(trained)
        assert (state.condition, state.watcher.silent, state.watcher.unwatched) == (
            "degraded",
            ("temperature",),
            ("TT101",),
        )
        assert "temperature" in " ".join(problems(trained).values())


@pytest.mark.slow
@pytest.mark.parametrize("restarts", [False, True])
def test_a_topic_that_dies_leaves_the_plant_degraded_and_its_value_ends(trained, restarts):
    rows = CALM.assign(temperature=CALM["temperature"][:40])

    def send(part):
        broker.publish_all(
            (f"plant/{tag}", {"time": time.isoformat(), "value": value})
            for time, tag, value in tall(part).itertuples()
        )

    with mosquitto() as broker:
        url = broker.url("plant/#")
        watched(trained, url)
        if restarts:
            send(rows[:44])
            watched(trained, url)
        with watching(trained, url):
            send(rows[44 if restarts else 0 :])
            wait_for(trained, rows)
            state = state_of(trained)
    assert (state.condition, state.watcher.silent) == ("degraded", ("temperature",))
    assert any("no more comes from temperature" in each["message"] for each in logged(trained, "notice"))
    assert np.isnan(collected(trained)["temperature"][52:]).all()


@pytest.mark.slow
def test_a_query_that_waits_for_a_lock_is_a_lost_feed_and_holds_nothing_up(trained):
    NEW.to_csv(trained / "new.csv")
    with postgresql() as server:
        (trained / "connections.yaml").write_text(
            f"sources: {{mill: {{url: '{server.url()}', timeout: 1s}}}}"
        )
        insert(server.url(), NEW[:100])
        with watching(trained, "mill") as events:
            wait_for(trained, NEW[:100])
            engine = sql.create_engine(server.url())
            with closing(engine.connect()) as holder:
                holder.exec_driver_sql("LOCK TABLE readings")
                (lost,) = eventually(lambda: logged(trained, "feed-lost"))
                assert (
                    "has not answered" in lost["message"] and "has not answered" in state_of(trained).reason
                )
            engine.dispose()
            insert(server.url(), NEW[100:])
            wait_for(trained, NEW)
    assert [back["id"] for back in logged(trained, "feed-back")] == [lost["id"]]
    assert_same_alarms(trained, events, "new.csv")
    assert_kept_once(trained, NEW)


def test_a_trials_alarms_go_only_where_notify_says(trained):
    NEW.to_csv(trained / "live.csv")
    with webhook() as real, webhook() as own:
        (trained / "connections.yaml").write_text(f"notify: ['{real.url}']")
        NEW[:1].to_csv(trained / "first.csv")
        watched(trained, "first.csv")
        printed = watched(trained, "live.csv", "--model", "cusum", "--notify", own.url)[0]
        watched(trained, "first.csv")
    assert printed and [each for each in own.events if each["event"] in ("open", "close")] == printed
    assert not [each for each in real.events if each["event"] in ("open", "close")]


def test_a_watched_files_readings_are_kept_only_for_a_warm_up(trained, monkeypatch):
    monkeypatch.setattr("plantwatch.serving.watching.opening.WATCHED_BYTES", 1000)
    monkeypatch.setattr("plantwatch.serving.watching.live_rows.KEPT_ROWS", 100)
    monkeypatch.setattr("plantwatch.serving.watching.live_rows.CHECKED_ROWS", 100)
    monkeypatch.setattr("plantwatch.models.monitor.Monitor.history_rows", 100)
    for stop in range(48, len(NEW) + 1, 48):
        NEW[:stop].to_csv(trained / "live.csv")
        assert "too late" not in watched(trained, "live.csv")[1]
    kept = pd.concat(map(pd.read_csv, trained.glob("operations/watched/*.csv")))
    assert 100 <= len(kept) <= 200 and kept["time"].is_unique and not collected_files(trained)
