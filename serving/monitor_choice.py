"""Chooses and loads the monitor that a command scores with."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from plantwatch.models.alarms.thresholds import merge_rows_of
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.serialization import FACTS
from plantwatch.models.monitor import Monitor
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings

if TYPE_CHECKING:
    from plantwatch.registry.store import Store


@dataclass(frozen=True)
class LoadedMonitor:
    """A monitor, with its name for messages and its version in the registry, if it has one."""

    monitor: Monitor
    title: str
    version: int | None = None
    notice: str | None = None
    store: "Store | None" = None
    fingerprint: str | None = None
    """As it was registered."""
    merge: int | str | None = None
    """The project's `alarm.merge`, which applies to any of its versions."""


def choose_monitor(
    project: Project | None, wanted: str | None, current: LoadedMonitor | None = None
) -> LoadedMonitor:
    """Load the monitor that `wanted` names: a saved folder, an alias, a version or a detector.

    The default is the monitor in service. If the choice is still `current`, that same object is returned.
    """
    if wanted and ((Path(wanted) / FACTS).is_file() or "/" in wanted):
        return current or LoadedMonitor(Monitor.load(wanted), wanted)
    if project is None:
        raise PlantwatchError(
            f"{Path.cwd()} is not in a plantwatch project. Change to one, or give --model a saved monitor's folder."
        )
    from plantwatch.registry import versions  # MLflow is slow to import
    from plantwatch.registry.store import Store

    if current and current.store:
        store, merge = current.store, current.merge
    else:
        settings = load_settings(project)
        store = Store(project.root, settings.registry.name)
        merge = settings.alarm.merge if "merge" in settings.alarm.model_fields_set else None
    version = versions.find(store, wanted) if wanted else versions.in_service(store)
    if current and current.version == version.number:
        return current
    notice = (
        None if wanted or "champion" in version.aliases else "There is no champion, so the baseline is used."
    )
    monitor = versions.load_monitor(store, version)
    if merge is not None and not monitor.scorer.beat:  # it changes no score, so it needs no new champion
        monitor = replace(
            monitor, alarms=replace(monitor.alarms, merge_rows=merge_rows_of(merge, monitor.scorer.time_step))
        )
    return LoadedMonitor(
        monitor, str(version), version.number, notice, store, version.tags.get("fingerprint"), merge
    )
