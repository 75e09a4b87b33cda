"""Small records by name, as JSON."""

import json
from typing import Any

from plantwatch.store.database import Store

COPY = "copy"
"""Tells a restored copy from its original, so that each has a queue of its own in a broker. The original has none."""


def read_fact(store: Store, name: str) -> Any:
    """The record `name`, or None if there is none."""
    return json.loads(store.value("SELECT body FROM facts WHERE name = ?", (name,)) or "null")


def save_fact(store: Store, name: str, value: Any) -> None:
    store.write("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))
