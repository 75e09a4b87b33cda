"""Opens the store, and holds its tables. Small records, the facts, are kept by name as JSON."""

import errno
import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError

BUSY_SECONDS = 30

MIGRATIONS = (
    """
    CREATE TABLE events (
        number INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, id TEXT NOT NULL, logged REAL NOT NULL,
        body TEXT NOT NULL, UNIQUE (id, kind)
    );
    CREATE TABLE alarms (
        id TEXT PRIMARY KEY, watcher TEXT NOT NULL, start NOT NULL, last NOT NULL, first_row INTEGER NOT NULL,
        last_row INTEGER NOT NULL, peak_score REAL NOT NULL, threshold REAL NOT NULL, sensors TEXT NOT NULL,
        shares TEXT NOT NULL, version INTEGER, detector TEXT NOT NULL, opened REAL NOT NULL, closed REAL,
        acknowledged REAL, acknowledged_by TEXT, shelved_until REAL, shelved_by TEXT,
        verdict TEXT, verdict_time REAL, verdict_by TEXT, note TEXT NOT NULL DEFAULT ''
    );
    CREATE INDEX alarms_by_time ON alarms (first_row);
    CREATE INDEX open_alarms ON alarms (watcher) WHERE closed IS NULL;
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, sensors TEXT NOT NULL UNIQUE);
    CREATE TABLE rows (
        watcher TEXT NOT NULL, row INTEGER NOT NULL, is_kept INTEGER NOT NULL, time NOT NULL, score REAL,
        threshold REAL NOT NULL, alarm INTEGER NOT NULL, state TEXT NOT NULL, layout INTEGER NOT NULL,
        readings BLOB NOT NULL, expected BLOB NOT NULL, PRIMARY KEY (watcher, row)
    );
    CREATE INDEX passing_rows ON rows (watcher, row) WHERE NOT is_kept;
    CREATE TABLE watchers (key TEXT PRIMARY KEY, body TEXT NOT NULL);
    """,
    "CREATE TABLE destinations (key TEXT PRIMARY KEY, body TEXT NOT NULL)",
    "CREATE INDEX alarms_by_answer ON alarms (acknowledged, verdict)",
    """
    ALTER TABLE events RENAME TO unkeyed_events;
    CREATE TABLE events (
        number INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, id TEXT NOT NULL, logged REAL NOT NULL,
        body TEXT NOT NULL, machine TEXT NOT NULL DEFAULT '', UNIQUE (id, kind, machine)
    );
    INSERT INTO events SELECT *, '' FROM unkeyed_events;
    DROP TABLE unkeyed_events;
    ALTER TABLE alarms RENAME TO unkeyed_alarms;
    CREATE TABLE alarms (
        id TEXT NOT NULL, watcher TEXT NOT NULL, start NOT NULL, last NOT NULL, first_row INTEGER NOT NULL,
        last_row INTEGER NOT NULL, peak_score REAL NOT NULL, threshold REAL NOT NULL, sensors TEXT NOT NULL,
        shares TEXT NOT NULL, version INTEGER, detector TEXT NOT NULL, opened REAL NOT NULL, closed REAL,
        acknowledged REAL, acknowledged_by TEXT, shelved_until REAL, shelved_by TEXT,
        verdict TEXT, verdict_time REAL, verdict_by TEXT, note TEXT NOT NULL DEFAULT '',
        machine TEXT NOT NULL DEFAULT '', PRIMARY KEY (machine, id)
    );
    INSERT INTO alarms SELECT *, '' FROM unkeyed_alarms;
    DROP TABLE unkeyed_alarms;
    CREATE INDEX alarms_by_time ON alarms (machine, first_row);
    CREATE INDEX open_alarms ON alarms (machine, closed, watcher) WHERE closed IS NULL;
    CREATE INDEX alarms_by_answer ON alarms (machine, acknowledged, verdict);
    ALTER TABLE destinations RENAME TO unkeyed_destinations;
    CREATE TABLE destinations (
        key TEXT NOT NULL, body TEXT NOT NULL, machine TEXT NOT NULL DEFAULT '', PRIMARY KEY (machine, key)
    );
    INSERT INTO destinations SELECT *, '' FROM unkeyed_destinations;
    DROP TABLE unkeyed_destinations;
    ALTER TABLE rows RENAME TO unkeyed_rows;
    CREATE TABLE rows (
        watcher TEXT NOT NULL, row INTEGER NOT NULL, is_kept INTEGER NOT NULL, time NOT NULL, score REAL,
        threshold REAL NOT NULL, alarm INTEGER NOT NULL, state TEXT NOT NULL, layout INTEGER NOT NULL,
        readings BLOB NOT NULL, expected BLOB NOT NULL, machine TEXT NOT NULL DEFAULT '',
        PRIMARY KEY (machine, watcher, row)
    );
    INSERT INTO rows SELECT *, '' FROM unkeyed_rows;
    DROP TABLE unkeyed_rows;
    CREATE INDEX passing_rows ON rows (machine, watcher, row) WHERE NOT is_kept;
    ALTER TABLE watchers RENAME TO unkeyed_watchers;
    CREATE TABLE watchers (
        key TEXT NOT NULL, body TEXT NOT NULL, machine TEXT NOT NULL DEFAULT '', PRIMARY KEY (machine, key)
    );
    INSERT INTO watchers SELECT *, '' FROM unkeyed_watchers;
    DROP TABLE unkeyed_watchers;
    CREATE TABLE cursors (
        machine TEXT NOT NULL, watcher TEXT NOT NULL, body TEXT NOT NULL, PRIMARY KEY (machine, watcher)
    );
    CREATE TABLE streams (
        machine TEXT NOT NULL, watcher TEXT NOT NULL, state BLOB NOT NULL, PRIMARY KEY (machine, watcher)
    );
    CREATE TABLE facts (name TEXT PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE verdicts (
        number INTEGER PRIMARY KEY, machine TEXT NOT NULL, place INTEGER NOT NULL, line TEXT NOT NULL,
        incident TEXT NOT NULL, follows_all INTEGER NOT NULL, is_current INTEGER NOT NULL
    );
    CREATE INDEX verdicts_by_place ON verdicts (machine, place);
    CREATE TABLE verdict_readings (
        machine TEXT NOT NULL, alarm TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (machine, alarm)
    );
    CREATE TABLE cleared_suspects (machine TEXT NOT NULL, line BLOB NOT NULL, UNIQUE (machine, line))
    """,
)
"""Each script takes the store from one format to the next. Never change one that has been released."""
COPY = "copy"
"""Tells a restored copy from its original, so that each has a queue of its own in a broker. The original has none."""


