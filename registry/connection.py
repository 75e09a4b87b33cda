"""The connection to MLflow: the user's own server if the environment names one, else SQLite in the project."""

import os
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

from filelock import FileLock

from plantwatch.models.core.secrets import hide
from plantwatch.registry.database import ARTIFACTS, DATABASE, create_or_upgrade, follow_move, uri_of
from plantwatch.registry.errors import Guarded, RegistryError, as_registry_error

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

QUICK_SECONDS = 5
_HTTP_DEFAULTS = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3", "MLFLOW_HTTP_REQUEST_TIMEOUT": "60"}


@dataclass(frozen=True)
class Registry:
    """One plant's registered model in MLflow. The connection opens, and MLflow is imported, at first use."""

    root: Path
    """The project folder."""
    name: str
    """The name of the registered model, and of the experiment."""
    is_quick: bool = False
    """Whether a look-up fails after `QUICK_SECONDS`, with no retry."""

    @property
    def is_local(self) -> bool:
        return not os.environ.get("MLFLOW_TRACKING_URI")

    @property
    def is_shared(self) -> bool:
        """Whether the versions are kept outside the project, where other projects can reach them."""
        return self.registry_uri != uri_of(self.root / DATABASE)

    @property
    def uri(self) -> str:
        return os.environ.get("MLFLOW_TRACKING_URI") or uri_of(self.root / DATABASE)

    @property
    def registry_uri(self) -> str:
        return os.environ.get("MLFLOW_REGISTRY_URI") or self.uri

    @property
    def place(self) -> str:
        """Where the registry is, for messages."""
        if not self.is_shared:
            return str(self.root / DATABASE)
        return f"the server in MLFLOW_{'TRACKING' if self.registry_uri == self.uri else 'REGISTRY'}_URI"

    @property
    def exists(self) -> bool:
        return self.is_shared or (self.root / DATABASE).exists()

    def locked(self, what: str = "registry") -> FileLock:
        """A lock against the project's other processes and threads. It is released even if its holder is killed."""
        return FileLock(self.root / ".plantwatch" / f"{what}.lock", is_singleton=True)

    @cached_property
    def client(self) -> "MlflowClient":
        """MLflow's client. Its methods raise `RegistryError`."""
        from mlflow.entities import ViewType  # slow to import

        for name, value in _HTTP_DEFAULTS.items():
            os.environ.setdefault(name, value)
        # Two processes must not create or upgrade the database at once. A user who may only read does neither.
        lock = self.locked("database") if os.access(self.root, os.W_OK) else nullcontext()
        with lock, as_registry_error(f"MLflow cannot open {self.place}"):
            if self.is_local:
                create_or_upgrade(self.root)
            client = self._open()
            if self.is_local:
                experiments = client.search_experiments(ViewType.ALL)
                follow_move(self.root, (each.artifact_location for each in experiments))
        return cast("MlflowClient", Guarded(client, f"A request to {self.place} failed"))

    @cached_property
    def experiment(self) -> str:
        client = self.client
        with self.locked("database"):
            found = client.get_experiment_by_name(self.name)
            if found is None:
                place = (self.root / ARTIFACTS / self.name).as_uri() if self.is_local else None
                return client.create_experiment(self.name, place)
        if found.lifecycle_stage != "active":
            raise RegistryError(
                f"The MLflow experiment '{self.name}' was deleted. Restore it, or change registry.name."
            )
        return found.experiment_id

    def files_of(self, run: str) -> "ArtifactRepository":
        """The files of an MLflow run. The client's own methods remember their place, even after a move or a copy."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        place = self.client.get_run(run).info.artifact_uri
        failure = f"The registry's files in {hide(place)} cannot be used"
        with as_registry_error(failure):
            return cast("ArtifactRepository", Guarded(get_artifact_repository(place, self.uri), failure))

    def _open(self) -> "MlflowClient":
        from mlflow import MlflowClient

        if self.uri.startswith(("postgresql", "mysql", "mssql")):
            from sqlalchemy import NullPool, create_engine

            create_engine(self.uri, poolclass=NullPool).connect().close()  # MLflow would try for minutes
        try:
            client = MlflowClient(self.uri, self.registry_uri)
            client.get_experiment_by_name(self.name)
        except Exception as error:
            if "out-of-date database schema" not in str(error):
                raise
            raise RegistryError(
                f"The database {hide(self.uri)} is from another version of MLflow. It is not this project's own, so "
                'it is left as it is. Back it up, then run `mlflow db upgrade "$MLFLOW_TRACKING_URI"`.'
            ) from error
        return client
