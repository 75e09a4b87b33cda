"""Snapshots of data/raw: the original bytes come back, each is stored once, and growing files are handled."""

import os
import random
import shutil
import time

import pytest

from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning
from plantwatch.project.inputs import snapshot
from plantwatch.project.inputs.archive import Archive
from plantwatch.project.inputs.raw_files import unpacked
from plantwatch.project.inputs.snapshot import take_snapshot
from plantwatch.project.paths import Project


def bare(root, **files):
    project = Project(root)
    project.raw.mkdir(parents=True)
    project.state.mkdir()
    for name, content in files.items():
        (project.raw / name).write_bytes(content)
    return project


def files_in(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def content_of(project, name):
    with unpacked(project, name) as view:
        return files_in(view.raw)


def taken(project):
    return content_of(project, take_snapshot(project).name)


def append(file, content):
    with file.open("ab") as stream:
        stream.write(content)


def pull(source, target):
    """What `dvc pull` leaves in `target`."""
    shutil.rmtree(target.snapshot, ignore_errors=True)
    shutil.copytree(source.archive, target.snapshot)


@pytest.mark.parametrize("seed", range(3))
def test_every_snapshot_comes_back_and_only_new_bytes_are_stored(tmp_path, seed):
    project, chance = bare(tmp_path, first=b"1\n"), random.Random(seed)
    (project.raw / "pump 2").mkdir()
    history, written = {}, 0
    for _ in range(40):
        file = project.raw / chance.choice(["a.csv", "b.csv", "pump 2/ä.csv", "incidents.csv"])
        content = chance.randbytes(20_000) + b"\n"
        match chance.choice(["append", "append", "append", "rewrite", "delete", "shorten", "touch"]):
            case "append":
                append(file, content)
                written += len(content)
            case "rewrite":
                written += file.write_bytes(content)
            case "shorten" if file.exists():
                written += file.write_bytes(file.read_bytes()[:9_000])
            case "delete":
                file.unlink(missing_ok=True)
            case _:
                file.touch()
        history[take_snapshot(project).name] = files_in(project.raw)
    assert {name: content_of(project, name) for name in history} == history
    assert Archive(project.archive).names() == set(history)
    assert sum(map(len, files_in(project.archive).values())) < written + 1_000 * len(history)


def test_files_that_are_as_before_make_no_new_snapshot(tmp_path):
    project = bare(tmp_path, a=b"1\n2")
    first = take_snapshot(project).name
    (project.raw / "a").write_bytes(b"1\n2")
    (project.raw / ".b.part").write_bytes(b"3\n")
    assert take_snapshot(project).name == first
    assert taken(project) == {"a": b"1\n2"}


def test_a_log_that_rests_in_the_middle_of_a_line_is_taken_without_it_for_a_day(tmp_path):
    logs = {
        "log.csv": b"t,x\n1,20\n",
        "collected-plc-0001-wide.csv": b"t,x\n1,20\n2,2",
        "incidents.csv": b"a\n",
    }
    project = bare(tmp_path, **logs)
    assert taken(project)["collected-plc-0001-wide.csv"] == b"t,x\n1,20\n"
    append(project.raw / "log.csv", b"2,21\n3,2")
    append(project.incidents, b"typed by hand")
    assert (
        taken(project).items()
        >= {"log.csv": b"t,x\n1,20\n2,21\n", "incidents.csv": b"a\ntyped by hand"}.items()
    )
    os.utime(project.raw / "log.csv", (0, time.time() - 25 * 3600))
    assert taken(project)["log.csv"] == b"t,x\n1,20\n2,21\n3,2"


def test_a_file_that_is_being_copied_waits_and_a_log_does_not(tmp_path, monkeypatch):
    project = bare(tmp_path, log=b"1\n", export=b"1\n2\n3\n4\n5\n")
    take_snapshot(project)
    for name, content in {"log": b"1\n2", "export": b"6", "new": b"7", "binary": b"\0\n"}.items():
        (project.raw / name).write_bytes(content)
    monkeypatch.setattr(
        snapshot.time, "sleep", lambda _: [append(file, b"\n8") for file in project.raw.iterdir()]
    )
    first = take_snapshot(project, 1)
    assert first.left == ["binary", "export", "new"]
    assert content_of(project, first.name) == {"log": b"1\n2\n", "export": b"1\n2\n3\n4\n5\n"}
    second = take_snapshot(project, 1)  # a text file that grows at two runs is a log
    assert second.left == ["binary"]
    assert content_of(project, second.name) == {"log": b"1\n2\n8\n", "export": b"6\n8\n", "new": b"7\n8\n"}


def test_an_empty_folder_or_a_broken_link_withdraws_nothing(tmp_path):
    project = bare(tmp_path, a=b"1\n")
    first = take_snapshot(project).name
    (project.raw / "a").unlink()
    with pytest.raises(PlantwatchError, match="holds no data"):
        take_snapshot(project)
    (project.raw / "a").symlink_to(tmp_path / "unmounted")
    with pytest.raises(PlantwatchError, match="a is a link to nothing"):
        take_snapshot(project)
    assert Archive(project.archive).latest() == first


@pytest.mark.parametrize("damage", ["deleted", "cut short", "changed"])
def test_a_damaged_archive_is_named(tmp_path, damage):
    project = bare(tmp_path, a=random.Random(0).randbytes(1000))
    first = Archive(project.archive).path(take_snapshot(project).name)
    append(project.raw / "a", b"\n")
    name, packed = take_snapshot(project).name, first.read_bytes()
    first.write_bytes(packed[:500] + (b"" if damage == "cut short" else bytes(8) + packed[508:]))
    if damage == "deleted":
        first.unlink()
    with pytest.raises(PlantwatchError, match=r"data/raw/a cannot be read from .*archive.*backup"):
        content_of(project, name)
    (project.archive / "latest").unlink()
    assert taken(project) == files_in(project.raw)


def test_a_lost_snapshot_comes_back_from_dvcs_copy(tmp_path):
    project = bare(tmp_path, a=b"1\n")
    first = take_snapshot(project).name
    append(project.raw / "a", b"2\n")
    take_snapshot(project)
    pull(project, project)
    Archive(project.archive).path(first).unlink()
    assert taken(project) == {"a": b"1\n2\n"}


def test_a_clone_follows_the_plant_and_keeps_its_own_changes(tmp_path):
    plant = bare(tmp_path / "plant", log=b"1\n", wrong=b"2\n", both=b"3\n", unwanted=b"4\n")
    clone = bare(tmp_path / "clone", own=b"5\n")
    take_snapshot(plant)
    pull(plant, clone)
    assert taken(clone) == files_in(plant.raw) | {"own": b"5\n"}

    (clone.raw / "unwanted").unlink()
    take_snapshot(clone)
    (plant.raw / "wrong").unlink()
    for file in (plant.raw / "log", plant.raw / "both", plant.raw / "new"):
        append(file, b"6\n")
    append(clone.raw / "both", b"7\n")
    take_snapshot(plant)
    pull(plant, clone)
    with pytest.warns(PlantwatchWarning, match="Changed both here and in snapshot .*: both"):
        assert taken(clone) == {"log": b"1\n6\n", "both": b"3\n7\n", "new": b"6\n", "own": b"5\n"}
