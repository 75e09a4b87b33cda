"""Fills a store as `watch` would."""

import json
import time

from filelock import FileLock

from plantwatch.serving.notify.courier import Courier
from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.serving.notify.progress import register
from plantwatch.store.alarms import LoggedAlarm, save_alarm
from plantwatch.store.events import CLOSE, OPEN, add_event
from plantwatch.store.watchers import Heartbeat, lock_of, save_heartbeat

START, END = "2025-01-14T12:00:00", "2025-01-14T14:50:00"
LOCKS = {}


def notifier(log, *urls, console=None):
    return Notifier(log, destinations_of(None, urls), console)


def courier_to(log, url):
    destinations = destinations_of(None, [url])
    register(log, destinations)
    return Courier(log, destinations[0], None)


def configure(root, **connections):
    (root / "connections.yaml").write_text(json.dumps(connections))


def beat(log, key="w", source="live.csv", **changes):
    """The watcher counts as running until `kill`."""
    now = time.time()
    usual = {"version": 3, "threshold": 1.0, "silence": 600, "seen": now, "last_arrival": now, "score": 0.5}
    with log.writing() as database:
        save_heartbeat(database, Heartbeat(key, source, "pca (version 3)", **usual | changes), log.machine)
    if (file := lock_of(log, key)) not in LOCKS:
        LOCKS[file] = FileLock(file, thread_local=False)
        LOCKS[file].acquire()


def kill(log, key="w"):
    LOCKS.pop(lock_of(log, key)).release()


def open_alarm(log, id, start=START, sensors=("pressure", "flow")):
    return _log(log, OPEN, id, start, None, list(sensors))


def close_alarm(log, id, start=START, sensors=("pressure", "flow")):
    return _log(log, CLOSE, id, start, END, list(sensors))


def _log(log, kind, id, start, end, sensors):
    now = time.time()
    alarm = LoggedAlarm(id, "w", start, end or start, 0, 1, 9.5, 2.0, sensors, {}, 3, "pca", now, end and now)
    with log.writing() as database:
        save_alarm(database, alarm)
    return add_event(log, kind, id, start=start, end=end, peak_score=9.5, sensors=sensors, version=3)