@dataclass(frozen=True)
class Store:
    """One plant's database. Each use opens a connection of its own, so any thread may use it."""

    file: Path
    plant: str
    """The plant's `registry.name`."""
    machine: str = ""
    """The machine whose records are read and written. A project without machines has one, with no name."""
    _held: sqlite3.Connection | None = field(default=None, compare=False, repr=False)

    def query(self, sql: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> list[sqlite3.Row]:
        """The rows of a SELECT. A store that does not exist yet has none."""
        if self._held:
            return self._held.execute(sql, values).fetchall()
        if not self.file.exists():
            return []
        try:
            with self._connected() as database:
                return database.execute(sql, values).fetchall()
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
        # A full disk has no room for the index that SQLite's users share. One that is alone keeps it in memory.
        with FileLock(self.file.with_suffix(".alone")), self._connected("EXCLUSIVE") as database:
            return database.execute(sql, values).fetchall()

    def value(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """The first cell of a SELECT, or None."""
        return next((row[0] for row in self.query(sql, values)), None)

    def write(self, sql: str, values: Sequence[Any] = ()) -> None:
        with self.writing() as database:
            database.execute(sql, values)

    @contextmanager
    def reading(self) -> Iterator[Self]:
        """The store with one connection for all queries, which is quicker. Only this thread may use it."""
        with ExitStack() as stack:
            held = None
            with suppress(OSError):  # each query then connects by itself, and says what is wrong
                held = stack.enter_context(self._connected()) if self.file.exists() else None
            yield replace(self, _held=held)

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, for which other writers wait. Raises `OSError` if the store cannot be written."""
        if self._held and self._held.in_transaction:
            yield self._held
            return
        with self._connected() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")

    @contextmanager
    def transaction(self) -> Iterator[Self]:
        """The store with one transaction, which all its reads and writes join. Only this thread may use it."""
        with self.writing() as database:
            yield replace(self, _held=database)

    @contextmanager
    def _connected(self, locking: str = "NORMAL") -> Iterator[sqlite3.Connection]:
        ignore = self.file.with_name(".gitignore")
        if not ignore.exists():
            self.file.parent.mkdir(exist_ok=True)
            ignore.write_text("*\n")
        try:
            with closing(sqlite3.connect(self.file, timeout=BUSY_SECONDS, isolation_level=None)) as database:
                database.row_factory = sqlite3.Row
                database.execute(f"PRAGMA locking_mode = {locking}")
                if _format_of(database) != len(MIGRATIONS):
                    self._migrate(database)
                yield database
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE):
                raise OSError(errno.ENOSPC, "the disk is full", str(self.file)) from error
            raise OSError(errno.EIO, str(error), str(self.file)) from error

    def _migrate(self, database: sqlite3.Connection) -> None:
        with FileLock(self.file.with_suffix(".lock")):
            found = _format_of(database)
            if found > len(MIGRATIONS):
                raise PlantwatchError(f"{self.file} was written by a newer plantwatch. Upgrade to read it.")
            database.execute("PRAGMA journal_mode = WAL")  # readers then never wait for a writer
            for number, script in enumerate(MIGRATIONS[found:], found + 1):
                database.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT;")


def _format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def read_fact(store: Store, name: str) -> Any:
    """The record `name`, or None if there is none."""
    return json.loads(store.value("SELECT body FROM facts WHERE name = ?", (name,)) or "null")


def save_fact(store: Store, name: str, value: Any) -> None:
    store.write("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))
