"""Looks up the versions of a plant's registered model, and loads their files."""

import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.core.files import hash_files
from plantwatch.registry.database_reader import DatabaseReader
from plantwatch.registry.errors import EmptyRegistry, RegistryError
from plantwatch.registry.records import Model
from plantwatch.registry.records import Version as Version
from plantwatch.registry.store import Store

if TYPE_CHECKING:
    from plantwatch.models.monitor import Monitor
    from plantwatch.registry.server_reader import ServerReader

ALIASES = ("champion", "challenger", "previous", "baseline")
MODEL, MONITOR, LINEAGE = "model", "model/artifacts/monitor", "lineage"
PRUNED, FILES_HASH = "pruned", "files_hash"


def _reader(store: Store) -> "DatabaseReader | ServerReader":
    if not store.is_shared:
        return DatabaseReader(store)
    from plantwatch.registry.server_reader import ServerReader  # MLflow is slow to import

    return ServerReader(store)


def registered_model(store: Store) -> Model | None:
    return _reader(store).model() if store.exists else None


def versions(store: Store) -> list[Version]:
    """Every version of the model, oldest first. Unlike the other look-ups, this takes longer as they grow."""
    return _reader(store).all() if store.exists else []


def holder(store: Store, alias: str) -> Version | None:
    return _reader(store).holder(alias) if store.exists else None


def holders(store: Store) -> dict[str, Version]:
    """The version that holds each alias."""
    model = registered_model(store)
    return {alias: find(store, number) for alias, number in model.aliases.items()} if model else {}


def newest(store: Store) -> Version | None:
    return _reader(store).newest() if store.exists else None


def with_fingerprint(store: Store, fingerprint: str) -> Version | None:
    return _reader(store).newest_with("fingerprint", fingerprint) if store.exists else None


def find(store: Store, wanted: str | int) -> Version:
    """Find a version by alias or number, or the newest version of a detector by the detector's name."""
    wanted = str(wanted).removeprefix("@")
    if store.exists and (found := _look_up(store, wanted)):
        return found
    last = newest(store)
    if last is None:
        raise EmptyRegistry("The registry is empty. Run `dvc repro` to train and register monitors.")
    if wanted in ALIASES:
        raise PlantwatchError(
            f"No version holds the alias '{wanted}'. `plantwatch registry list` shows them all."
        )
    if wanted.isdigit():
        raise PlantwatchError(f"There is no version {wanted}. The newest is {last.number}.")
    names = dict.fromkeys(
        name for version in versions(store) for name in (*version.aliases, version.detector)
    )
    raise PlantwatchError(
        f"'{wanted}' is no alias, version or detector in the registry. {suggest(wanted, names)}"
    )


def _look_up(store: Store, wanted: str) -> Version | None:
    reader = _reader(store)
    if re.fullmatch(r"[0-9]{1,9}", wanted):
        return reader.numbered(int(wanted))
    if not re.fullmatch(r"[\w-]{1,250}", wanted, re.ASCII):
        return None
    return reader.holder(wanted) or (None if wanted in ALIASES else reader.newest_with("detector", wanted))


def in_service(store: Store) -> Version:
    """The version in service: the champion, or the baseline if there is no champion."""
    return holder(store, "champion") or holder(store, "baseline") or find(store, "champion")


def load_monitor(store: Store, version: Version, device: str = "cpu") -> "Monitor":
    """Load a version. Raises `PlantwatchError` only if it was pruned, and `RegistryError` for any other cause."""
    with monitor_files(store, version) as folder:
        return read_monitor(version, folder, device)


@contextmanager
def monitor_files(store: Store, version: Version) -> Iterator[Path]:
    """Download a version's monitor to a temporary folder, and check that it is what was registered."""
    if PRUNED in version.tags:
        raise PlantwatchError(f"The files of {version} were pruned. Only the gate's decision on it is kept.")
    with TemporaryDirectory() as scratch:
        folder = download(store, version, MONITOR, Path(scratch) / "monitor")
        if FILES_HASH in version.tags and version.tags[FILES_HASH] != monitor_hash(folder):
            raise _unreadable(version, "They differ from those that were registered")
        yield folder


def monitor_hash(folder: Path) -> str:
    from plantwatch.models.core.serialization import FACTS, TENSORS  # imports numpy

    return hash_files(file for file in (folder / FACTS, folder / TENSORS) if file.exists())


def read_monitor(version: Version, folder: Path, device: str = "cpu") -> "Monitor":
    from plantwatch.models.monitor import Monitor  # slow to import, and not needed to list versions

    try:
        return Monitor.load(folder, device)
    except ValueError as error:  # damaged files, a newer format, or a detector that is not installed here
        raise _unreadable(version, str(error).replace(str(folder), "Its folder")) from error


def download(store: Store, version: Version, artifacts: str, target: Path) -> Path:
    """Copy one of the version's folders to `target`."""
    with TemporaryDirectory() as scratch:
        try:
            files = store.files_of(version.run).download_artifacts(artifacts, scratch)
        except RegistryError as error:
            raise _unreadable(version, str(error)) from error
        return shutil.copytree(files, target)


def download_lineage(store: Store, version: Version, target: Path) -> None:
    """Copy the version's settings and raw.dvc to `target`.

    A revision was not trained, so it has those of the version that it revises, and its own verdicts.
    """
    trained = version
    while "revision_of" in trained.tags:
        trained = find(store, trained.tags["revision_of"])
    download(store, trained, LINEAGE, target)
    if trained is not version:
        with TemporaryDirectory() as scratch:
            own = download(store, version, LINEAGE, Path(scratch) / LINEAGE)
            shutil.copytree(own, target, ignore=shutil.ignore_patterns("params.yaml"), dirs_exist_ok=True)


def _unreadable(version: Version, cause: str) -> RegistryError:
    return RegistryError(
        f"The files of {version} cannot be read. {cause.rstrip('.')}. If they are lost, restore them from a backup, "
        "or put another version in service with `plantwatch registry approve VERSION`."
    )


def set_tags(store: Store, version: Version, tags: Mapping[str, str]) -> None:
    for name, value in tags.items():
        if version.tags.get(name) != value:
            store.client.set_model_version_tag(store.name, str(version.number), name, value)
