"""Chooses and loads the monitor that a command scores with."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.serialization import FACTS
from plantwatch.models.monitor import Monitor
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings

if TYPE_CHECKING:
    from plantwatch.registry.store import Store


@dataclass(frozen=True)
class LoadedMonitor:
    monitor: Monitor
    title: str
    version: int | None = None
    notice: str | None = None
    store: "Store | None" = None


def choose_monitor(
    project: Project | None, wanted: str | None, unless: LoadedMonitor | None = None
) -> LoadedMonitor:
    """By a saved monitor's folder, an alias, a version or a detector; by default, the one in service.

    Returns `unless` itself if that is still the one.
    """
    if wanted and ((Path(wanted) / FACTS).is_file() or "/" in wanted):
        return unless or LoadedMonitor(Monitor.load(wanted), wanted)
    if project is None:
        raise PlantwatchError(
            f"{Path.cwd()} is not in a plantwatch project. Change to one, or give --model a saved monitor's folder."
        )
    from plantwatch.registry import versions  # MLflow is slow to import
    from plantwatch.registry.store import Store

    store = (unless and unless.store) or Store(project.root, load_settings(project).registry.name)
    version = versions.find(store, wanted) if wanted else versions.in_service(store)
    if unless and unless.version == version.number:
        return unless
    notice = (
        None if wanted or "champion" in version.aliases else "There is no champion, so the baseline is used."
    )
    return LoadedMonitor(versions.load_monitor(store, version), str(version), version.number, notice, store)
