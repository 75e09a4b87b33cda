"""The project's own `mlflow.db`: keeps it usable after a move of the folder, or an upgrade of MLflow.

No other module opens the file itself. It does what MLflow has no call for: `stamp_of` notices a change without
importing MLflow, and `follow_move` corrects the absolute paths. So pyproject.toml pins MLflow's minor version.
"""

import shlex
import sqlite3
import subprocess
import sys
from collections.abc import Iterable
from contextlib import closing
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import replacing
from plantwatch.registry.errors import RegistryError

DATABASE, ARTIFACTS = "mlflow.db", "mlruns"
_installed = cache(version)
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def uri_of(file: Path) -> str:
    return f"sqlite:///{quote(str(file), safe='/ ')}"


def stamp_of(root: Path, name: str, seconds: float) -> str:
    """A text that changes with the model's aliases and list of versions, the folder's place, and MLflow's version.

    The file's own time would not do, since it changes all through a training. `seconds` is the longest wait.
    """
    with _connect(root / DATABASE, seconds) as database:
        rows = database.execute(
            "SELECT last_updated_time, alias, version FROM registered_models "
            "LEFT JOIN registered_model_aliases USING (name) WHERE name = ? ORDER BY alias",
            [name],
        ).fetchall()
    return f"{_installed('mlflow')} {uri_of(root / DATABASE)} {rows}"


def follow_move(root: Path, places: Iterable[str]) -> None:
    """Correct the paths after the project was moved, copied or restored. `places` are those of the experiments."""
    here = (root / ARTIFACTS).as_uri()
    for old in {place.rpartition("/")[0] for place in places} - {here}:
        if old.startswith("file:") and old.endswith(f"/{ARTIFACTS}"):
            with _connect(root / DATABASE) as database, database:
                for table, column in _PATH_COLUMNS:
                    database.execute(
                        f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                        {"here": here, "old": old},
                    )


def create_or_upgrade(root: Path) -> None:
    """Give the database the schema of the installed MLflow. An older one is first copied to `mlflow.db.SCHEMA.backup`.

    MLflow works on a draft, which takes effect in one step. So a kill leaves the old database or the new.
    """
    from alembic.script import ScriptDirectory  # slow to import
    from mlflow import MlflowClient
    from mlflow.store import db_migrations

    file, installed = root / DATABASE, _installed("mlflow")
    if not file.exists():
        with TemporaryDirectory(dir=root / ".plantwatch") as scratch:
            MlflowClient(*[uri_of(draft := Path(scratch) / DATABASE)] * 2).search_experiments()
            draft.rename(file)
        return
    newest, *older = (each.revision for each in ScriptDirectory(db_migrations.__path__[0]).walk_revisions())
    with _connect(file) as database:
        if (found := _revision(database)) in (None, newest):
            return
        command = shlex.join(["mlflow", "db", "upgrade", uri_of(file)])
        if found not in older:
            raise RegistryError(
                f"{file} has the schema {found}, which MLflow {installed} does not know. Install the newer "
                f"MLflow that wrote it. If that one calls it out of date, copy the file and run `{command}`."
            )
        backup = file.with_name(f"{DATABASE}.{found}.backup")
        with replacing(backup) as draft:
            copy_database(file, draft)
        with TemporaryDirectory(dir=root / ".plantwatch") as scratch:
            copy_database(file, draft := Path(scratch) / DATABASE)
            if cause := run_mlflow("db", "upgrade", uri_of(draft)):
                raise RegistryError(
                    f"{file} is from an earlier MLflow, and migrating a copy of it failed. {cause} It is unchanged, "
                    f"and backed up as {backup.name}. To see all of MLflow's messages, run `{command}`."
                )
            with _connect(draft) as migrated:
                migrated.backup(database)
    warn(f"{DATABASE} was migrated to MLflow {installed}. The old database is kept as {backup.name}.")


def run_mlflow(*words: str) -> str | None:
    """Run one of MLflow's commands. Returns the cause if it fails."""
    command = [sys.executable, "-P", "-m", "mlflow", *words]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    errors = (line for line in done.stderr.splitlines()[::-1] if "Error" in line or "Exception" in line)
    return next(errors, f"It ended with status {done.returncode}.") if done.returncode else None


def _connect(file: Path, seconds: float = 60) -> "closing[sqlite3.Connection]":
    return closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=rw", timeout=seconds, uri=True))


def copy_database(source: Path, target: Path) -> None:
    """Copy an SQLite database that may be in use, as it is at one moment."""
    with _connect(source) as database, closing(sqlite3.connect(target)) as copy:
        database.backup(copy)


def _revision(database: sqlite3.Connection) -> str | None:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchall():
        return None
    return database.execute("SELECT max(version_num) FROM alembic_version").fetchall()[0][0]
