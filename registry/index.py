"""A local copy of the records in the project's `mlflow.db`, so that a look-up need not import MLflow.

Each change by plantwatch ends by writing the copy again. So does the first look-up after someone has used MLflow
itself to move an alias, or to add or delete a version. A tag that is edited there shows after the next change.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import Timeout

from plantwatch.models.core.files import replacing, write_text
from plantwatch.registry.connection import QUICK_SECONDS, Registry
from plantwatch.registry.database import stamp_of
from plantwatch.registry.errors import as_registry_error
from plantwatch.registry.records import Model, Version


@dataclass(frozen=True)
class Index:
    """Answers as `ClientReader` does."""

    file: Path

    def model(self) -> Model | None:
        return next((Model(**record) for record in self._records("SELECT record FROM model")), None)

    def holder(self, alias: str) -> Version | None:
        return self._newest("number = (SELECT json_extract(record, ?) FROM model)", f'$.aliases."{alias}"')

    def numbered(self, number: int) -> Version | None:
        return self._newest("number = ?", number)

    def newest(self) -> Version | None:
        return self._newest("true")

    def newest_with(self, tag: str, value: str) -> Version | None:
        return self._newest("json_extract(record, ?) = ?", f"$.tags.{tag}", value)

    def all(self) -> Iterator[Version]:
        return map(Version.from_json, self._records("SELECT record FROM versions ORDER BY number"))

    def _newest(self, condition: str, *values: str | int) -> Version | None:
        query = f"SELECT record FROM versions WHERE {condition} ORDER BY number DESC LIMIT 1"
        return next(map(Version.from_json, self._records(query, *values)), None)

    def _records(self, query: str, *values: str | int) -> list[dict]:
        with (
            as_registry_error(f"{self.file} is only a copy, and can be deleted. It cannot be read"),
            closing(sqlite3.connect(f"{self.file.absolute().as_uri()}?mode=ro", uri=True)) as database,
        ):
            return [json.loads(record) for (record,) in database.execute(query, values)]


def index_of(registry: Registry) -> Index | None:
    """The copy, brought up to date. None if MLflow must be asked, as by the thread that changes the registry."""
    file = _file(registry)
    if registry.is_shared:
        return None
    with suppress(FileNotFoundError):
        if file.with_suffix(".stamp").read_bytes() == _stamp(registry).encode() and file.exists():
            return Index(file)
    if (lock := registry.locked()).is_locked:
        return None
    try:
        with lock.acquire(blocking=False):
            return Index(file) if _write(registry) else None
    except Timeout:  # a change is under way, and shows as a whole when it ends
        return Index(file) if file.exists() else None
    except OSError:  # this user may only read
        return None


@contextmanager
def rewriting_index(registry: Registry) -> Iterator[None]:
    """Surrounds a change, under the registry's lock. If it is killed, the next look-up writes the copy."""
    _file(registry).with_suffix(".stamp").unlink(missing_ok=True)
    try:
        yield
    finally:
        if not registry.is_shared:
            _write(registry)


def _write(registry: Registry) -> bool:
    """Whether it succeeded. If not, look-ups ask MLflow, and so meet any fault of the registry itself."""
    from plantwatch.registry.client_reader import ClientReader  # MLflow is slow to import

    reader, file = ClientReader(registry), _file(registry)
    with suppress(OSError, sqlite3.Error):
        registry.client  # noqa: B018 (creates or upgrades the database)
        stamp, model = _stamp(registry), reader.model()  # in this order, a move meanwhile outdates the stamp
        with replacing(file) as draft, closing(sqlite3.connect(draft)) as database, database:
            database.execute("CREATE TABLE model (record)")
            database.execute("CREATE TABLE versions (number INTEGER PRIMARY KEY, record)")
            if model:
                database.execute("INSERT INTO model VALUES (?)", [json.dumps(asdict(model))])
            rows = ((version.number, json.dumps(version.as_json())) for version in reader.all())
            database.executemany("INSERT INTO versions VALUES (?, ?)", rows)
        write_text(file.with_suffix(".stamp"), stamp)
        return True
    return False


def _stamp(registry: Registry) -> str:
    with as_registry_error(f"MLflow cannot open {registry.place}"):
        return stamp_of(registry.root, registry.name, QUICK_SECONDS if registry.is_quick else 60)


def _file(registry: Registry) -> Path:
    return registry.root / ".plantwatch" / "registry-index" / f"{registry.name}.db"
