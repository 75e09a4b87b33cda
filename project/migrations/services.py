"""Migrates what `watch`, `collect` and the verdicts kept beside the store, up to release 8979bda."""

import json
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import read_json, replacing
from plantwatch.project.connections import read_connections
from plantwatch.project.inputs.verdict_files import sync_verdicts
from plantwatch.project.inputs.verdict_log import read_verdicts
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.registry.versions import ALIASES
from plantwatch.store.alarms import select_alarms
from plantwatch.store.cursors import named_path_key, save_cursor, save_stream, watcher_key
from plantwatch.store.database import Store
from plantwatch.store.verdicts import (
    VerdictLine,
    add_verdict,
    save_cleared,
    standing_verdicts,
    take_lines,
    verdicts_mark,
)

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
                for change in (
                    "UPDATE alarms SET watcher = :new WHERE watcher = :old",
                    "UPDATE rows SET watcher = :new WHERE watcher = :old",
                    "UPDATE watchers SET key = :new, body = json_set(body, '$.key', :new) WHERE key = :old",
                ):
                    database.execute(change, {"old": old, "new": new})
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


def import_verdicts(project: Project) -> None:
    """Take the verdicts into the store. data/raw/verdicts.csv held them."""
    store = store_of(project, plant="")
    if not store.file.exists():  # as in a clone, whose first use of the verdicts reads their files
        return
    if (cleared := project.operations / "cleared-suspects.txt").exists():
        save_cleared(store, [line for line in cleared.read_bytes().split(b"\n") if line])
        cleared.unlink()
    if not verdicts_mark(store):
        _import_lines(store, read_verdicts(project.verdicts))
    try:
        sync_verdicts(project)
    except PlantwatchError as error:  # the next use of the verdicts does the same work
        warn(str(error))


def _import_lines(store: Store, lines: list[VerdictLine]) -> None:
    """DVC may have deleted lines of verdicts.csv. Their alarms still show those verdicts, so they come back."""
    with store.transaction() as store:
        take_lines(store, lines)
        standing = standing_verdicts(store)
        for alarm in select_alarms(store, "WHERE verdict IS NOT NULL"):
            given, known = datetime.fromtimestamp(alarm.verdict_time or 0, UTC), standing.get(alarm.id)
            if known is None or datetime.fromisoformat(known.line.at).astimezone(UTC) < given:
                about = (alarm.id, str(alarm.verdict), str(alarm.start), str(alarm.last))
                at = given.isoformat(timespec="seconds")
                add_verdict(store, VerdictLine(*about, alarm.verdict_by or "", at, alarm.note))
