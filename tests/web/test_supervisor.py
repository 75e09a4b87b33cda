"""Plants that are watched in threads of this process."""

import re
import shutil
import threading
import time
from itertools import count

import pytest
from fastapi.testclient import TestClient

from plantwatch.project.paths import Project
from plantwatch.serving.watching.watch import Watch
from plantwatch.store.alarms import alarms
from plantwatch.store.events import events_after
from plantwatch.web import supervisor
from plantwatch.web.access import Access
from plantwatch.web.app import build_app
from plantwatch.web.fleet import Fleet
from plantwatch.web.supervisor import watching
from tests.databases import insert
from tests.projects import eventually, plant_days, plantwatch
from tests.servers.webhook import webhook
from tests.serving.notify.logs import configure
from tests.web.plants import console, plant, text_of


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in ("SETTINGS_SECONDS", "FIRST_RETRY_SECONDS", "LAST_RETRY_SECONDS"):
        monkeypatch.setattr(supervisor, name, 0.3)


def arrive(root, rows=30, name="live.csv"):
    """The first rows of a day whose fault lasts from row 72 to row 89."""
    plant_days(20, 1)[0][:rows].to_csv(root / "draft")
    shutil.move(root / "draft", root / name)


def scored(watched, name="live.csv"):
    """Add rows one by one until the plant is normal. Those that were there at the start are too old for that."""
    root, counts = watched.project.root, count(40)
    eventually(
        lambda: (
            watched.state().condition == "normal"
            or arrive(root, min(next(counts), 70), name)
            or time.sleep(0.9)
        )
    )


def states(watched):
    return {each.source: each for each in watched.state().watchers}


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
        scored(sound)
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
        scored(watched)
        file.write_text("sources: {exports: {path: live.csv}}\nwatch: [export]")
        eventually(lambda: "Did you mean 'exports'?" in str(watched.warnings))
        arrive(trained, 85)
        eventually(lambda: watched.state().condition == "alarm")
        file.write_text("sources: {exports: {path: live.csv}}\nwatch: []")
        eventually(lambda: watched.state().watcher is None)
        assert watched.warnings == {}


def test_it_shows_a_separate_watch_and_takes_over_when_that_ends(trained):
    arrive(trained)
    (trained / "connections.yaml").write_text("sources: {exports: {path: live.csv}}")
    fleet, stop = Fleet([trained]), threading.Event()
    (watched,) = fleet
    separate = threading.Thread(target=Watch(Project(trained), "exports").run, args=(stop,))
    separate.start()
    try:
        scored(watched)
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


EXPORTS = {"exports": {"path": "live.csv"}}


def told(hook, words):
    return [event for event in hook.events if words in event.get("message", "")]


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_notify_entry_with_an_unset_variable_is_told_and_stops_nothing(trained, from_the_start):
    arrive(trained)
    (watched,) = fleet = Fleet([trained])
    with webhook() as hook:
        configure(trained, sources=EXPORTS, notify=[hook.url, *["${UNSET_HOOK}"] * from_the_start])
        with watching(fleet):
            eventually(lambda: states(watched))
            arrive(trained, 60)
            eventually(lambda: states(watched)["exports"].rows == 60)
            configure(trained, sources=EXPORTS, notify=[hook.url, "${UNSET_HOOK}"])
            eventually(lambda: told(hook, "UNSET_HOOK is not set"))
            arrive(trained, 85)
            eventually(lambda: "open" in [event["event"] for event in hook.events])
            eventually(
                lambda: states(watched)["exports"].rows == 85
            )  # a watch that starts again counts from 0
            client = TestClient(build_app(fleet, Access(None)), base_url="http://localhost")
            assert "entry 2: The environment variable UNSET_HOOK" in text_of(client.get("/plants/plant"))
        assert len(told(hook, "UNSET_HOOK")) == 1


def test_a_corrected_webhook_gets_the_alarm_that_waited(trained):
    arrive(trained, 85)
    with webhook() as hook, webhook(lambda body: 404) as wrong:
        configure(trained, sources=EXPORTS, notify=[wrong.url])
        (watched,) = fleet = Fleet([trained])
        with watching(fleet):
            (alarm,) = eventually(lambda: wrong.requests and watched.state().alarms)
            configure(trained, sources=EXPORTS, notify=[hook.url])
            eventually(lambda: ("open", alarm.id) in [(event["event"], event["id"]) for event in hook.events])
            eventually(lambda: ": Nothing waits." in plantwatch(trained, "notify", "status")[0])
            assert str(wrong.port) not in plantwatch(trained, "notify", "status")[0]


def test_a_source_that_hangs_holds_up_no_change_and_a_change_restarts_no_other(trained, monkeypatch):
    runs, released, run = [], threading.Event(), Watch.run

    def counted_run(watch, stop):
        runs.append(watch.source)
        released.wait() if watch.source == "stuck" else run(watch, stop)

    monkeypatch.setattr(Watch, "run", counted_run)
    arrive(trained), arrive(trained, name="more.csv")
    configure(trained, sources=EXPORTS | {"stuck": {"path": "a.csv"}})
    (watched,) = fleet = Fleet([trained])
    with watching(fleet):
        try:
            eventually(lambda: "exports" in states(watched))
            assert "has not begun to watch stuck" in plantwatch(trained, "status", status=1)[0]
            configure(trained, sources=EXPORTS | {"stuck": {"path": "b.csv"}, "more": {"path": "more.csv"}})
            eventually(lambda: "more" in states(watched))
            configure(trained, sources=EXPORTS)
            eventually(lambda: list(states(watched)) == ["exports"])
            assert (runs.count("exports"), runs.count("more")) == (1, 1)
        finally:
            released.set()


def test_a_source_that_was_removed_while_the_console_was_down_is_forgotten(trained):
    arrive(trained, 85), arrive(trained, name="more.csv")
    configure(trained, sources=EXPORTS)
    (watched,) = fleet = Fleet([trained])
    with watching(fleet):
        eventually(lambda: watched.state().alarms)
    configure(trained, sources={"more": {"path": "more.csv"}})
    with watching(fleet):
        eventually(lambda: list(states(watched)) == ["more"])
    assert [alarm.state for alarm in alarms(watched.store)] == ["cleared"]


@pytest.mark.parametrize("source", ["{path: [a, b]}", "{path: live.csv, table: readings}"])
def test_a_path_source_with_other_settings_is_refused(trained, source):
    (trained / "connections.yaml").write_text(f"sources: {{exports: {source}}}")
    said = plantwatch(trained, "watch", "exports", "--once", status=2)[1]
    assert "sources.exports: `path` names one file or folder" in said
