"""Look-ups in the project's own registry."""

import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Timing, timed
from plantwatch.project.telemetry import stay_offline
from plantwatch.registry.connection import Registry
from plantwatch.registry.database import DATABASE
from plantwatch.registry.versions import find


def look_up(versions: int) -> Timing:
    """MLflow registers one version with twenty tags, and SQL copies it."""
    stay_offline()
    with TemporaryDirectory() as folder:
        registry = Registry(Path(folder), "plant")
        tags = {"detector": "pca"} | {f"tag_{number}": "0" * 64 for number in range(19)}
        registry.client.create_registered_model(registry.name)
        registry.client.create_model_version(registry.name, folder, tags=tags)
        registry.client.set_registered_model_alias(registry.name, "champion", "1")
        with closing(sqlite3.connect(registry.root / DATABASE)) as database, database:
            repeat_first_version(database, range(2, versions + 1))
        wanted = ["champion", "10", "pca"] * 50
        return timed(lambda: [find(registry, each) for each in wanted], repeats=10, units=len(wanted))


def repeat_first_version(database: sqlite3.Connection, numbers: range) -> None:
    """Add copies of version 1 to MLflow's database, under these numbers."""
    for table in ("model_versions", "model_version_tags"):
        names = [column[1] for column in database.execute(f"PRAGMA table_info({table})")]
        values = ", ".join("?" if name == "version" else f'"{name}"' for name in names)
        database.execute(f"CREATE TEMP TABLE first_{table} AS SELECT * FROM {table} WHERE version = 1")
        database.executemany(f"INSERT INTO {table} SELECT {values} FROM first_{table}", zip(numbers))
