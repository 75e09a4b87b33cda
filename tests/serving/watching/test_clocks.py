"""Rows that come late or early, and clocks that are wrong or change, cost neither a reading nor an alarm."""

import itertools

import numpy as np
import pandas as pd
import pytest

from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.watchers import plant_state
from tests.databases import insert, tall
from tests.plants import small_plant
from tests.projects import DAY, background, eventually, plantwatch, set_params
from tests.servers.mosquitto import mosquitto
from tests.serving.collecting.stored import assert_kept_once, collected, collected_files
from tests.watching import NEW, assert_same_alarms, last_scored, logged, messages, watched, watching

URL = "sqlite:///plant.db"
STRAY = (NEW[29:30] + 50).shift(12, freq="h")


def add(root, rows):
    insert(f"sqlite:///{root}/plant.db", rows)


def append(file, rows):
    rows.to_csv(file, mode="a", header=not file.exists())


def set_aside(root):
    return pd.concat(
        pd.read_csv(file, index_col=0, parse_dates=True) for file in root.glob("operations/set-aside/*.csv")
    )


@pytest.mark.parametrize("shape", [lambda rows: rows, tall], ids=["wide", "tall"])
def test_a_row_dated_ahead_is_set_aside_also_across_restarts(trained, shape):
    NEW.to_csv(trained / "new.csv")
    events = []
    for rows in NEW[:30], STRAY, NEW[:0], NEW[30:31], NEW[31:80], NEW[80:]:
        add(trained, shape(rows))
        events += watched(trained, URL)[0]
        assert last_scored(trained)[0] != STRAY.index[0]
    assert_same_alarms(trained, events, "new.csv")
    assert_kept_once(trained, NEW)
    assert set(set_aside(trained).index) == set(STRAY.index)
    assert ["set aside" in each["message"] for each in logged(trained, "notice")].count(True) == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_backlog", [False, True])
def test_a_message_dated_ahead_is_set_aside_after_a_quiet_spell_or_in_a_backlog(trained, is_backlog):
    NEW.to_csv(trained / "new.csv")
    with mosquitto() as broker:
        (trained / "connections.yaml").write_text(
            f"sources: {{mill: {{url: '{broker.url('plant')}', wait: 200ms}}}}"
        )
        with watching(trained, "mill", silence=pd.Timedelta("1s")) as events:
            if not is_backlog:
                broker.publish("plant", *messages(NEW[:30]))
                eventually(lambda: last_scored(trained) == [NEW.index[29]] and logged(trained, "feed-lost"))
                broker.publish("plant", *messages(STRAY))
                eventually(lambda: len(collected(trained)) == 31)
        broker.publish("plant", *messages(pd.concat([NEW[:30], STRAY, NEW[30:]]) if is_backlog else NEW[30:]))
        events += watched(trained, "mill")[0]
    assert_same_alarms(trained, events, "new.csv")
    assert_kept_once(trained, NEW)
    np.testing.assert_allclose(set_aside(trained), STRAY)


def test_a_row_of_the_present_stays_although_a_backlog_follows_it(tmp_path):
    rows = small_plant(300, start=pd.Timestamp.now().floor("10min") - pd.Timedelta("2990min"))
    for part in rows[:30], rows[-1:], rows[30:-1]:
        add(tmp_path, part)
        plantwatch(tmp_path, "collect", URL, "--once")
    assert not (tmp_path / "operations/set-aside").exists()
    assert len(collected(tmp_path)) == len(rows)


def test_one_row_dated_back_changes_no_alarm(trained):
    NEW.to_csv(trained / "new.csv")
    events = []
    for rows in NEW[:100], (NEW[100:101] + 50).shift(-12, freq="h"), NEW[100:]:
        add(trained, rows)
        events += watched(trained, URL)[0]
    assert_same_alarms(trained, events, "new.csv")
    pd.testing.assert_frame_equal(collected(trained), NEW, check_freq=False)


