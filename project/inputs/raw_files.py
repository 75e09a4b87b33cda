"""The files in data/raw, and the facts about them that `ingest` stores beside the readings."""

import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import chdir, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.project.artifacts.parquet import write_history
from plantwatch.project.inputs.archive import Archive
from plantwatch.project.paths import Project
from plantwatch.sources.load import Loaded, find_files, load
from plantwatch.sources.settings import IngestSettings

FACTS = "ingest.json"


def load_raw(project: Project, settings: IngestSettings, incidents: Path | None = None) -> Loaded:
    """Read all of data/raw. Labels come from `incidents`, or by default from the project's incident log."""
    if incidents is None and project.incidents.exists():
        incidents = shortest(project.incidents)
    return load(raw_paths(project), settings, incidents)


@contextmanager
def unpacked(project: Project, name: str, only: Collection[str] | None = None) -> Iterator[Project]:
    """Yield a project whose data/raw holds the snapshot, or `only` these files of it.

    It is the working folder meanwhile, so that messages name the files as data/raw/NAME.
    """
    archive, view = Archive(project.archive), Project(project.state.resolve() / f".raw.{os.getpid()}.part")
    files = {path: file for path, file in archive.listing(name).items() if only is None or path in only}
    shutil.rmtree(view.root, ignore_errors=True)
    try:
        view.raw.mkdir(parents=True)
        archive.unpack(files, view.raw)
        with chdir(view.root):
            yield view
    finally:
        shutil.rmtree(view.root, ignore_errors=True)


def raw_paths(project: Project) -> list[Path]:
    """The data files in data/raw. Fails if there are none."""
    files = raw_files(project)
    if not files:
        raise PlantwatchError(f"{project.raw} holds no data. Copy the plant's exports there.")
    return [shortest(project.raw / name) for name in files]


def raw_files(project: Project) -> dict[str, int]:
    """The size of each data file, by its path within data/raw."""
    try:
        files = {str(file.relative_to(project.raw)): file for file in find_files([project.raw])}
    except PlantwatchError:
        return {}
    return {name: file.stat().st_size for name, file in files.items()}


def new_files(project: Project) -> list[str]:
    """The data files that the last `ingest` did not read, or whose size has changed since."""
    read = (read_facts(project) or {}).get("sizes", {})
    return [name for name, size in raw_files(project).items() if read.get(name) != size]


def shortest(path: Path) -> Path:
    """`path` relative to the working folder if possible, so that messages hold no absolute path."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def write_ingested(folder: Path, loaded: Loaded, sizes: dict[str, int]) -> None:
    write_history(folder, loaded.history)
    write_json(folder / FACTS, facts_of(loaded) | {"sizes": sizes})


def facts_of(loaded: Loaded) -> dict[str, Any]:
    """The reader's decisions, notes and warnings, and a summary of each file, as JSON values."""
    files = [asdict(file) for file in loaded.files]
    return {"decisions": loaded.decisions, "notes": loaded.notes, "warnings": loaded.warnings, "files": files}


def read_facts(project: Project) -> dict[str, Any] | None:
    """The facts that the last `ingest` stored, or None if there was none."""
    file = project.ingested / FACTS
    return read_json(file) if file.exists() else None


def summarise(history: History) -> str:
    """A phrase that gives the size and the time range of a history."""
    if history.beat:
        abnormal = int((history.labels[history.scored_rows] == INCIDENT).sum())
        records = counted(history.marks["record"].nunique(), "record")
        beats = counted(len(history) // history.beat, "beat")
        return f"{beats} from {records}, {abnormal:,} of them abnormal"
    index, incidents = history.readings.index, episodes(history.labels == INCIDENT, history.recording)
    times = f", every {format_duration(history.step)} from {index[0]} to {index[-1]}" if history.step else ""
    return (
        f"{counted(len(history), 'row')} of {counted(len(history.sensors), 'sensor')}{times}, in "
        f"{counted(int(history.recording[-1]) + 1, 'recording')} with {counted(len(incidents), 'incident')}"
    )
