"""Looks up the versions of a plant's registered model, and loads their files."""

import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.core.files import hash_files
from plantwatch.registry.connection import Registry
from plantwatch.registry.errors import EmptyRegistry, RegistryError
from plantwatch.registry.index import Index, index_of
from plantwatch.registry.migrations import Record, upgraded
from plantwatch.registry.records import FILES_HASH, LINEAGE, MONITOR, PRUNED, Model, Version

if TYPE_CHECKING:
    from plantwatch.models.monitor import Monitor
    from plantwatch.registry.client_reader import ClientReader

ALIASES = ("champion", "challenger", "previous", "baseline")


def _reader(registry: Registry) -> "Index | ClientReader":
    if index := index_of(registry):
        return index
    from plantwatch.registry.client_reader import ClientReader  # MLflow is slow to import

    return ClientReader(registry)


def _ask(registry: Registry, question: "Callable[[Index | ClientReader], Record | None]") -> Record | None:
    found = question(_reader(registry)) if registry.exists else None
    return upgraded(found) if found else None


def registered_model(registry: Registry) -> Model | None:
    return _ask(registry, lambda reader: reader.model())


def versions(registry: Registry) -> list[Version]:
    """Every version of the model, oldest first. Unlike the other look-ups, this takes longer as they grow."""
    return [upgraded(version) for version in _reader(registry).all()] if registry.exists else []


def holder(registry: Registry, alias: str) -> Version | None:
    return _ask(registry, lambda reader: reader.holder(alias))


def holders(registry: Registry) -> dict[str, Version]:
    """The version that holds each alias."""
    model = registered_model(registry)
    return {alias: find(registry, number) for alias, number in model.aliases.items()} if model else {}


def newest(registry: Registry) -> Version | None:
    return _ask(registry, lambda reader: reader.newest())


def with_fingerprint(registry: Registry, fingerprint: str) -> Version | None:
    return _ask(registry, lambda reader: reader.newest_with("fingerprint", fingerprint))


def find(registry: Registry, wanted: str | int) -> Version:
    """Find a version by alias or number, or the newest version of a detector by the detector's name."""
    wanted = str(wanted).removeprefix("@")
    if found := _ask(registry, lambda reader: _look_up(reader, wanted)):
        return found
    last = newest(registry)
    if last is None:
        raise EmptyRegistry("The registry is empty. Run `dvc repro` to train and register monitors.")
    if wanted in ALIASES:
        problem = f"No version holds the alias '{wanted}'. `plantwatch registry list` shows them all."
    elif wanted.isdigit():
        problem = f"There is no version {wanted}. The newest is {last.number}."
    else:
        names = dict.fromkeys(name for each in versions(registry) for name in (*each.aliases, each.detector))
        problem = f"'{wanted}' is no alias, version or detector in the registry. {suggest(wanted, names)}"
    raise PlantwatchError(problem)


def _look_up(reader: "Index | ClientReader", wanted: str) -> Version | None:
    if re.fullmatch(r"[0-9]{1,9}", wanted):
        return reader.numbered(int(wanted))
    if not re.fullmatch(r"[\w-]{1,250}", wanted, re.ASCII):
        return None
    return reader.holder(wanted) or (None if wanted in ALIASES else reader.newest_with("detector", wanted))


def in_service(registry: Registry) -> Version:
    """The version in service: the champion, or the baseline if there is no champion."""
    return holder(registry, "champion") or holder(registry, "baseline") or find(registry, "champion")


def load_monitor(registry: Registry, version: Version, device: str = "cpu") -> "Monitor":
    """Load a version. Raises `PlantwatchError` only if it was pruned, and `RegistryError` for any other cause."""
    with monitor_files(registry, version) as folder:
        return read_monitor(version, folder, device)


@contextmanager
def monitor_files(registry: Registry, version: Version) -> Iterator[Path]:
    """Download a version's monitor to a temporary folder, and check that it is what was registered."""
    if PRUNED in version.tags:
        raise PlantwatchError(f"The files of {version} were pruned. Only the gate's decision on it is kept.")
    with TemporaryDirectory() as scratch:
        folder = _download(registry, version, MONITOR, scratch)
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


def _download(registry: Registry, version: Version, artifacts: str, scratch: str) -> Path:
    """Copy one of the version's folders to a place within `scratch`."""
    try:
        return Path(registry.files_of(version.run).download_artifacts(artifacts, scratch))
    except RegistryError as error:
        raise _unreadable(version, str(error)) from error


def download_lineage(registry: Registry, version: Version, target: Path) -> None:
    """Copy the version's settings and raw.dvc to `target`.

    A revision was not trained, so it has those of the version that it revises, and its own verdicts.
    """
    trained = version
    while "revision_of" in trained.tags:
        trained = find(registry, trained.tags["revision_of"])
    with TemporaryDirectory() as scratch:
        shutil.copytree(_download(registry, trained, LINEAGE, scratch), target)
    if trained is not version:
        with TemporaryDirectory() as scratch:
            own = _download(registry, version, LINEAGE, scratch)
            shutil.copytree(own, target, ignore=shutil.ignore_patterns("params.yaml"), dirs_exist_ok=True)


def _unreadable(version: Version, cause: str) -> RegistryError:
    return RegistryError(
        f"The files of {version} cannot be read. {cause.rstrip('.')}. If they are lost, restore them from a backup, "
        "or put another version in service with `plantwatch registry approve VERSION`."
    )


def set_tags(registry: Registry, version: Version, tags: Mapping[str, str]) -> None:
    for name, value in tags.items():
        if version.tags.get(name) != value:
            registry.client.set_model_version_tag(registry.name, str(version.number), name, value)
