"""Plants that are watched in threads of this process."""

import re
import shutil
import threading

import pytest

from plantwatch.project.paths import Project
from plantwatch.serving.watching.loop import Watch
from plantwatch.store.events import events_after
from plantwatch.web import supervisor
from plantwatch.web.fleet import Fleet
from plantwatch.web.supervisor import watching
from tests.databases import insert
from tests.projects import eventually, plant_days, plantwatch
from tests.servers.webhook import webhook
from tests.web.plants import console, plant, text_of


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in ("SETTINGS_SECONDS", "FIRST_RETRY_SECONDS", "LAST_RETRY_SECONDS"):
        monkeypatch.setattr(supervisor, name, 0.3)


def arrive(root, rows=60):
    """The first rows of a day whose fault lasts from row 72 to row 89."""
    plant_days(20, 1)[0][:rows].to_csv(root / "draft")
    shutil.move(root / "draft", root / "live.csv")


def test_a_failed_watch_says_why_stops_no_other_and_starts_again(trained, tmp_path):
    untrained = plant(tmp_path, "untrained")
    for root in (trained, untrained):
        (root / "connections.yaml").write_text("sources: {exports: {path: live.csv}}")
    fleet = Fleet([untrained, trained])
    broken, sound = fleet
    with watching(fleet):
        eventually(lambda: "live.csv does not exist" in sound.state().reason)
        eventually(lambda: "The registry is empty" in broken.state().reason)
        arrive(trained)
        eventually(lambda: sound.state().condition == "normal")
        arrive(trained, 85)
        eventually(lambda: sound.state().condition == "alarm")
        assert broken.state().condition == "blind"
    assert not sound.state().watcher.is_running
    (told,) = events_after(broken.store)
    assert told.event["message"].startswith("The source 'exports' is not watched.")


def test_it_follows_connections_yaml_and_outlasts_a_mistake_there(trained):
    arrive(trained)
    fleet, file = Fleet([trained]), trained / "connections.yaml"
    (watched,) = fleet
    with watching(fleet):
        eventually(lambda: "Name a source in connections.yaml" in watched.state().reason)
        file.write_text("sources: {exports: {path: live.csv}, old: {path: absent.csv}}\nwatch: [exports]")
        eventually(lambda: watched.state().condition == "normal")
        file.write_text("sources: {exports: {path: live.csv}}\nwatch: [export]")
        eventually(lambda: "Did you mean 'exports'?" in str(watched.warnings))
        arrive(trained, 85)
        eventually(lambda: watched.state().condition == "alarm")
        file.write_text("sources: {exports: {path: live.csv}}\nwatch: []")
        eventually(lambda: not watched.state().watcher.is_running)
        assert watched.warnings == {}


def test_it_shows_a_separate_watch_and_takes_over_when_that_ends(trained):
    arrive(trained)
    (trained / "connections.yaml").write_text("sources: {exports: {path: live.csv}}")
    fleet, stop = Fleet([trained]), threading.Event()
    (watched,) = fleet
    separate = threading.Thread(target=Watch(Project(trained), str(trained / "live.csv")).run, args=(stop,))
    separate.start()
    try:
        eventually(lambda: watched.state().condition == "normal")
        with watching(fleet):
            arrive(trained, 70)
            eventually(lambda: watched.state().watcher.rows == 70)
            assert watched.problems == {}
            stop.set()
            separate.join()
            arrive(trained, 85)
            eventually(lambda: watched.state().condition == "alarm")
    finally:
        stop.set()


def test_an_alarm_from_a_database_is_notified_with_a_link_to_its_page(trained):
    insert(f"sqlite:///{trained}/plant.db", plant_days(20, 1)[0][:85])
    with webhook() as chat, watching(Fleet([trained]), own_url="http://localhost:8000"):
        text = f"sources: {{mill: 'sqlite:///plant.db'}}\nnotify: ['json://127.0.0.1:{chat.port}/']"
        (trained / "connections.yaml").write_text(text)
        links = eventually(lambda: re.findall(r"http://localhost:8000/\S+/alarms/\w+", str(chat.events)))
    assert "Likely sensors" in text_of(console(trained).get(links[0]))


@pytest.mark.parametrize("source", ["{path: [a, b]}", "{path: live.csv, table: readings}"])
def test_a_path_source_with_other_settings_is_refused(trained, source):
    (trained / "connections.yaml").write_text(f"sources: {{exports: {source}}}")
    said = plantwatch(trained, "watch", "exports", "--once", status=2)[1]
    assert "sources.exports: `path` names one file or folder" in said
