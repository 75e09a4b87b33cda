"""Reads versions straight from the project's `mlflow.db`. Importing MLflow would take seconds."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

from plantwatch.registry.connection import QUICK_SECONDS, Registry
from plantwatch.registry.database import DATABASE, connect, is_ready
from plantwatch.registry.errors import as_registry_error
from plantwatch.registry.records import Model, Version

_LIVE = "name = :name AND current_stage != 'Deleted_Internal'"


@dataclass(frozen=True)
class DatabaseReader:
    registry: Registry

    def model(self) -> Model | None:
        with self._snapshot() as database:
            return self._model(database)

    def holder(self, alias: str) -> Version | None:
        return self._one(
            "SELECT version FROM registered_model_aliases WHERE name = :name AND alias = :alias", alias=alias
        )

    def numbered(self, number: int) -> Version | None:
        return self._one("SELECT :number", number=number)

    def newest(self) -> Version | None:
        return self._one(f"SELECT version FROM model_versions WHERE {_LIVE} ORDER BY version DESC")

    def newest_with(self, tag: str, value: str) -> Version | None:
        return self._one(
            "SELECT version FROM model_version_tags JOIN model_versions USING (name, version) "
            f"WHERE {_LIVE} AND key = :tag AND value = :value ORDER BY version DESC",
            tag=tag,
            value=value,
        )

    def all(self) -> list[Version]:
        with self._snapshot() as database:
            return self._between(database, 0, 2**31)

    def _one(self, query: str, **values: str | int) -> Version | None:
        """The version whose number is the first result of `query`."""
        with self._snapshot() as database:
            found = database.execute(f"{query} LIMIT 1", {"name": self.registry.name, **values}).fetchall()
            return next(iter(self._between(database, found[0][0], found[0][0])), None) if found else None

    def _between(self, database: sqlite3.Connection, first: int, last: int) -> list[Version]:
        model = self._model(database)
        if model is None:
            return []
        among, values = (
            "version BETWEEN :first AND :last",
            {"name": self.registry.name, "first": first, "last": last},
        )
        tags: dict[int, dict[str, str]] = defaultdict(dict)
        for number, key, value in database.execute(
            f"SELECT version, key, value FROM model_version_tags WHERE name = :name AND {among}", values
        ):
            tags[number][key] = value or ""
        rows = database.execute(
            "SELECT version, creation_time, run_id, description FROM model_versions "
            f"WHERE {_LIVE} AND {among} ORDER BY version",
            values,
        )
        return [
            Version(
                number,
                model.aliases_of(number),
                datetime.fromtimestamp(milliseconds / 1000, UTC),
                run or "",
                tags[number],
                description or "",
            )
            for number, milliseconds, run, description in rows
        ]

    def _model(self, database: sqlite3.Connection) -> Model | None:
        def rows(columns: str, table: str) -> list:
            return database.execute(
                f"SELECT {columns} FROM {table} WHERE name = ?", [self.registry.name]
            ).fetchall()

        if not rows("name", "registered_models"):
            return None
        return Model(
            dict(rows("key, value", "registered_model_tags")),
            dict(rows("alias, version", "registered_model_aliases")),
        )

    @contextmanager
    def _snapshot(self) -> Iterator[sqlite3.Connection]:
        """One transaction, so that all queries see the same state."""
        registry = self.registry
        with (
            as_registry_error(f"MLflow cannot open {registry.place}"),
            connect(registry.root / DATABASE, QUICK_SECONDS if registry.is_quick else 60) as database,
        ):
            if not is_ready(registry.root, database):
                Registry(registry.root, registry.name).client  # noqa: B018 (migrates it, or follows a move of the project)
            database.execute("BEGIN")
            yield database
