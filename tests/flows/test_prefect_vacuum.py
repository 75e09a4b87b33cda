"""Prefect's own vacuum keeps the project's database small, even if only temporary servers ever run."""

import sqlite3
import sys
from contextlib import closing

import pytest

from tests.projects import command

pytestmark = pytest.mark.slow

NIGHTS = """
import sys
from pathlib import Path
from plantwatch.flows.runtime.prefect_server import prefect_server
from plantwatch.project.paths import Project

with prefect_server(Project(Path.cwd()), temporary=True) as server:
    from prefect import flow, get_run_logger
    from prefect.artifacts import create_markdown_artifact
    from plantwatch.flows.runtime.prefect_flush import flush

    @flow(flow_run_name="{name}")
    def night(name):
        get_run_logger().info("night %s", name)
        create_markdown_artifact(name, key="decision")

    server.wait()
    for name in sys.argv[1:]:
        night(name)
    flush(server, None)
"""


@pytest.mark.parametrize(
    ("home", "kept"), [(".plantwatch/prefect", ["new", "recent"]), ("theirs", ["new", "old", "recent"])]
)
def test_runs_are_deleted_after_90_days_from_the_projects_own_database_only(tmp_path, home, kept):
    (tmp_path / ".plantwatch").mkdir()
    env, file = {"PREFECT_HOME": str(tmp_path / home)}, tmp_path / home / "prefect.db"
    command(tmp_path, sys.executable, "-c", NIGHTS, "old", "recent", env=env)
    with closing(sqlite3.connect(file)) as database, database:
        ended = "UPDATE flow_run SET end_time = datetime('now', ?) || '.000000' WHERE name = ?"
        database.executemany(ended, [("-91 days", "old"), ("-89 days", "recent")])
    command(tmp_path, sys.executable, "-c", NIGHTS, "new", env=env)
    with closing(sqlite3.connect(file)) as database:
        for query in (
            "SELECT name FROM flow_run",
            "SELECT substr(message, 7) FROM log WHERE message LIKE 'night %'",
            "SELECT data ->> '$' FROM artifact",
        ):
            assert sorted(name for (name,) in database.execute(query)) == kept
