"""Writes a backup. The services may keep running, and readings may keep arriving.

The backup's moment is that at which the store is copied, in one transaction: its cursors, alarms, verdicts and
outbox agree. The readings are copied after that, and their files only grow or are replaced whole. So the copy has
every row up to its cursors, and a restored `watch` scores the later ones again.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, listed, warn
from plantwatch.models.core.files import content_of, replacing
from plantwatch.project.backup import contents
from plantwatch.project.backup.archive import Writer, read_manifest
from plantwatch.project.inputs.verdict_files import verdict_lock
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import plant_name
from plantwatch.registry.connection import Registry
from plantwatch.registry.database import copy_database
from plantwatch.registry.identity import identity_of


@contextmanager
def taking_turns(project: Project, waiting: str) -> Iterator[None]:
    """Keep backups and retrainings apart. The later one logs `waiting`, and waits."""
    lock = FileLock(project.state / "backup.lock")
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        log.info(waiting)
        held = lock.acquire()
    with held:
        yield


def back_up(project: Project, target: Path) -> Path:
    """Write a backup to the file `target`, or under a dated name into the folder `target`. Returns the file."""
    registry, now = Registry(project.root, plant_name(project)), datetime.now().astimezone()
    identity = identity_of(project.root)
    file = target / f"{registry.name}-{identity}-{now:%Y%m%d-%H%M%S}.zip" if target.is_dir() else target
    _check_target(project, file, identity)
    strays = [name for name in contents.not_ours(project) if (project.root / name) != file.resolve()]
    with (
        taking_turns(project, "Waiting for the retraining or the backup that is under way."),
        replacing(file) as draft,
        open(draft, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as output,
    ):
        with _while_no_stage_ends(project), ZipFile(output, "w", ZIP_DEFLATED) as archive:
            writer = Writer(archive)
            with verdict_lock(project):
                _add(project, writer, contents.STORE)
            with registry.locked():  # so that no version is pruned meanwhile
                _add(project, writer, contents.REGISTRY)
            keys = _add(project, writer, contents.WORKSPACE)
            made, has_registry = now.isoformat(timespec="seconds"), not registry.is_shared
            writer.finish(plant=registry.name, identity=identity, made=made, has_registry=has_registry)
        output.flush()
        os.fsync(output.fileno())
    _tell(project, registry, keys, strays)
    return file


def _check_target(project: Project, file: Path, identity: str) -> None:
    if not file.parent.is_dir():
        raise PlantwatchError(f"There is no folder {file.parent}. Make it, or mount its disk.")
    for name in contents.EVERYTHING:
        if file.resolve().is_relative_to((project.root / name).resolve()):
            raise PlantwatchError(f"{name} is itself backed up. Name a place outside the project.")
    if file.exists():
        with suppress(PlantwatchError):
            if file.is_file() and read_manifest(file).identity == identity:
                return
        raise PlantwatchError(f"{file} exists, and is no backup of this plant. Name another file.")


@contextmanager
def _while_no_stage_ends(project: Project) -> Iterator[None]:
    """A `dvc repro` by hand takes no turn, and could leave the backup with the outputs of two runs."""
    before = content_of(lock := project.root / "dvc.lock")
    yield
    if content_of(lock) != before:
        raise BlockingIOError("The pipeline ran during the backup, so none was written. Run it again.")


def _add(project: Project, writer: Writer, names: tuple[str, ...]) -> list[str]:
    """Returns the private keys, which are left out."""
    keys = []
    for path, file in contents.files_in(project, names):
        with suppress(FileNotFoundError):  # it was pruned or withdrawn just now
            if contents.is_private_key(path, file):
                keys.append(path)
            elif file.suffix == ".db" and not path.startswith("data/"):
                _add_database(project, writer, path, file)
            else:
                writer.add(path, file)
    return keys


def _add_database(project: Project, writer: Writer, path: str, file: Path) -> None:
    with TemporaryDirectory(dir=project.state) as scratch:
        copy = Path(scratch) / file.name
        try:
            copy_database(file, copy)
            with closing(sqlite3.connect(copy)) as target:
                (found,) = target.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.DatabaseError as error:
            found = str(error)
        if found != "ok":
            raise OSError(f"{path} cannot be copied, so no backup was written: {found}.")
        writer.add(path, copy)


def _tell(project: Project, registry: Registry, keys: list[str], strays: list[str]) -> None:
    if registry.is_shared:
        warn(f"The registry is not in the backup, since it is on {registry.place}. Back that up too.")
    if places := list(contents.possible_secrets(project)):
        warn(
            f"The backup may hold secrets, from {listed(places, 20)}. Keep it private, or move them to "
            "environment variables."
        )
    if keys:
        log.info(f"Private keys are left out: {listed(keys)}. A restored project makes new ones.")
    if strays:
        log.info(f"Not in the backup: {listed(strays, 20)}.")
    if (project.root / ".git").is_dir():
        log.info("The backup has Git's history, and so any secret that was ever committed.")
