import csv
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.verdicts import record
from plantwatch.serving.verdicts.record import give_verdict, undo_verdict, update_verdicts
from plantwatch.store.alarms import LoggedAlarm, find_alarm, save_alarm
from plantwatch.store.events import events_after
from tests.projects import BIN, plantwatch

START, END, LATER = "2025-01-21T03:00:00", "2025-01-21T04:00:00", "2025-01-21T09:00:00"


def log_alarm(project, id="a1", start=START, last=END, closed=2.0):
    rows = [row if isinstance(row, int) else pd.Timestamp(row).value for row in (start, last)]
    alarm = LoggedAlarm(id, "w", start, last, *rows, 3.0, 1.0, ["flow"], {"flow": 1}, 3, "pca", 1.0, closed)
    with store_of(project).writing() as database:
        save_alarm(database, alarm)


@pytest.fixture
def project(trained):
    log_alarm(Project(trained))
    return Project(trained)


def rows_of(file):
    with file.open(newline="") as text:
        return list(csv.DictReader(text))


def added(project):
    return [(row["start"], row["end"]) for row in rows_of(project.incidents)[7:]]


def test_the_commands_list_acknowledge_shelve_judge_and_undo(project):
    def listed(*flags):
        return json.loads(plantwatch(project.root, "alarms", "--json", *flags)[0])

    log_alarm(project, "b2", LATER, LATER, closed=None)
    assert [(each["id"], each["state"]) for each in listed()] == [("b2", "open"), ("a1", "cleared")]
    plantwatch(project.root, "ack", "b2", "--shelve", "1h", "--by", "Ana")
    assert [(each["state"], each["acknowledged_by"]) for each in listed("--open")] == [("shelved", "Ana")]
    plantwatch(project.root, "ack", "b2", "--unshelve")
    assert listed()[0]["state"] == "acknowledged"

    plantwatch(project.root, "verdict", "a1", "false", "--note", "a wash", "--by", "Ana")
    assert plantwatch(project.root, "alarms")[0].splitlines()[2].split() == (
        ["a1", START, END, "closed", "false", "flow", "a", "wash"]
    )
    plantwatch(project.root, "verdict", "a1", "undo", "--by", "Ben")
    assert listed()[1]["verdict"] is None
    assert [(row["verdict"], row["by"]) for row in rows_of(project.verdicts)] == [
        ("false", "Ana"),
        ("undone", "Ben"),
    ]
    assert "no alarm with the id 'zz'" in plantwatch(project.root, "verdict", "zz", "fault", status=2)[1]
    assert "--shelve should be" in plantwatch(project.root, "ack", "b2", "--shelve", "soon", status=2)[1]


def test_a_fault_is_logged_once_and_taken_back_without_touching_the_users_lines(project):
    before = project.incidents.read_bytes()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda who: give_verdict(project, "a1", "fault", who), "abcd"))
    give_verdict(project, "a1", "fault", "e", "the seal")
    assert added(project) == [(START, END)]
    assert "the seal (alarm of pca)" in project.incidents.read_text()
    give_verdict(project, "a1", "false", "e")
    assert project.incidents.read_bytes() == before

    plantwatch(project.root, "incident", "add", START, END, "--note", "mine")
    before = project.incidents.read_bytes()
    give_verdict(project, "a1", "fault", "e")
    assert project.incidents.read_bytes() == before
    undo_verdict(project, "a1", "e")
    assert project.incidents.read_bytes() == before


def test_a_fault_on_an_open_alarm_comes_to_cover_all_of_it(trained):
    log_alarm(project := Project(trained), closed=None)
    give_verdict(project, "a1", "fault", "Ana")
    log_alarm(project, last=LATER)
    update_verdicts(project)
    assert added(project) == [(START, LATER)]
    assert [row["end"] for row in rows_of(project.verdicts)] == [LATER]


