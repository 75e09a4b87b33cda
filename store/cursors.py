"""How far each watcher has got, and the state of its monitor's stream. Both are saved with what they led to."""

import hashlib
import json
import sqlite3
from typing import Any

from plantwatch.store.database import Store


def watcher_key(source: str, model: str | None) -> str:
    """Names one source's key, watched with one `--model`, in the store."""
    return hashlib.sha256(f"{source} {model}".encode()).hexdigest()[:16]


def named_path_key(name: str) -> str:
    """The key of a source that connections.yaml gives as `NAME: {path: PATH}`. It outlasts a change of the path."""
    return f"path named {name}"


def read_cursor(store: Store, watcher: str) -> dict[str, Any] | None:
    body = store.value("SELECT body FROM cursors WHERE machine = ? AND watcher = ?", (store.machine, watcher))
    return json.loads(body) if body else None


def save_cursor(database: sqlite3.Connection, machine: str, watcher: str, cursor: dict[str, Any]) -> None:
    database.execute("REPLACE INTO cursors VALUES (?, ?, ?)", (machine, watcher, json.dumps(cursor)))


def read_stream(store: Store, watcher: str) -> bytes | None:
    select = "SELECT state FROM streams WHERE machine = ? AND watcher = ?"
    return store.value(select, (store.machine, watcher))


def save_stream(database: sqlite3.Connection, machine: str, watcher: str, state: bytes) -> None:
    database.execute("REPLACE INTO streams VALUES (?, ?, ?)", (machine, watcher, state))
