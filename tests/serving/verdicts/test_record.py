import csv
import json
import random
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from plantwatch.project.inputs.verdict_files import sync_verdicts
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.verdicts import record
from plantwatch.serving.verdicts.in_service import verdict_stamp
from plantwatch.serving.verdicts.record import give_verdict, undo_verdict, update_verdicts
from plantwatch.store import alarms
from plantwatch.store.alarms import LoggedAlarm, find_alarm, save_alarm
from plantwatch.store.events import events_after
from plantwatch.store.verdicts import readings_sizes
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


def shown(project):
    """Each alarm's verdict and note, as `plantwatch alarms` gives them."""
    found = json.loads(plantwatch(project.root, "alarms", "--json")[0])
    return {each["id"]: (each["verdict"], each["note"]) for each in found}


def files_of(project):
    return {file: file.read_bytes() for file in project.raw.rglob("*") if file.is_file()}


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.fixture
def answered(project):
    """Has `false` on a1 and then `fault` on b2. Also gives the files as they were before each verdict."""
    log_alarm(project, "b2", LATER, LATER)
    before = []
    for id, verdict in (("a1", "false"), ("b2", "fault")):
        before.append(files_of(project))
        plantwatch(project.root, "verdict", id, verdict, "--note", f"about {id}", "--by", "Ana")
    return before


ANSWERS = {"a1": ("false", "about a1"), "b2": ("fault", "about b2")}


def test_a_kill_before_the_commit_leaves_nothing_and_one_after_it_leaves_the_whole_verdict(
    project, monkeypatch
):
    log_alarm(project, "b2", LATER, LATER, closed=None)
    store = store_of(project)

    def killed_in(module, name, id, verdict):
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(module, name, lambda *_, **__: sys.exit(9))
            plantwatch(project.root, "verdict", id, verdict)

    events = events_after(store)
    killed_in(alarms, "insert_event", "b2", "new-normal")
    assert (shown(project)["b2"], find_alarm(store, "b2").state) == ((None, ""), "open")
    assert (events_after(store), readings_sizes(store), project.verdicts.exists()) == (events, {}, False)
    for verdict, standing, incidents in (("fault", "fault", [(START, END)]), ("undo", None, [])):
        killed_in(record, "write_files", "a1", verdict)
        assert shown(project)["a1"] == (standing, "")
        assert added(project) == incidents
    assert [row["verdict"] for row in rows_of(project.verdicts)] == ["fault", "undone"]


@pytest.mark.parametrize("command", [("alarms",), ("verdict", "b2", "fault")])
def test_files_that_are_older_deleted_or_cut_short_are_written_again(project, answered, command):
    right = files_of(project)
    (readings,) = project.raw.glob("verdict-readings/*")
    cut = [
        right | {file: right[file][:-length]}
        for file in (project.verdicts, project.incidents, readings)
        for length in (4, 30, 55)
    ]
    for wrong in [*answered, *cut, right | {project.verdicts: b""}]:
        for file in right:
            file.write_bytes(wrong[file]) if file in wrong else file.unlink()
        plantwatch(project.root, *command)
        assert files_of(project) == right
    assert shown(project) == ANSWERS


@pytest.mark.parametrize("seed", range(3))
def test_no_mixture_of_verdicts_edits_and_older_files_loses_a_verdict(project, seed):
    chance, said, copies = random.Random(seed), {}, [b""]
    for step in range(60):
        id, verdict = chance.choice("abc"), chance.choice(["false", "new-normal"])
        log_alarm(project, id)
        if (action := chance.random()) < 0.4:
            give_verdict(project, id, verdict, "Ana", f"note {step}.")
            said[id] = f"note {step}."
        elif action < 0.5:
            undo_verdict(project, id, "Ana")
            said[id] = ""
        elif action < 0.7 and said.get(id):
            edit(project.verdicts, said[id], f"edit {step}.")
            said[id] = f"edit {step}."
        elif action < 0.85:
            project.verdicts.write_bytes(chance.choice(copies))
        else:
            project.verdicts.write_bytes(copies[-1][: chance.randrange(len(copies[-1]) + 1)])
        found = shown(project)
        assert {id: found[id][1] for id in said} == said
        copies += [project.verdicts.read_bytes()] if project.verdicts.exists() else []


