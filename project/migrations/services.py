"""Migrates what `watch` and `collect` kept beside the store, up to release 8979bda."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import read_json, replacing
from plantwatch.project.connections import read_connections
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.registry.versions import ALIASES
from plantwatch.store.cursors import named_path_key, save_cursor, save_stream, watcher_key
from plantwatch.store.database import Store

_LOCKS = {
    ".plantwatch/watch/*.lock": "`watch` or `serve`",
    "operations/connections/*.lock": "`collect`",
    ".plantwatch/retrain.lock": "A retraining",
}
# A watcher that has stopped now makes the plant blind. So only those stay that ran together at the end.
_FORGET_STOPPED = """
    WITH services AS (
        SELECT key, json_extract(body, '$.seen') AS seen FROM watchers
        WHERE NOT json_extract(body, '$.is_once') AND NOT json_extract(body, '$.is_trial')
    )
    DELETE FROM watchers WHERE key IN (SELECT key FROM services WHERE seen < (SELECT max(seen) FROM services) - 60)
"""


def refuse_if_running(project: Project) -> None:
    """A service of an earlier release would go on writing files that nothing reads any more."""
    for pattern, service in _LOCKS.items():
        for file in project.root.glob(pattern):
            try:
                FileLock(file).acquire(blocking=False).lock.release()
            except Timeout:
                raise PlantwatchError(
                    f"{project.root} must be upgraded, but {service} of an earlier release is running there. "
                    "Stop it, and run this command again."
                ) from None


def move_waiting_readings(project: Project) -> None:
    """Readings waited in operations/collected while DVC ran. Such a file supersedes its namesake in data/raw."""
    folder = project.operations / "collected"
    for file in folder.glob("collected-*.csv"):
        with replacing(project.raw / file.name) as draft, shutil.copyfile(file, draft).open("rb") as copy:
            os.fsync(copy.fileno())
        file.unlink()
    shutil.rmtree(folder, ignore_errors=True)


def import_positions(project: Project) -> None:
    """Move each watcher's position and stream from .plantwatch/watch into the store."""
    folder, store = project.state / "watch", store_of(project, plant="")
    positions = sorted(folder.glob("*.json"))
    if positions and not store.query("SELECT 1 FROM cursors"):  # or else only their deletion was cut short
        keys = _new_keys(project, store)
        with store.writing() as database:
            for old, new in keys.items():
                database.execute("UPDATE alarms SET watcher = ? WHERE watcher = ?", (new, old))
                database.execute("UPDATE rows SET watcher = ? WHERE watcher = ?", (new, old))
                database.execute(
                    "UPDATE watchers SET key = ?, body = json_set(body, '$.key', ?) WHERE key = ?",
                    (new, new, old),
                )
            database.execute(_FORGET_STOPPED)
            for file in positions:
                key, stream = keys.get(file.stem, file.stem), file.with_suffix(".stream")
                if cursor := _cursor_in(file):
                    save_cursor(database, store.machine, key, cursor)
                    if stream.exists():
                        save_stream(database, store.machine, key, stream.read_bytes())
    if folder.exists():
        shutil.rmtree(folder)


def _cursor_in(file: Path) -> dict[str, Any] | None:
    try:
        saved = read_json(file)
        later_keys = {"end": saved["last"], "quiet_rows": 0, "outage": {}, "headers": {}}
        cursor = {key: saved[key] for key in ("last", "scored", "start", "peak_score", "parts")}
        return cursor | {key: saved.get(key, default) for key, default in later_keys.items()}
    except (ValueError, KeyError, TypeError):  # as after a power failure
        warn(f"The saved position in {file} is damaged, so all rows of its source are scored again.")
        return None


def _new_keys(project: Project, store: Store) -> dict[str, str]:
    """The watchers of a source `NAME: {path: PATH}` were known by its path, and are now known by its name.

    A key also holds `--model`, which was not stored. Of watchers that had several paths, the last goes on.
    """
    sources, old_keys = read_connections(project).sources, {}
    for key, body in store.query("SELECT key, body FROM watchers ORDER BY json_extract(body, '$.seen')"):
        heartbeat = json.loads(body)
        if isinstance(source := sources.get(heartbeat["source"]), dict) and "path" in source:
            path = (project.root / Path(str(source["path"])).expanduser()).resolve()
            place = path.relative_to(project.root) if path.is_relative_to(project.root) else path
            models = [*ALIASES, *(f"@{alias}" for alias in ALIASES), str(heartbeat["version"])]
            model = next((model for model in models if watcher_key(str(place), model) == key), None)
            if model or not heartbeat["is_trial"]:
                old_keys[watcher_key(named_path_key(heartbeat["source"]), model)] = key
    return {old: new for new, old in old_keys.items()}
