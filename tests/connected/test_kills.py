"""The source, the receiver and `watch` are each killed in the middle of an incident."""

import json

import pandas as pd
import pytest

from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.watchers import heartbeats
from tests.connected.plants import plant_behind
from tests.projects import DAY, eventually, plantwatch
from tests.servers.webhook import webhook
from tests.watching import NEW, Running, assert_same_alarms

pytestmark = pytest.mark.slow

FIRST, SECOND, THIRD = (day * DAY + 82 for day in range(3))  # 13:40, when each day's fault is half over


def once_each(events, *kinds):
    """The first of each event that has come twice."""
    unique = {}
    for event in events:
        if event["event"] in kinds:
            assert unique.setdefault((event["event"], event["id"]), event) == event
    return list(unique.values())


def is_open_at_noon(events, day):
    return any(event["start"].startswith(f"2025-01-{day}T12") for event in once_each(events, "open"))


@pytest.mark.parametrize("kind", ["mqtt", "opcua", "sql"])
def test_no_row_and_no_alarm_is_lost_and_each_outage_is_told(trained, kind):
    log = store_of(Project(trained))

    def has_scored(row):
        return any(str(beat.last_row) >= NEW.index[row].isoformat() for beat in heartbeats(log))

    with plant_behind(kind) as plant, webhook() as hook:
        if kind != "mqtt":
            plant.send(NEW[:1])
        with Running(trained, plant.url, "--notify", hook.url) as first:
            plant.send(NEW[int(kind != "mqtt") : FIRST])
            eventually(lambda: is_open_at_noon(hook.events, 21) and has_scored(FIRST - 2))
            plant.kill()
            (lost,) = eventually(lambda: once_each(hook.events, "feed-lost"))
            assert "Nothing can be read from" in lost["message"]
            plant.start_with(NEW[FIRST:SECOND])

            eventually(lambda: is_open_at_noon(hook.events, 22))
            hook.kill()
            if kind == "mqtt":
                plant.broker.publish("plant", b'{"time": "2025-01-', b"7" * 2_000_000)
                eventually(lambda: heartbeats(log)[0].skipped == 2)
            plant.send(NEW[SECOND:THIRD])
            first.says("cannot be notified")
            eventually(lambda: is_open_at_noon(first.events, 23))

        plant.send(NEW[THIRD:])
        hook.start()
        with Running(trained, plant.url, "--notify", hook.url) as second:
            eventually(lambda: has_scored(-1))
            printed = once_each(second.events, "open", "close")
            eventually(lambda: once_each(hook.events, "open", "close") == printed)
            second.process.terminate()
            assert second.process.wait(60) == 0

    NEW.to_csv(trained / "new.csv")
    assert_same_alarms(trained, printed, "new.csv")
    logged = json.loads(plantwatch(trained, "alarms", "--json")[0])
    assert [alarm["id"] for alarm in reversed(logged)] == [event["id"] for event in printed[::2]]
    assert [back["id"] for back in once_each(hook.events, "feed-back")] == [lost["id"]]
    assert any("ended without warning" in notice["message"] for notice in once_each(hook.events, "notice"))
    stored = ProjectReader.of(Project(trained)).load(sorted(trained.glob("data/raw/collected-*")))
    pd.testing.assert_frame_equal(stored.history.readings, NEW, check_freq=False, check_like=True)