def test_a_deleted_log_gets_the_faults_again_and_can_lose_them(project, answered):
    project.incidents.unlink()
    sync_verdicts(project)
    assert [(row["start"], row["end"]) for row in rows_of(project.incidents)] == [(LATER, LATER)]
    undo_verdict(project, "b2", "Ana")
    assert rows_of(project.incidents) == []


def test_edits_of_verdicts_csv_are_read_back_and_outlast_an_older_file(project, answered):
    older, stamp = project.verdicts.read_bytes(), verdict_stamp(project)
    assert verdict_stamp(project) == stamp
    edit(project.verdicts, "a1,false", "a1,fault")
    edit(project.verdicts, "about b2", "the seal")
    assert verdict_stamp(project) != stamp
    edited = {"a1": ("fault", "about a1"), "b2": ("fault", "the seal")}
    assert shown(project) == edited
    assert sorted(added(project)) == [(START, END), (LATER, LATER)]
    assert "about b2" not in project.incidents.read_text()

    project.verdicts.write_bytes(older)
    assert "plantwatch verdict ID undo" in plantwatch(project.root, "alarms")[1]
    assert shown(project) == edited
    edit(project.verdicts, "a1,fault", "a1,false")
    with project.verdicts.open("a") as file:
        print(f"b2,undone,{LATER},{LATER},Ben,2025-02-01T00:00:00+00:00,", file=file)
    assert shown(project) == {"a1": ("false", "about a1"), "b2": (None, "")}
    assert added(project) == []


@pytest.mark.parametrize("separator", ",;\t")
def test_verdicts_csv_is_read_back_as_a_spreadsheet_saves_it(project, answered, separator):
    table = pd.read_csv(project.verdicts, dtype=str).replace(
        {"false": "FALSE", "about b2": "seal; worn, old"}
    )
    text = table.iloc[:, ::-1].rename(columns=str.title).to_csv(sep=separator, index=False) + " \n"
    project.verdicts.write_text(text, "utf-8-sig", newline="\r\n")
    assert shown(project) == {"a1": ("false", "about a1"), "b2": ("fault", "seal; worn, old")}


def test_a_line_that_is_removed_from_before_a_later_one_is_taken_back(project, answered):
    header, _, last = project.verdicts.read_text().splitlines(keepends=True)
    project.verdicts.write_text(header + last)
    assert shown(project) == ANSWERS | {"a1": (None, "")}
    assert project.verdicts.read_text() == header + last


def test_the_file_of_another_copy_adds_its_verdicts_and_removes_none(project, answered):
    log_alarm(project, "c3", END, END)
    theirs = answered[1][project.verdicts] + f"c3,false,{END},{END},Ben,2025-02-01T00:00:00+00:00,\n".encode()
    for _ in range(2):
        project.verdicts.write_bytes(theirs)
        assert shown(project) == ANSWERS | {"c3": ("false", "")}


def test_a_corrected_incident_stays_corrected_until_its_verdict_is_undone(project, answered):
    older = project.incidents.read_bytes()
    edit(project.incidents, f"{LATER},{LATER}", f"{END},{LATER}")
    for content in (project.incidents.read_bytes(), older, answered[1][project.incidents]):
        project.incidents.write_bytes(content)
        sync_verdicts(project)
        assert added(project) == [(END, LATER)]
    undo_verdict(project, "b2", "Ana")
    assert project.incidents.read_bytes() == answered[1][project.incidents]


def test_a_clone_without_a_store_takes_the_verdicts_from_the_files(project, answered):
    right = files_of(project)
    shutil.rmtree(project.operations)
    sync_verdicts(project)
    assert files_of(project) == right
    project.verdicts.unlink()
    shutil.rmtree(project.raw / "verdict-readings")
    log_alarm(project)
    assert shown(project) == {"a1": ANSWERS["a1"]}
    assert files_of(project) == right


def test_a_sync_with_nothing_to_do_does_not_even_import_pandas(project, answered):
    sync_verdicts(project)
    script = (
        "import sys; from plantwatch.project.paths import Project; "
        "from plantwatch.project.inputs.verdict_files import sync_verdicts; "
        "sync_verdicts(Project.here()); print('pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=project.root, text=True) == "False\n"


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
    assert shown(project) == {"a1": (None, "")}
    assert not project.verdicts.exists()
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
