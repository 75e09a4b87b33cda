"""Checked copies of the monitors that hold an alias. With them, scoring goes on while the registry is away."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import read_json, replacing, write_json
from plantwatch.registry.connection import Registry
from plantwatch.registry.migrations import upgraded
from plantwatch.registry.records import Version
from plantwatch.registry.versions import ALIASES, in_service, monitor_files, monitor_hash, read_monitor

if TYPE_CHECKING:
    from plantwatch.models.monitor import Monitor

RECORD = "version.json"


def load_and_keep(registry: Registry, version: Version, alias: str | None) -> "Monitor":
    """Load `version`, from the copy for `alias` if it is there. Otherwise download it, and make it that copy."""
    copy = load_copy(registry, alias) if alias else None
    # Another registry uses the same numbers.
    if copy and (copy[0].number, copy[0].run) == (version.number, version.run):
        return copy[1]
    with monitor_files(registry, version) as folder:
        monitor = read_monitor(version, folder)
        if alias:
            try:
                record = {"model": registry.name, "hash": monitor_hash(folder), "version": version.as_json()}
                with registry.locked("copies"), replacing(_folder(registry, alias)) as draft:
                    shutil.copytree(folder, draft)
                    write_json(draft / RECORD, record)
            except OSError as error:
                warn(f"No local copy of {version} could be kept: {error}")
    return monitor


def load_in_service(registry: Registry, version: Version) -> "Monitor":
    """`load_and_keep` for the version in service. Without a champion, an earlier champion's copy is dropped."""
    if "champion" in version.aliases:
        return load_and_keep(registry, version, "champion")
    monitor = load_and_keep(registry, version, "baseline")
    with suppress(OSError), registry.locked("copies"):
        shutil.rmtree(_folder(registry, "champion"))
    return monitor


def refresh_copy(registry: Registry) -> None:
    """Bring the copy of the monitor in service up to date. A failure is only a warning: the aliases have moved."""
    try:
        load_in_service(registry, in_service(registry))
    except (OSError, PlantwatchError) as error:
        warn(f"The local copy of the monitor in service is not up to date. {error}")


def load_copy(registry: Registry, alias: str) -> "tuple[Version, Monitor] | None":
    """The version that held `alias` when it was last seen. None if there is no copy, or if it is damaged."""
    folder = _folder(registry, alias)
    if not folder.exists():
        return None
    with suppress(OSError, ValueError, LookupError, TypeError), registry.locked("copies"):
        record = read_json(folder / RECORD)
        if (record["model"], record["hash"]) == (registry.name, monitor_hash(folder)):
            version = upgraded(Version.from_json(record["version"]))
            return version, read_monitor(version, folder)
    return None


def stand_in(registry: Registry, wanted: str | None) -> "tuple[Version, Monitor] | None":
    """The copy that stands for `wanted`: an alias, a number, or None for the monitor in service."""
    if wanted is None:
        # A champion's damaged copy is no reason to score with the baseline.
        wanted = "champion" if _folder(registry, "champion").exists() else "baseline"
    if wanted in ALIASES:
        return load_copy(registry, wanted)
    copies = (load_copy(registry, alias) for alias in ALIASES if wanted.isdigit())
    return next((copy for copy in copies if copy and str(copy[0].number) == wanted), None)


def _folder(registry: Registry, alias: str) -> Path:
    return registry.root / ".plantwatch" / "monitors" / alias