def test_new_normal_ends_the_alarm_and_tells_of_it(trained):
    log_alarm(project := Project(trained), closed=None)
    assert give_verdict(project, "a1", "new-normal", "Ana").end == END
    told = [each.event for each in events_after(store_of(project)) if each.event["id"] == "a1"]
    assert [(event["event"], event["end"]) for event in told] == [("close", END)]


def test_false_moves_only_the_suspects_that_retrain_wrote_and_undo_puts_them_back(project):
    ours, theirs = f"{START},{END},alarm of pca (version 3)\n", f"{START},{END},keep this out\n"
    other = f"{LATER},{LATER},alarm of pca (version 3)\n"
    project.suspects.write_text(f"start,end,note\n{theirs}{other}{ours}")
    give_verdict(project, "a1", "false", "Ana")
    assert project.suspects.read_text() == f"start,end,note\n{theirs}{other}"
    undo_verdict(project, "a1", "Ana")
    assert project.suspects.read_text() == f"start,end,note\n{theirs}{other}{ours}"


@pytest.mark.parametrize("write", ["_update_incident", "clear_suspects", "_show_in_log"])
def test_the_next_command_completes_a_verdict_that_was_cut_short(project, monkeypatch, write):
    for verdict, shown, incidents in (("fault", "fault", [(START, END)]), ("undo", None, [])):
        with monkeypatch.context() as patch:
            patch.setattr(record, write, lambda *_: sys.exit(9))
            with pytest.raises(SystemExit):
                plantwatch(project.root, "verdict", "a1", verdict)
        assert json.loads(plantwatch(project.root, "alarms", "--json")[0])[0]["verdict"] == shown
        assert added(project) == incidents


@pytest.mark.parametrize(
    "note", ['=HYPERLINK("x"), a;b', "two\r\nlines\x00 \udc80", "# 压力 [verdict on b2]"]
)
def test_notes_stay_text(project, note):
    log_alarm(project, "b2", LATER, LATER)
    give_verdict(project, "b2", "fault", "Ana")
    kept = give_verdict(project, "a1", "fault", "@Ana", note).note
    assert kept[:3] == note[:3]
    cells = [
        cell
        for file in (project.incidents, project.verdicts)
        for row in rows_of(file)
        for cell in row.values()
    ]
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    undo_verdict(project, "b2", "Ana")
    assert added(project) == [(START, END)]
    assert find_alarm(store_of(project), "a1").note == kept


def test_a_verdict_that_cannot_be_applied_is_not_recorded(project):
    project.incidents.write_text("start,end,note\nyesterday,today,\n")
    assert "incidents.csv" in plantwatch(project.root, "verdict", "a1", "fault", status=2)[1]
    assert rows_of(project.verdicts) == []
    project.verdicts.write_text("time,flow\n")
    out, said = plantwatch(project.root, "alarms")
    assert "a1" in out
    assert "verdicts.csv, line 1" in said


def test_rows_without_times_are_not_taken_for_rows_of_the_history(project):
    log_alarm(project, "n1", 5, 9)
    assert "have no times" in plantwatch(project.root, "verdict", "n1", "fault")[1]
    assert added(project) == []


@pytest.mark.slow
def test_processes_that_race_log_each_fault_once_and_load_no_heavy_library(project):
    log_alarm(project, "b2", LATER, LATER)
    command = [sys.executable, "-X", "importtime", BIN / "plantwatch", "verdict"]
    racing = [
        subprocess.Popen([*command, id, "fault"], cwd=project.root, stderr=subprocess.PIPE, text=True)
        for id in ("a1", "b2", "a1", "b2")
    ]
    imported = {line.split("|")[-1].strip() for each in racing for line in each.communicate()[1].splitlines()}
    assert [each.returncode for each in racing] == [0] * 4
    assert sorted(added(project)) == [(START, END), (LATER, LATER)]
    assert "pandas" in imported
    assert not imported & {"torch", "mlflow", "prefect", "scipy"}
