import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from plantwatch.models import PlantwatchError
from plantwatch.store.alarms import LoggedAlarm, acknowledge, alarms, find_alarm, save_alarm, shelve
from plantwatch.store.database import Store
from plantwatch.store.events import add_event, events_after
from plantwatch.store.rows import NEWEST_ROWS, ScoredRows, rows_around, save_rows
from plantwatch.store.verdicts import VerdictLine, add_verdict, apply_verdicts

ALARM = LoggedAlarm("a1", "w", 500, 510, 500, 510, 2.0, 1.0, ["flow"], {"flow": 1.0}, 3, "pca", 0.0)


@pytest.fixture
def log(tmp_path):
    return Store(tmp_path / "operations" / "alarms.db", "plant")


def save(log, alarm):
    with log.writing() as database:
        save_alarm(database, alarm)


def rows(start, stop):
    numbers = np.arange(start, stop)
    values, ones = numbers[:, None] * 1.0, np.ones(len(numbers))
    return ScoredRows(
        numbers, numbers.tolist(), ones, ones, ones > 1, [""] * len(ones), ("flow",), values, values
    )


def test_an_alarm_goes_through_its_states_and_a_replay_changes_none(log):
    save(log, ALARM)
    assert find_alarm(log, "a1").state == "open"
    assert shelve(log, "a1", "operator", 60).state == "shelved"
    assert shelve(log, "a1", "operator", 0).state == "open"
    save(log, replace(ALARM, last=520, last_row=520, closed=1.0))
    assert find_alarm(log, "a1").state == "cleared"
    acknowledge(log, "a1", "day shift")
    acknowledge(log, "a1", "night shift")
    save(log, ALARM)
    found = find_alarm(log, "a1")
    assert (found.state, found.end, found.acknowledged_by) == ("closed", 520, "day shift")
    with pytest.raises(PlantwatchError, match="no alarm with the id"):
        acknowledge(log, "' OR 1 --", "anyone")


def test_each_machine_has_its_own_alarms_events_and_verdicts(log):
    other = replace(log, machine="pump 2")
    for store in (log, other):
        save(store, replace(ALARM, machine=store.machine))
    add_verdict(other, VerdictLine("a1", "new-normal", "500", "510", "Ana", "2025-01-01T00:00:00+00:00"))
    for store in (log, other):
        apply_verdicts(store)
        add_event(store, "notice", "1")
    assert [[alarm.state for alarm in alarms(store)] for store in (log, other)] == [["open"], ["closed"]]
    kinds = [[each.event["event"] for each in events_after(store)] for store in (log, other)]
    assert kinds == [["notice"], ["close", "notice"]]


def test_writers_that_race_to_create_the_log_lose_nothing_and_double_nothing(log):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: add_event(log, "notice", str(number % 20)), range(40)))
    assert sorted(int(each.event["id"]) for each in events_after(log)) == list(range(20))


@pytest.mark.parametrize("piece", [700, 5000])
def test_only_the_newest_rows_and_those_near_an_alarm_are_kept_and_a_long_alarm_is_thinned(log, piece):
    for start in range(0, 5000, piece):
        stop = min(start + piece, 5000)
        save(log, alarm := replace(ALARM, last=min(stop - 1, 2500), last_row=min(stop - 1, 2500)))
        with log.writing() as database:
            save_rows(database, "w", rows(start, stop), 1)
    kept = [
        *range(440, 756),
        *range(756, 1012, 2),
        *range(1012, 1524, 4),
        *range(1524, 2471, 8),
        *range(2471, 2531),
    ]
    assert rows_around(log, alarm).readings[:, 0].tolist() == kept
    assert log.query("SELECT count(*) FROM rows")[0][0] == len(kept) + NEWEST_ROWS


def test_a_store_on_a_full_disk_is_read_also_after_a_kill_and_a_write_says_why_it_fails(log):
    def run(script):
        start = "import os, sys, resource; from pathlib import Path; from plantwatch.store.events import *\n"
        start += "store = Store(Path(sys.argv[1]), 'plant')\n"
        return subprocess.run(
            [sys.executable, "-c", start + script, log.file], capture_output=True, text=True, check=False
        )

    run("with store.reading(): add_event(store, 'notice', '1')")
    run("with store.reading(): add_event(store, 'notice', '2'); os._exit(9)")
    assert log.file.with_name("alarms.db-wal").stat().st_size
    full = run(
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"  # no file can grow
        "with store.reading() as held: print(*(each.event['id'] for each in events_after(held)))\n"
        "add_event(store, 'notice', '3')"
    )
    assert full.stdout == "1 2\n" and "the disk is full" in full.stderr
    assert len(events_after(log)) == 2


def test_a_newer_or_damaged_log_is_named_and_left_alone(log):
    add_event(log, "notice", "1")
    with closing(sqlite3.connect(log.file)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(PlantwatchError, match="newer plantwatch"):
        events_after(log)
    log.file.write_bytes(b"not a database" * 100)
    with pytest.raises(OSError, match=r"alarms\.db"):
        add_event(log, "notice", "2")
    assert log.file.read_bytes() == b"not a database" * 100
