"""Small records by name, as JSON."""

import json
import sqlite3
from typing import Any

from plantwatch.store.database import Store

COPY = "copy"
"""Tells a restored copy from its original, so that each has a queue of its own in a broker. The original has none."""


def read_fact(store: Store, name: str) -> Any:
    """The record `name`, or None if there is none."""
    found = store.query("SELECT body FROM facts WHERE name = ?", (name,))
    return json.loads(found[0]["body"]) if found else None


def save_fact(database: sqlite3.Connection, name: str, value: Any) -> None:
    database.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))