@pytest.mark.parametrize("kind", ["sql", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_after_a_clock_is_set_back_its_rows_are_stored_and_scored(trained, kind):
    """The second day's fault, at noon, then seems to be at midnight."""
    back = NEW[DAY + 30 : 2 * DAY - 30].shift(-12, freq="h")

    def run(url, send):
        send(NEW[:1])
        with watching(trained, url) as events:
            for rows in NEW[1 : DAY + 30], back[:20]:
                send(rows)
                eventually(lambda rows=rows: last_scored(trained) == [rows.index[-1]])
        with watching(trained, url) as later:
            send(back[20:])
            eventually(lambda: last_scored(trained) == [back.index[-1]])
        return events + later

    if kind == "sql":
        events = run(URL, lambda rows: add(trained, rows))
    else:
        with mosquitto() as broker:
            watched(trained, broker.url("plant"))
            events = run(broker.url("plant"), lambda rows: broker.publish("plant", *messages(rows)))
    assert any(event["start"].startswith("2025-01-22T00:") for event in events)
    assert len({(event["event"], event["id"]) for event in events}) == len(events)
    assert any("have gone back" in each["message"] for each in logged(trained, "notice"))
    stored = pd.concat(map(pd.read_csv, collected_files(trained)))
    assert stored["flow"].tolist() == [*NEW["flow"][: DAY + 30], *back["flow"]]


def test_runs_of_one_row_each_also_notice_that_a_clock_was_set_back(trained):
    back = NEW[100:105].shift(-12, freq="h")
    for rows in NEW[:100], *(back[row : row + 1] for row in range(len(back))):
        add(trained, rows)
        watched(trained, URL)
    assert last_scored(trained) == [back.index[-1]]


@pytest.mark.parametrize("is_running", [False, True], ids=["once", "running"])
@pytest.mark.parametrize(
    "order", [[74, 75, 72, 73, *range(76, 90)], [81, *range(72, 90)]], ids=["two late", "one 90 min ahead"]
)
def test_rows_out_of_order_in_a_growing_file_give_detects_alarms(trained, order, is_running):
    live, parts = trained / "live.csv", [*(NEW[row : row + 1] for row in order), NEW[90:]]
    append(live, NEW[:72])
    if is_running:
        with watching(trained) as events:
            for rows in parts:
                append(live, rows)
                eventually(lambda rows=rows: stored_times(trained).issuperset(rows.index))
            eventually(lambda: last_scored(trained) == [NEW.index[-1]])
    else:
        events = watched(trained, "live.csv")[0]
        for rows in parts:
            append(live, rows)
            events += watched(trained, "live.csv")[0]
    assert_same_alarms(trained, events, "live.csv")
    assert not [each for each in logged(trained, "notice") if "too late" in each["message"]]


def stored_times(root):
    return {
        pd.Timestamp(time)
        for file in root.glob("operations/watched/*.csv")
        for time in pd.read_csv(file)["time"]
    }


def test_rows_that_reach_a_file_after_the_wait_are_stored_and_counted_but_not_learnt(trained):
    append(trained / "live.csv", NEW[:60].drop(NEW.index[40:42]))
    watched(trained, "live.csv")
    append(trained / "live.csv", pd.concat([NEW[40:42], NEW[60:70]]))
    assert "8 readings came too late to be scored" in watched(trained, "live.csv")[1]
    assert stored_times(trained) == set(NEW.index[:70])
    assert not collected_files(trained)


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"], ids=["set later", "set"])
@pytest.mark.parametrize("cuts", [[0, 36], [0, 9, 14, 17, 36]], ids=["at once", "with restarts"])
def test_both_passes_of_the_autumn_hour_are_kept_in_order(trained, zone, cuts):
    rows = small_plant(36, start="2025-10-25 23:00").tz_localize("UTC")
    local = rows.tz_convert("Europe/Berlin").tz_localize(None)
    if zone:
        set_params(trained, ingest={"time_zone": zone})
    with mosquitto() as broker:
        plantwatch(trained, "collect", broker.url("plant"), "--once")
        for start, stop in itertools.pairwise(cuts):
            broker.publish("plant", *messages(local[start:stop]))
            plantwatch(trained, "collect", broker.url("plant"), "--once")
    set_params(trained, ingest={"time_zone": "Europe/Berlin"})
    pd.testing.assert_frame_equal(collected(trained), rows, check_freq=False, check_index_type=False)


@pytest.mark.parametrize("source", ["live.csv", URL])
@pytest.mark.parametrize(
    "zones", [("auto", "Europe/Berlin"), ("America/Denver", "auto")], ids=["set", "removed"]
)
def test_it_goes_on_when_the_time_zone_is_set_or_removed(trained, source, zones):
    scored = 0
    for zone, rows in zip(zones, (NEW[:80], NEW[80:]), strict=True):
        set_params(trained, ingest={"time_zone": zone})
        add(trained, rows) if source == URL else append(trained / source, rows)
        events = watched(trained, source)[0]
        scored += plant_state(store_of(Project(trained))).watcher.rows
    assert scored == len(NEW) or zones[1] == "auto"  # then the cursor's zone is no longer known
    if source == URL:
        pd.testing.assert_frame_equal(collected(trained).set_axis(NEW.index), NEW)
    noons = [pd.Timestamp(event["start"]) for event in events if event["event"] == "open"]
    noons = [start.tz_convert(zones[1]) if start.tz else start for start in noons]
    assert {(22, 12), (23, 12)} <= {(start.day, start.hour) for start in noons}


def test_a_file_whose_last_row_is_nine_days_old_is_that_old(trained):
    age = pd.Timedelta("9D")
    rows = NEW[150:190].set_axis(
        pd.date_range(end=(pd.Timestamp.now() - age).floor("10min"), periods=40, freq="10min", name="time")
    )
    rows.to_csv(trained / "live.csv")
    for _ in range(2):
        with watching(trained):
            eventually(lambda: last_scored(trained))
            state = plant_state(store_of(Project(trained)))
            assert state.condition == "blind" and 0 <= state.data_age - age.total_seconds() < 900


def test_a_file_whose_clock_ran_ahead_for_a_while_is_scored_again_once_it_is_right(trained):
    live = trained / "live.csv"
    append(live, NEW[:60])
    with watching(trained) as events:
        append(live, ahead := NEW[150:170])
        eventually(lambda: last_scored(trained) == [ahead.index[-1]])
        for row in range(60, 66):
            append(live, NEW[row : row + 1])
            eventually(lambda row=row: NEW.index[row] in stored_times(trained))
        append(live, NEW[66:100])
        eventually(lambda: last_scored(trained) == [NEW.index[99]])
    assert any(event["start"].startswith("2025-01-21T12") for event in events)


@pytest.mark.parametrize("present", [0, 2])
def test_a_gap_that_a_historian_fills_is_counted_as_late_and_leaves_the_open_alarm_alone(trained, present):
    gap = NEW[10:45]
    NEW.drop(gap.index).to_csv(trained / "scored.csv")
    events, said = [], ""
    for rows in NEW[:78].drop(gap.index), pd.concat([gap, NEW[78 : 78 + present]]), NEW[78 + present :]:
        add(trained, rows)
        found, more = watched(trained, URL)
        events, said = events + found, said + more
    assert said.count("too late") == 1 and "140 readings came too late" in said and "gone back" not in said
    assert [event["start"] for event in events if event["start"].startswith("2025-01-21T12")][1:] != []
    assert not any(event["start"].startswith("2025-01-21T13") for event in events)
    assert_kept_once(trained, NEW)


@pytest.mark.slow
def test_rows_in_time_are_scored_although_the_same_delivery_goes_back(trained):
    with mosquitto() as broker:
        watched(trained, url := broker.url("plant"))
        broker.publish("plant", *messages(NEW[:60]))
        watched(trained, url)
        broker.publish("plant", *messages(pd.concat([NEW[60:95], NEW[95:105].shift(-12, freq="h")])))
        events = watched(trained, url)[0]
    assert any(event["start"].startswith("2025-01-21T12") for event in events)
    assert last_scored(trained) == [NEW.index[104] - pd.Timedelta("12h")]


@pytest.mark.parametrize("years", [0, 50], ids=["past", "future"])
def test_a_first_run_scores_the_rows_after_a_files_last_gap(trained, years):
    rows = NEW[: 90 if years else 78].drop(NEW.index[74]).shift(365 * years, freq="D")
    rows.to_csv(trained / "live.csv")
    watched(trained, "live.csv")
    assert last_scored(trained) == [rows.index[-1]]


def test_a_file_of_many_recordings_is_scored_once(trained, monkeypatch):
    monkeypatch.setattr("plantwatch.serving.watching.cursor.MAX_RANGES", 3)
    NEW[np.arange(len(NEW)) % 72 < 55].to_csv(trained / "live.csv")
    assert watched(trained, "live.csv")[0]
    assert watched(trained, "live.csv")[0] == []
    assert plant_state(store_of(Project(trained))).watcher.rows == 0


def test_a_stray_is_set_aside_from_an_earlier_file_too(tmp_path, monkeypatch):
    for rows in NEW[:30].drop(NEW.index[25]), STRAY, NEW[25:26], NEW[30:]:
        add(tmp_path, rows)
        plantwatch(tmp_path, "collect", URL, "--once")
        if rows is STRAY:
            monkeypatch.setattr(
                "plantwatch.store.readings.folder.FULL_BYTES", collected_files(tmp_path)[0].stat().st_size
            )
    assert_kept_once(tmp_path, NEW)


@pytest.mark.slow
def test_a_watch_beside_collect_also_notices_that_a_clock_was_set_back(trained):
    back = NEW[100:120].shift(-12, freq="h")
    with mosquitto() as broker, background(trained, "plantwatch", "collect", broker.url("plant")) as running:
        eventually(lambda: "Collecting" in running[1].read_text(), during=running[0])
        with watching(trained, broker.url("plant")):
            for rows in NEW[:100], back:
                broker.publish("plant", *messages(rows))
                eventually(lambda rows=rows: last_scored(trained) == [rows.index[-1]])
    assert any("have gone back" in each["message"] for each in logged(trained, "notice"))


@pytest.mark.slow
def test_a_stray_is_set_aside_although_one_message_had_a_single_value(tmp_path):
    single = {"time": (NEW.index[10] + pd.Timedelta("1min")).isoformat(), "value": 1.0}
    with mosquitto() as broker:
        plantwatch(tmp_path, "collect", broker.url("plant/#"), "--once")
        broker.publish("plant/all", *messages(NEW[:11]))
        broker.publish("plant/door", single)
        for rows in pd.concat([NEW[11:30], STRAY]), NEW[30:60]:
            broker.publish("plant/all", *messages(rows))
            plantwatch(tmp_path, "collect", broker.url("plant/#"), "--once")
    assert list(set_aside(tmp_path).index) == list(STRAY.index)
