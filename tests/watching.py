"""Running `plantwatch watch` in tests."""

import io
import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest

from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.watching.watch import Watch
from plantwatch.store.events import events_after
from plantwatch.store.watchers import heartbeats
from tests.projects import BIN, eventually, plant_days, plantwatch

NEW = plant_days(20, 3)[0]


def watched(root, path, *flags):
    events, said = plantwatch(root, "watch", path, "--once", *flags)
    return [json.loads(line) for line in events.splitlines()], said


def assert_same_alarms(root, events, path):
    """Each of detect's alarms opens once and closes once, but the last may still be open."""
    alarms = pd.read_csv(io.StringIO(plantwatch(root, "detect", path)[0]), converters={"sensors": json.loads})
    assert len(alarms) >= 3
    assert [event["event"] for event in events] == (["open", "close"] * len(alarms))[
        : max(len(events), 2 * len(alarms) - 1)
    ]
    assert [event["start"] for event in events[::2]] == alarms["start"].tolist()
    for closed, alarm in zip(events[1::2], alarms.to_dict("records"), strict=False):
        assert {key: closed[key] for key in alarm} == alarm | {
            "peak_score": pytest.approx(alarm["peak_score"], rel=1e-4)
        }


class Running:
    """`plantwatch watch` in a process of its own."""

    def __init__(self, root, *arguments, stdin=None):
        self._out, self._err = root / "events", root / "said"
        with self._out.open("a") as out, self._err.open("w") as err:
            words = [BIN / "plantwatch", "watch", "--interval", "100ms", *arguments]
            self.process = subprocess.Popen(words, cwd=root, stdin=stdin, stdout=out, stderr=err)

    def __enter__(self):
        self.says("Watching")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def says(self, text):
        eventually(lambda: text in self._err.read_text() or self.process.poll() is not None)
        assert text in self._err.read_text()

    @property
    def events(self):
        return [json.loads(line) for line in self._out.read_text().splitlines()]


def logged(root, *kinds):
    return [each.event for each in events_after(store_of(Project(root))) if each.event["event"] in kinds]


def messages(rows):
    """A JSON object for each row."""
    return [{"time": time.isoformat(), **row.dropna()} for time, row in rows.iterrows()]


def last_scored(root):
    """The time of the last row that each watcher has scored."""
    return [pd.Timestamp(each.last_row) for each in heartbeats(store_of(Project(root))) if each.last_row]


@contextmanager
def watching(root, source="live.csv", **flags):
    """`watch` in a thread. Yields the events that it hands out."""
    events, stop, started = [], threading.Event(), threading.Event()
    is_path = "://" not in source and (root / source).exists()
    watch = Watch(
        Project(root),
        str(root / source) if is_path else source,
        on_event=events.append,
        on_start=started.set,
        interval=0.05,
        **flags,
    )
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(watch.run, stop)
        try:
            eventually(
                lambda: (
                    run.done()
                    or (
                        started.is_set()
                        and any(each.is_running for each in heartbeats(store_of(Project(root))))
                    )
                ),
                60,
            )
            yield events
        finally:
            stop.set()
            run.result()
