"""The connection to MLflow: the user's own server if the environment names one, else SQLite in the project."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from plantwatch.models.core.errors import PlantwatchError

DATABASE, ARTIFACTS = "mlflow.db", "mlruns"
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


@dataclass(frozen=True)
class Store:
    """One plant's registered model in MLflow. The connection opens at first use."""

    root: Path
    """The project folder."""
    name: str
    """The name of the registered model, and of the experiment."""

    @property
    def is_local(self) -> bool:
        return not os.environ.get("MLFLOW_TRACKING_URI")

    @property
    def uri(self) -> str:
        return (
            os.environ.get("MLFLOW_TRACKING_URI")
            or f"sqlite:///{quote(str(self.root / DATABASE), safe='/ ')}"
        )

    @property
    def exists(self) -> bool:
        return not self.is_local or (self.root / DATABASE).exists()

    @contextmanager
    def locked(self, what: str = "registry") -> Iterator[None]:
        """Hold a file lock against the project's other processes. It is released even if this process is killed."""
        with FileLock(self.root / ".plantwatch" / f"{what}.lock", is_singleton=True):
            yield

    @cached_property
    def client(self) -> MlflowClient:
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
        with self.locked("database"):  # two processes that create it at once both fail
            try:
                client = MlflowClient(self.uri, os.environ.get("MLFLOW_REGISTRY_URI") or self.uri)
                client.get_experiment_by_name(self.name)
            except MlflowException as error:
                where = DATABASE if self.is_local else "the server in MLFLOW_TRACKING_URI"
                raise ConnectionError(f"MLflow cannot open {where}: {error.message}") from error
            if self.is_local:
                self._update_paths()
        return client

    @cached_property
    def experiment(self) -> str:
        client = self.client
        with self.locked("database"):
            found = client.get_experiment_by_name(self.name)
            if found is None:
                place = (self.root / ARTIFACTS / self.name).as_uri() if self.is_local else None
                return client.create_experiment(self.name, place)
        if found.lifecycle_stage != "active":
            raise PlantwatchError(
                f"The MLflow experiment '{self.name}' was deleted. Restore it, or change registry.name."
            )
        return found.experiment_id

    def _update_paths(self) -> None:
        """Rewrite the absolute paths in MLflow's database after the project folder was moved or restored."""
        here = (self.root / ARTIFACTS).as_uri()
        with closing(sqlite3.connect(self.root / DATABASE, timeout=60)) as database, database:
            places = database.execute("SELECT artifact_location FROM experiments").fetchall()
            olds = {place.rpartition("/")[0] for (place,) in places if place.startswith("file:")}
            for old in (old for old in olds if old != here and old.endswith(f"/{ARTIFACTS}")):
                for table, column in _PATH_COLUMNS:
                    database.execute(
                        f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                        {"here": here, "old": old},
                    )
