"""A backup brings a project back on another path, and holds no secret in silence."""

import json
import random
import shutil
import sqlite3
import stat
from contextlib import closing
from zipfile import ZipFile

import pandas as pd
import pytest

from plantwatch.project.backup.archive import Writer
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.database import COPY, read_fact
from tests.projects import DAY, command, plant_days, plantwatch, registry_of, run_stages, set_params
from tests.servers.mosquitto import mosquitto
from tests.serving.verdicts.test_record import log_alarm

PASSWORD = "correct-horse-battery"


def content_of(backup):
    with ZipFile(backup) as archive:
        return b"".join(archive.read(name) for name in archive.namelist())


def raw_files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture(scope="module")
def backup(trained_once, tmp_path_factory):
    folder = tmp_path_factory.mktemp("backup")
    root = shutil.copytree(trained_once, folder / "plant", symlinks=True)
    plantwatch(root, "backup", folder / "plant.zip")
    return folder / "plant.zip"


def test_everything_comes_back_on_another_path(trained, tmp_path):
    raw, new = trained / "data" / "raw", tmp_path / "new.csv"
    first = raw_files(raw)
    with (raw / "history.csv").open("a") as file:  # its second snapshot then builds on the first
        plant_days(20, 1)[0].to_csv(file, header=False)
    log_alarm(Project(trained))
    plantwatch(trained, "verdict", "a1", "fault", "--note", "valve")
    set_params(trained, detectors=["cusum", "arima"])
    run_stages(trained, until="promote")
    second = raw_files(raw)
    plant_days(21, 1)[0].to_csv(new)

    def seen_from(root):
        plantwatch(root, "detect", new, "--scores", tmp_path / "scores.csv")
        lists = [plantwatch(root, *words, "--json")[0] for words in (["alarms"], ["registry", "history"])]
        return (
            registry_of(root),
            lists,
            (tmp_path / "scores.csv").read_text(),
            (root / "plant.id").read_text(),
        )

    before = seen_from(trained)
    assert json.loads(before[1][0])[0]["verdict"] == "fault"
    plantwatch(trained, "backup", tmp_path)
    shutil.rmtree(trained)
    (file,), root = tmp_path.glob("plant-*.zip"), tmp_path / "elsewhere" / "Süd 2"
    assert "pca (version 3) is in service" in plantwatch(tmp_path, "restore", file, root)[0]

    shutil.rmtree(root / ".plantwatch" / "monitors")  # so that the champion must come from the registry
    assert seen_from(root) == before
    assert raw_files(root / "data" / "raw") == second
    for version, files in ((3, first), (before[0][-1]["version"], second)):
        plantwatch(root, "registry", "inputs", version, tmp_path / str(version))
        assert raw_files(tmp_path / str(version) / "raw") == files
    assert "Start a plantwatch project" in command(root, "/usr/bin/env", "git", "log")


@pytest.mark.parametrize("after", ["operations/alarms.db", "mlflow.db", "data/raw/history.csv"])
def test_an_alarm_during_the_backup_is_in_the_copy_or_raised_again(trained, tmp_path, monkeypatch, after):
    """The source then drops its rows, so that the copy can have them only from the backup."""
    readings, add, raised = plant_days(20, 2)[0], Writer.add, []
    (trained / "connections.yaml").write_text(
        f"sources: {{db: {{url: 'sqlite:///{tmp_path}/a.db', table: t}}}}"
    )

    def watch(root, rows):
        with closing(sqlite3.connect(tmp_path / "a.db")) as database:
            rows.to_sql("t", database, if_exists="replace")
        return plantwatch(root, "watch", "db", "--once")[0].splitlines()

    def add_and_watch(writer, path, file):
        add(writer, path, file)
        if path == after:
            raised.extend(watch(trained, readings[:-1]))

    def spans_in(root):
        return [(a["id"], a["start"], a["end"]) for a in json.loads(plantwatch(root, "alarms", "--json")[0])]

    watch(trained, readings[:DAY])
    monkeypatch.setattr(Writer, "add", add_and_watch)
    plantwatch(trained, "backup", tmp_path / "plant.zip")
    assert any('"2025-01-22T12:00:00"' in event for event in raised)
    plantwatch(tmp_path, "restore", "plant.zip", "copy")
    was_copied = "2025-01-22" in next((tmp_path / "copy").glob("data/raw/collected-*")).read_text()
    assert was_copied == (after != "data/raw/history.csv")  # which is copied after the collected file
    assert watch(tmp_path / "copy", readings[-1:] if was_copied else readings) == raised + watch(
        trained, readings
    )
    assert spans_in(tmp_path / "copy") == spans_in(trained)


def test_files_may_come_and_go_during_the_backup(trained, tmp_path, monkeypatch):
    raw, add = trained / "data" / "raw", Writer.add
    for name in ("a.csv", "b.csv"):
        plant_days(20, 1)[0].to_csv(raw / name)

    def withdraw_and_add(writer, path, file):
        if path == "data/raw/b.csv":
            file.rename(raw / "c.csv")
        add(writer, path, file)

    monkeypatch.setattr(Writer, "add", withdraw_and_add)
    plantwatch(trained, "backup", tmp_path / "plant.zip")
    plantwatch(tmp_path, "restore", "plant.zip", "copy")
    assert set(raw_files(tmp_path / "copy" / "data" / "raw")) == {"a.csv", "history.csv", "incidents.csv"}


