"""The project's own `mlflow.db`: keeps it usable after a move of the folder, or an upgrade of MLflow.

After an upgrade, the file is copied to `mlflow.db.SCHEMA.backup` and migrated. If MLflow refuses a database that is
not the project's, the error gives the command that migrates it.
"""

import shlex
import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from platformdirs import user_cache_path

from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import replacing, write_text
from plantwatch.registry.errors import RegistryError

DATABASE, ARTIFACTS = "mlflow.db", "mlruns"
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def uri_of(file: Path) -> str:
    return f"sqlite:///{quote(str(file), safe='/ ')}"


def connect(file: Path, seconds: float = 60) -> "closing[sqlite3.Connection]":
    """Open a database that exists. `seconds` is the longest wait for another process that writes."""
    return closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=rw", timeout=seconds, uri=True))


def is_ready(root: Path, database: sqlite3.Connection) -> bool:
    """Whether `make_ready` has run on this schema, in this folder, with the MLflow that is installed now."""
    try:
        return _stamp_file(root).read_text(encoding="utf-8") == _stamp(root, database)
    except OSError:
        return False


def make_ready(root: Path) -> None:
    """Correct the paths and add the indexes. Call this after MLflow has opened the database."""
    with connect(root / DATABASE) as database, database:
        _update_paths(root, database)
        for table in ("model_versions", "model_version_tags"):  # MLflow's own keys start with other columns
            database.execute(f"CREATE INDEX IF NOT EXISTS plantwatch_{table} ON {table} (name, version)")
        if not is_ready(root, database):
            with suppress(OSError):  # it only saves time
                write_text(_stamp_file(root), _stamp(root, database))


@contextmanager
def starting_from_empty(root: Path) -> Iterator[None]:
    """Surrounds MLflow's opening of the database. A new one takes it seconds, so the user's cache keeps one."""
    file, empty = root / DATABASE, user_cache_path("plantwatch") / f"mlflow-{_mlflow_version()}.db"
    if not file.exists():
        with suppress(OSError, sqlite3.Error), connect(empty) as cached, replacing(file) as draft:
            _copy(cached, draft)
    is_new = not file.exists()
    yield
    if is_new:
        with suppress(OSError, sqlite3.Error), connect(file) as database, replacing(empty) as draft:
            _copy(database, draft)
            with connect(draft) as copy, copy:
                copy.execute("DELETE FROM experiments")  # the default one, which names this folder


def migrate(root: Path) -> None:
    """If the database has the schema of an earlier MLflow, back it up and migrate it.

    MLflow migrates a copy, which is written back in one transaction. So a kill leaves the old database or the new.
    """
    file = root / DATABASE
    if not file.exists():
        return
    with connect(file) as database:
        if is_ready(root, database) or (found := _revision(database)) is None:
            return
        newest, *older = _known_revisions()
        if found == newest:
            return
        command = shlex.join(["mlflow", "db", "upgrade", uri_of(file)])
        if found not in older:
            raise RegistryError(
                f"{file} has the schema {found}, which MLflow {_mlflow_version()} does not know. Install the newer "
                f"MLflow that wrote it. If that one calls it out of date, copy the file and run `{command}`."
            )
        backup = file.with_name(f"{DATABASE}.{found}.backup")
        with replacing(backup) as draft:
            _copy(database, draft)
        with TemporaryDirectory(dir=root / ".plantwatch") as scratch:
            _copy(database, trial := Path(scratch) / DATABASE)
            upgrade = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", uri_of(trial)]
            done = subprocess.run(upgrade, capture_output=True, text=True, errors="replace", check=False)
            if done.returncode:
                cause = next((line for line in done.stderr.splitlines()[::-1] if "Error" in line), "")
                raise RegistryError(
                    f"{file} is from an earlier MLflow, and migrating a copy of it failed. {cause} It is unchanged, "
                    f"and backed up as {backup.name}. To see all of MLflow's messages, run `{command}`."
                )
            with connect(trial) as migrated:
                migrated.backup(database)
    warn(f"{DATABASE} was migrated to MLflow {_mlflow_version()}. The old database is kept as {backup.name}.")


def erase_runs(root: Path, runs: list[str]) -> None:
    """Delete runs that have no files. MLflow's client only marks them as deleted, which frees no space."""
    with connect(root / DATABASE) as database, database:
        for table in ("metrics", "latest_metrics", "params", "tags", "runs"):
            database.executemany(f"DELETE FROM {table} WHERE run_uuid = ?", [(run,) for run in runs])


def _copy(database: sqlite3.Connection, target: Path) -> None:
    with closing(sqlite3.connect(target)) as copy:
        database.backup(copy)


def _known_revisions() -> list[str]:
    """The schemas that the installed MLflow can migrate, newest first."""
    from alembic.script import ScriptDirectory  # slow to import
    from mlflow.store import db_migrations

    return [script.revision for script in ScriptDirectory(db_migrations.__path__[0]).walk_revisions()]


def _revision(database: sqlite3.Connection) -> str | None:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchall():
        return None
    return database.execute("SELECT max(version_num) FROM alembic_version").fetchall()[0][0]


@cache
def _mlflow_version() -> str:
    return version("mlflow")


def _stamp_file(root: Path) -> Path:
    return root / ".plantwatch" / "registry-schema"


def _stamp(root: Path, database: sqlite3.Connection) -> str:
    return f"{_mlflow_version()} {_revision(database)} {uri_of(root / DATABASE)}\n"


def _update_paths(root: Path, database: sqlite3.Connection) -> None:
    """Rewrite the absolute paths in MLflow's database after the project folder was moved or restored."""
    here = (root / ARTIFACTS).as_uri()
    places = database.execute("SELECT artifact_location FROM experiments").fetchall()
    olds = {place.rpartition("/")[0] for (place,) in places if place.startswith("file:")}
    for old in (old for old in olds if old != here and old.endswith(f"/{ARTIFACTS}")):
        for table, column in _PATH_COLUMNS:
            database.execute(
                f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                {"here": here, "old": old},
            )
