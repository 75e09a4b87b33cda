"""Fills an alarm log as `watch` would."""

import json
import time

from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.store.alarms import LoggedAlarm, save_alarm
from plantwatch.store.events import CLOSE, OPEN, add_event
from plantwatch.store.watchers import Heartbeat, save_heartbeat

START, END = "2025-01-14T12:00:00", "2025-01-14T14:50:00"


def notifier(log, *urls, console=None):
    return Notifier(log, destinations_of(None, urls), console)


def configure(root, **connections):
    (root / "connections.yaml").write_text(json.dumps(connections))


def beat(log, **changes):
    now = time.time()
    usual = {"version": 3, "threshold": 2.0, "silence": 600, "seen": now, "last_arrival": now, "score": 0.5}
    with log.writing() as database:
        save_heartbeat(database, Heartbeat("w", "live.csv", "pca (version 3)", **usual | changes))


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
