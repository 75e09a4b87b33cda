"""Projects whose stores are written by hand, and a client for their console."""

import html
import re

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient

from plantwatch.project.migrations import mark_current
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.alarms import LoggedAlarm, save_alarm
from plantwatch.store.rows import ScoredRows, save_rows
from plantwatch.web.access import Access
from plantwatch.web.app import build_app
from plantwatch.web.fleet import Fleet
from tests.serving.notify import logs

START, STEP = pd.Timestamp("2025-02-01"), pd.Timedelta("10min")


def at(row):
    return START + row * STEP


def plant(parent, name, **heartbeat):
    """A project that is being watched, and is normal unless `heartbeat` says otherwise."""
    root = parent / name
    (root / ".plantwatch").mkdir(parents=True)
    (root / "params.yaml").write_text(f"registry: {{name: {name}}}")
    mark_current(Project(root))
    beat(root, **heartbeat)
    return root


def log_of(root):
    return store_of(Project(root))


def beat(root, **changes):
    logs.beat(log_of(root), **{"last_row": at(99).isoformat()} | changes)


def alarm(root, id, first=60, last=70, shares=None, is_open=True):
    shares = shares or {"flow": 0.8, "level": 0.2}
    times = (at(first).isoformat(), at(last).isoformat(), at(first).value, at(last).value)
    logged = LoggedAlarm(id, "w", *times, 3.0, 1.0, list(shares), shares, 3, "pca", 0, None if is_open else 1)
    with log_of(root).writing() as database:
        save_alarm(database, logged)


def rows(root, sensors=("flow", "level")):
    """100 rows. The first sensor is expected at 50, and reads 50 but for rows 60 to 70: 80, and 90 in row 65."""
    expected, times = np.full((100, len(sensors)), 50.0), [at(row) for row in range(100)]
    readings, score = expected.copy(), np.full(100, 0.5)
    readings[60:71, 0], readings[65, 0], score[60:71] = 80, 90, 3
    numbers, shown = np.array([each.value for each in times]), [each.isoformat() for each in times]
    scored = ScoredRows(
        numbers, shown, score, np.ones(100), score > 1, [""] * 100, sensors, readings, expected
    )
    with log_of(root).writing() as database:
        save_rows(database, "w", scored, STEP.value)


def console(*roots, token=None, url=None):
    return TestClient(build_app(Fleet(roots), Access(token, url)), base_url="http://localhost:8000")


def text_of(response):
    """What a person reads in the page's main part."""
    assert response.headers["content-type"].startswith("text/html")
    main = response.text.partition("<main")[2].partition(">")[2].partition("</main>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?(b|q|code)>", "", main))).split())
