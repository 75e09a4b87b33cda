"""Makes the collector of a SOURCE, and says where its readings are kept.

| Readings of | Lie in | Retraining |
|---|---|---|
| a connected source | `data/raw` | learns from them |
| a watched file | `operations/watched`, for as long as a warm-up may need them | does not |
| a clock that ran ahead | `operations/set-aside` | does not |

Those of a pipe, and of a `watch` outside a project, last only for the run.
"""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import pandas as pd
from filelock import FileLock

from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import sensor_changes
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.inputs.raw_files import raw_files, read_facts
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.registry.identity import identity_of
from plantwatch.serving.collecting.collector import Collector
from plantwatch.serving.collecting.connection import FILES, Connection
from plantwatch.serving.reading import load_for
from plantwatch.sources.exports.collected import has_collected_form
from plantwatch.sources.live.base import Source
from plantwatch.sources.live.files.source import FileSource
from plantwatch.sources.live.local_files import kept_file, make_room_for
from plantwatch.sources.load import Loaded
from plantwatch.store.database import COPY, read_fact
from plantwatch.store.readings.batch import Sensors
from plantwatch.store.readings.folder import Readings
from plantwatch.store.readings.plant_time import PlantTime

WATCHED, WATCHED_BYTES = "watched", 2**23


def connected_collector(
    project: Project, home: Project, connection: Connection, reader: ProjectReader, model: str | None = None
) -> Collector:
    """The readings are kept in `home`, which is `project` unless they last only for the run."""
    decisions, sensors = reader.decisions or {}, Sensors()
    for name in decisions.get("sensors", ()):  # they count towards the limit
        sensors[name]
    clock, indexes = PlantTime(reader.settings, decisions), kept_file(home.root, "indexes")
    readings = Readings(home.raw, connection.key, sensors, clock, indexes)
    aside = Readings(home.operations / "set-aside", connection.key, sensors, clock, indexes / "set-aside")
    make_room_for(lock := kept_file(home.root, f"{connection.key}.lock"))
    is_project = project.params.exists()
    copy = (read_fact(store_of(project), COPY) or "") if is_project else ""
    role = copy if home == project else f"watch {model}"
    plant = identity_of(project.home) if is_project else project.root
    client = "plantwatch-" + hashlib.sha256(f"{plant} {connection.key} {role}".encode()).hexdigest()[:12]

    def make_source() -> Source:
        return connection.source(reader.settings, client, copy and f"-{copy}")

    on_change = [name for name, reach in decisions.get("held", {}).items() if reach is None]
    return Collector(connection, make_source, readings, aside, FileLock(lock), on_change)


def file_collector(
    home: Project,
    key: str,
    connection: Connection,
    reader: ProjectReader,
    monitor: Callable[[], Monitor],
    headers: dict[str, str],
    interval: float | None,
    turn: Callable[[], AbstractContextManager[None]],
) -> Collector:
    """`key` is the watcher's, since the files are read on its `monitor`'s grid."""

    def load(files: list[Path]) -> Loaded:
        with turn():
            loaded = load_for(current := monitor(), files, reader)
        history = loaded.history
        changes = sensor_changes(current.sensors, history.sensors)
        if lacking := [name for name in current.sensors if name not in history.readings]:
            history = replace(
                history, readings=history.readings.reindex(columns=[*history.sensors, *lacking])
            )
        return replace(loaded, history=history, warnings=(*loaded.warnings, *changes))

    def make_source() -> Source:
        path = Path(connection.url) if connection.kind == FILES else None
        return FileSource(connection.name, path, load, headers, interval)

    folder, clock = home.operations / WATCHED, PlantTime(reader.settings, reader.decisions or {})
    readings = Readings(folder, key, Sensors(), clock, folder / "indexes", WATCHED_BYTES)
    return Collector(connection, make_source, readings, None, None, [])


def end_of_history(project: Project, reader: ProjectReader) -> pd.Timestamp | None:
    """The time of the project's last row, but for those collected since the last training."""
    if read_facts(project):
        index = StoredHistory(project.ingested).outline.marks.index
    elif exports := [
        path for name in raw_files(project) if not has_collected_form(path := project.raw / name)
    ]:
        index = reader.load(exports).history.marks.index
    else:
        return None
    return index[-1] if isinstance(index, pd.DatetimeIndex) else None
