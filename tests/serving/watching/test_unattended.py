"""Whatever happens to the file, the disk or the process, `watch` neither loses an alarm nor goes blind in silence."""

import errno
import os
import sqlite3
import threading
import time
from contextlib import chdir
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.watching.watch import Watch
from plantwatch.store.alarms import alarms
from plantwatch.store.rows import newest_rows, rows_around
from plantwatch.store.watchers import heartbeats, plant_state
from tests.plants import small_plant
from tests.projects import DAY, eventually, plantwatch, run_stages, set_params
from tests.watching import NEW, assert_same_alarms, logged, watched, watching

LINES = NEW.to_csv().splitlines(keepends=True)


def log_of(root):
    return store_of(Project(root))


@pytest.mark.parametrize(
    "rest",
    [LINES[31][:7], LINES[31][:27], LINES[31][:27] + "\n", LINES[31][:-3], LINES[31][:27] + "\0" * 50, '"'],
    ids=["in the time", "in a number", "with a line break", "in the last number", "with zeros", "a quote"],
)
def test_a_half_written_line_is_left_out_with_a_warning(trained, rest):
    (trained / "live.csv").write_text("".join([*LINES[:31], rest, *LINES[32:]]))
    events, said = watched(trained, "live.csv")
    assert "WARNING live.csv" in said
    lost = 1 if rest.endswith("\n") else 2
    (trained / "live.csv").write_text("".join([*LINES[:31], *LINES[31 + lost :]]))
    assert_same_alarms(trained, events, "live.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("start", ["", "\0" * 20_000, "34,15.1\n"], ids=["whole", "zeros", "mid-line"])
def test_a_truncated_file_keeps_its_header_across_restarts(trained, encoding, start):
    live = trained / "live.csv"
    live.write_text("\ufeff" + "".join(LINES[:100]), encoding)
    events = watched(trained, "live.csv")[0]
    for stop in (101, len(LINES)):
        live.write_text(start + "".join(LINES[100:stop]), encoding)
        events += watched(trained, "live.csv")[0]
    live.write_text("".join(LINES))
    assert_same_alarms(trained, events, "live.csv")


def test_each_stretch_of_bad_cells_or_missing_rows_is_told_from_start_to_end(trained):
    rows = NEW.astype(object)
    rows.iloc[20:50] = rows.iloc[170:200] = "Bad"
    rows = rows.drop(rows.index[300:330])
    said = ""
    for stop in (40, 60, len(rows)):
        rows[:stop].to_csv(trained / "live.csv")
        said += watched(trained, "live.csv")[1]
    told = logged(trained, "feed-lost", "feed-back")
    assert [event["event"] for event in told] == ["feed-lost", "feed-back"] * 3
    assert [event["id"] for event in told[::2]] == [event["id"] for event in told[1::2]]
    for event, last, back in zip(told[1::2], (19, 169, 299), (50, 200, 330), strict=True):
        assert event["start"] == NEW.index[last].isoformat()
        assert NEW.index[back] <= pd.Timestamp(event["end"]) <= NEW.index[back + 12]
    assert said.count("Rows arrive but get no score") == 2
    assert said.count("Data is arriving again") == 3
    assert "estimated from the others" not in said


def test_a_sensor_that_falls_silent_twice_is_told_twice(trained):
    rows = NEW.copy()
    rows.iloc[20:50, 3] = rows.iloc[170:200, 3] = np.nan
    rows.to_csv(trained / "live.csv")
    watched(trained, "live.csv")
    told = [event["message"] for event in logged(trained, "notice") if "temperature" in event["message"]]
    assert [message.split()[1] for message in told] == ["that", "report"] * 2
    assert "2025-01-21T08:20:00" in told[1]


def test_a_file_for_each_sensor_is_scored_once_all_have_their_rows(trained):
    def export(stop, pause):
        for sensor in NEW:
            NEW[[sensor]][:stop].to_csv(trained / "next")
            (trained / "next").rename(trained / "live" / f"{sensor}.csv")
            time.sleep(pause)

    (trained / "live").mkdir()
    export(50, 0)
    with watching(trained, "live") as events:
        for stop in (100, 250, len(NEW)):
            export(stop, 0.2)
            eventually(lambda stop=stop: heartbeats(log_of(trained))[0].rows >= stop - 1)
    assert not logged(trained, "feed-lost")
    assert_same_alarms(trained, events, "live")


def test_one_sensors_file_that_has_stopped_does_not_hold_up_the_others(trained, monkeypatch):
    monkeypatch.setattr("plantwatch.sources.live.files.lagging.WAIT_SECONDS", 0.1)
    (trained / "live").mkdir()
    for sensor in NEW:
        NEW[[sensor]][: 50 if sensor == "temperature" else None].to_csv(trained / "live" / f"{sensor}.csv")
    said = watched(trained, "live")[1]
    assert heartbeats(log_of(trained))[0].rows == len(NEW)
    assert "stop reporting" in said


def test_a_second_silence_is_told_like_the_first(trained):
    live = trained / "live.csv"
    live.write_text("".join(LINES[:30]))
    with watching(trained, silence=timedelta(seconds=0.5)):
        eventually(lambda: logged(trained, "feed-lost"))
        assert "No data has arrived" in plant_state(log_of(trained)).reason
        live.write_text("".join(LINES[:40]))
        eventually(lambda: len(logged(trained, "feed-lost")) == 2)
    first, back, second = logged(trained, "feed-lost", "feed-back")
    assert (first["start"], back["end"], second["start"]) == tuple(
        NEW.index[row].isoformat() for row in (28, 29, 38)
    )
    assert first["id"] == back["id"] != second["id"]


def test_scoring_goes_on_while_the_disk_is_full_and_the_log_catches_up(trained, monkeypatch):
    live, is_full, connect = trained / "live.csv", threading.Event(), sqlite3.connect
    live.write_text("".join(LINES[:30]))

    def refusing(write):
        def attempt(file, *arguments, **options):
            if is_full.is_set() and not file.is_relative_to("/dev/shm"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(file))
            return write(file, *arguments, **options)

        return attempt

    def without_room(*arguments, **options):
        database = connect(*arguments, **options)
        if is_full.is_set():
            database.execute("PRAGMA max_page_count = 1")  # SQLite then fails as on a full disk
        return database

    monkeypatch.setattr(Path, "write_text", refusing(Path.write_text))
    monkeypatch.setattr(Path, "write_bytes", refusing(Path.write_bytes))
    monkeypatch.setattr(sqlite3, "connect", without_room)
    with watching(trained) as events:
        is_full.set()
        with live.open("a") as file:
            file.writelines(LINES[30:])
        eventually(lambda: any(event["start"].startswith("2025-01-23T12") for event in events))
        assert not any(alarm.start >= "2025-01-21T12" for alarm in alarms(log_of(trained)))
        is_full.clear()
        eventually(lambda: any("written again" in event["message"] for event in logged(trained, "notice")))
    assert "disk" in logged(trained, "notice")[0]["message"]
    assert logged(trained, "open", "close") == events
    assert_same_alarms(trained, events, "live.csv")


def test_a_restart_keeps_a_level_that_was_accepted_long_before(trained):
    """The shift lies further back than any warm-up reaches, and the first level must still count as normal."""
    set_params(trained, chart={"changed_after": 60}, gate={"max_fpr": 0.2})
    run_stages(trained)
    rows = small_plant(14 * DAY, seed=5, start="2025-01-21")
    rows.iloc[50:, 3] += 3
    for stop in (len(rows) - 50, len(rows)):
        rows[:stop].to_csv(trained / "live.csv")
        said = watched(trained, "live.csv", "--model", "pca")[1]
    assert "level shift" not in said
    plantwatch(trained, "detect", "live.csv", "--model", "pca", "--scores", "scores.csv")
    log = log_of(trained)
    ours = newest_rows(log, heartbeats(log)[0].key, 50).score
    np.testing.assert_allclose(ours, pd.read_csv(trained / "scores.csv")["score"][-50:], rtol=1e-5)


def test_a_damaged_state_costs_no_alarm_and_doubles_none(trained):
    (trained / "live.csv").write_text("".join(LINES[:80]))
    events = watched(trained, "live.csv")[0]
    with log_of(trained).writing() as database:
        assert database.execute("UPDATE streams SET state = x'00'").rowcount == 1
    (trained / "live.csv").write_text("".join(LINES))
    events += watched(trained, "live.csv")[0]
    assert_same_alarms(trained, events, "live.csv")
    assert [alarm.id for alarm in alarms(log_of(trained))] == [event["id"] for event in events[::2]][::-1]


def test_the_log_holds_each_alarm_with_the_readings_around_it(trained):
    (trained / "live.csv").write_text("".join(LINES))
    events = watched(trained, "live.csv")[0]
    log = log_of(trained)
    closed = next(event for event in events if event["end"] and event["start"].startswith("2025-01-22T12"))
    alarm = next(alarm for alarm in alarms(log) if alarm.id == closed["id"])
    assert {key: getattr(alarm, key) for key in ("start", "end", "sensors", "version")} == {
        key: closed[key] for key in ("start", "end", "sensors", "version")
    }
    assert (alarm.state, closed["plant"]) == ("cleared", "plant")
    rows = rows_around(log, alarm)
    assert rows.times[60] == alarm.start and rows.times[-31] == alarm.end
    np.testing.assert_array_equal(rows.readings, NEW.loc[pd.to_datetime(rows.times)])
    assert np.nanmedian(np.abs(rows.expected - rows.readings)[:60, 1]) < 0.1


def test_an_alarm_that_a_killed_pipe_left_open_is_closed_by_the_next(trained, monkeypatch):
    def pipe(text, is_killed):
        reading, writing = os.pipe()
        os.write(writing, text.encode())
        stop = threading.Event()
        if not is_killed:
            os.close(writing)
        with os.fdopen(reading) as source, chdir(trained):
            monkeypatch.setattr("sys.stdin", source)
            Watch(Project(trained), "-", on_event=lambda _: is_killed and stop.set()).run(stop)

    pipe("".join(LINES[:1] + LINES[60:80]), is_killed=True)
    left = alarms(log_of(trained))[0]
    assert left.end is None
    pipe("".join(LINES[:1] + LINES[120:130]), is_killed=False)
    assert [event["event"] for event in logged(trained, "open", "close") if event["id"] == left.id] == [
        "open",
        "close",
    ]


def test_the_plant_is_never_normal_once_watch_has_gone(trained):
    (trained / "live.csv").write_text("".join(LINES[:1] + LINES[150:180]))
    log = log_of(trained)
    assert plant_state(log).condition == "blind"
    with watching(trained):
        eventually(lambda: heartbeats(log)[0].rows)
        (trained / "live.csv").write_text("".join(LINES[:1] + LINES[150:190]))
        eventually(lambda: plant_state(log).condition == "normal")
        assert "not been running" in plant_state(log, time.time() + 120).reason
    assert plant_state(log).condition == "blind"


def test_the_copy_of_a_watched_file_goes_when_its_source_is_forgotten(trained):
    NEW.to_csv(trained / "live.csv")
    watched(trained, "live.csv")
    assert list(trained.glob("operations/watched/**/collected-*"))
    plantwatch(trained, "watch", "live.csv", "--forget")
    assert not list(trained.glob("operations/watched/**/collected-*"))
    assert len(pd.read_csv(trained / "live.csv")) == len(NEW)
