"""Chooses and loads the monitor that a command scores with."""

from dataclasses import dataclass, replace
from pathlib import Path

from plantwatch.models.alarms.thresholds import merge_rows_of
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.serialization import FACTS
from plantwatch.models.monitor import Monitor
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.registry.connection import Registry
from plantwatch.registry.errors import EmptyRegistry, RegistryError
from plantwatch.registry.identity import check_owner
from plantwatch.registry.local_copies import load_and_keep, load_in_service, stand_in
from plantwatch.registry.records import Version
from plantwatch.registry.versions import ALIASES, find, in_service


@dataclass(frozen=True)
class LoadedMonitor:
    """A monitor, with its name for messages and its version in the registry, if it has one."""

    monitor: Monitor
    title: str
    version: int | None = None
    notice: str | None = None
    registry: Registry | None = None
    fingerprint: str | None = None
    """As it was registered."""
    merge: int | str = "none"
    """The project's `alarm.merge`, which applies to any of its versions."""
    registry_problem: str | None = None
    """Why the local copy is used. The registry may name a newer version."""


def choose_monitor(
    project: Project | None, wanted: str | None, current: LoadedMonitor | None = None
) -> LoadedMonitor:
    """Load the monitor that `wanted` names: a saved folder, an alias, a version or a detector.

    The default is the monitor in service. While the registry is away, its local copy is used. With `current`, a
    registry that is away raises an error within seconds, and a choice that is unchanged keeps the same `monitor`.
    """
    if wanted and ((Path(wanted) / FACTS).is_file() or "/" in wanted):
        return current or LoadedMonitor(Monitor.load(wanted), wanted)
    if project is None:
        raise PlantwatchError(
            f"{Path.cwd()} is not in a plantwatch project. Change to one, or give --model a saved monitor's folder."
        )
    wanted = wanted.removeprefix("@") if wanted else None
    if current and current.registry:
        return _from_registry(current.registry, wanted, current.merge, current)
    settings = load_settings(project)
    registry = Registry(project.root, settings.registry.name, is_quick=True)
    merge = settings.alarm.merge
    try:
        return _from_registry(registry, wanted, merge)
    except (RegistryError, EmptyRegistry) as error:
        problem = str(error) if registry.exists else f"{registry.place} is missing."
    if copy := stand_in(registry, wanted):
        return replace(_loaded(registry, wanted, merge, *copy), registry_problem=problem)
    # With nothing to fall back on, MLflow's retries are worth the wait.
    return replace(_from_registry(replace(registry, is_quick=False), wanted, merge), registry=registry)


def _from_registry(
    registry: Registry, wanted: str | None, merge: int | str, current: LoadedMonitor | None = None
) -> LoadedMonitor:
    version = find(registry, wanted) if wanted else in_service(registry)
    fingerprint = version.tags.get("fingerprint")
    if current and (current.version, current.fingerprint) == (version.number, fingerprint):
        return replace(current, registry_problem=None) if current.registry_problem else current
    check_owner(registry)
    if wanted:
        monitor = load_and_keep(registry, version, wanted if wanted in ALIASES else None)
    else:
        monitor = load_in_service(registry, version)
    return _loaded(registry, wanted, merge, version, monitor)


def _loaded(
    registry: Registry, wanted: str | None, merge: int | str, version: Version, monitor: Monitor
) -> LoadedMonitor:
    is_fallback = not wanted and "champion" not in version.aliases
    notice = "There is no champion, so the baseline is used." if is_fallback else None
    if not monitor.scorer.beat:  # it changes no score, so it needs no new champion
        alarms = replace(monitor.alarms, merge_rows=merge_rows_of(merge, monitor.scorer.time_step))
        monitor = replace(monitor, alarms=alarms)
    fingerprint = version.tags.get("fingerprint")
    return LoadedMonitor(monitor, str(version), version.number, notice, registry, fingerprint, merge)