def test_each_copy_is_told_from_its_original_unless_it_takes_over(backup, tmp_path):
    def restored(file, name, *flags):
        said = plantwatch(tmp_path, "restore", file, name, *flags)[0]
        assert ("client ids of its own" in said) == (not flags)
        return read_fact(store_of(Project(tmp_path / name)), COPY)

    assert restored(backup, "successor", "--take-over") is None
    first, second = restored(backup, "first"), restored(backup, "second")
    assert len({None, first, second}) == 3
    plantwatch(tmp_path / "first", "backup", tmp_path / "first.zip")
    assert restored("first.zip", "after first", "--take-over") == first
    assert restored("first.zip", "beside first") not in (None, first)


@pytest.mark.slow
def test_a_copy_leaves_the_originals_queue_to_whoever_takes_over(trained, tmp_path):
    def collected_in(root):
        plantwatch(root, "collect", broker.url("plant"), "--once")
        return [flow for file in root.glob("data/raw/collected-*") for flow in pd.read_csv(file)["flow"]]

    def publish(*minutes):
        broker.publish(
            "plant", *({"time": f"2025-02-01T00:{n:02}:00", "flow": n, "level": 2} for n in minutes)
        )

    with mosquitto() as broker:
        assert collected_in(trained) == []  # it has subscribed, and is stopped from here on
        plantwatch(trained, "backup", tmp_path / "plant.zip")
        publish(10, 20)
        plantwatch(tmp_path, "restore", "plant.zip", "copy")
        assert collected_in(tmp_path / "copy") == []
        publish(30)
        assert collected_in(tmp_path / "copy") == [30]
        plantwatch(tmp_path, "restore", "plant.zip", "successor", "--take-over")
        assert collected_in(tmp_path / "successor") == [10, 20, 30]


def test_secrets_are_left_out_or_named(trained, tmp_path):
    file, keys = tmp_path / "plant.zip", trained / "operations" / "connections"
    keys.mkdir(parents=True)
    (keys / "opcua-client-key.pem").write_text(f"-----BEGIN PRIVATE KEY-----\n{PASSWORD}")
    (trained / "password.txt").write_text(PASSWORD)
    (trained / ".dvc" / "config.local").write_text(f"# {PASSWORD}\n")
    command(trained, "/usr/bin/env", "git", "remote", "add", "origin", f"https://me:{PASSWORD}@git.example/p")
    lines = [
        "sources:",
        "  plc: {url: 'opc.tcp://plc.example:4840/ua', user: me, password: '${file:password.txt}'}",
        "  historian: postgresql://me:${HISTORIAN}@db.example/plant",
        "console: https://plant.example",
        "notify:",
        "  - ${CHAT}",
    ]
    (trained / "connections.yaml").write_text("\n".join(lines))
    said = plantwatch(trained, "backup", file)[1]
    assert PASSWORD.encode() not in content_of(file)
    assert "may hold secrets" not in said
    assert all(name in said for name in ("opcua-client-key.pem", "password.txt", ".dvc/config.local"))
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    lines[1] = lines[1].replace("${file:password.txt}", PASSWORD)
    lines[2] = lines[2].replace("${HISTORIAN}", PASSWORD)
    lines += [f"  - https://chat.example/hooks/{PASSWORD}", f"  - slack://{PASSWORD}"]
    (trained / "connections.yaml").write_text("\n".join(lines))
    said = plantwatch(trained, "backup", file)[1]
    assert [number for number in range(1, 9) if f"connections.yaml line {number}" in said] == [2, 3, 7, 8]
    assert PASSWORD not in said


def test_nothing_of_the_users_is_overwritten(backup, tmp_path):
    root, theirs = backup.with_name("plant"), tmp_path / "notes.zip"
    theirs.write_text("mine")
    assert "is no backup of this plant" in plantwatch(root, "backup", theirs, status=2)[1]
    assert "is itself backed up" in plantwatch(root, "backup", "data/raw", status=2)[1]
    assert "There is no folder" in plantwatch(root, "backup", tmp_path / "unmounted" / "a.zip", status=2)[1]
    for taken in (tmp_path, theirs):
        assert "not an empty folder" in plantwatch(tmp_path, "restore", backup, taken, status=2)[1]
    assert raw_files(tmp_path) == {"notes.zip": b"mine"}


def test_a_damaged_backup_is_refused_and_leaves_nothing(backup, tmp_path):
    whole, chance = backup.read_bytes(), random.Random(0)
    with ZipFile(backup) as archive:
        members = [member for member in archive.infolist() if member.compress_size > 1000]
    places = [member.header_offset + 500 for member in chance.sample(members, 5)]
    flipped = [whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :] for at in places]
    for damaged in (b"", whole[: len(whole) // 2], *flipped):
        (tmp_path / "bad.zip").write_bytes(damaged)
        assert "is damaged" in plantwatch(tmp_path, "restore", "bad.zip", "plant", status=2)[1]
        assert [path.name for path in tmp_path.iterdir()] == ["bad.zip"]


@pytest.mark.parametrize(("change", "message"), [("path", "is outside the project"), ("format", "newer")])
def test_a_manifest_that_cannot_be_followed_is_refused(backup, tmp_path, change, message):
    with ZipFile(backup) as archive:
        manifest = json.loads(archive.read("backup.json"))
    if change == "path":
        manifest["files"][0]["path"] = "../../beside"
    else:
        manifest["format"] += 1
    with ZipFile(tmp_path / "odd.zip", "w") as archive:
        archive.writestr("backup.json", json.dumps(manifest))
    assert message in plantwatch(tmp_path, "restore", "odd.zip", "plant", status=2)[1]
    assert [path.name for path in tmp_path.iterdir()] == ["odd.zip"]


def test_a_registry_on_a_server_is_said_to_be_missing(backup, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/team.db")
    assert "The registry is not in the backup" in plantwatch(backup.with_name("plant"), "backup", tmp_path)[1]
