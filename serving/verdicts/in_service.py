"""What takes effect without a retraining: a new normal, and the undoing of any verdict."""

from contextlib import suppress
from dataclasses import replace

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.feedback import taught_alarms, with_levels, without_alarms
from plantwatch.models.monitor import Monitor
from plantwatch.project.inputs.answered_alarms import answered_alarm
from plantwatch.project.inputs.verdict_files import sync_verdicts
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.database import Store
from plantwatch.store.verdicts import (
    FALSE,
    NEW_NORMAL,
    AlarmReadings,
    standing_verdicts,
    stored_readings,
    verdicts_mark,
)


def verdict_stamp(project: Project) -> object:
    """A value that is quick to get, and changes whenever the verdicts may have."""
    mark = file = None
    with suppress(PlantwatchError, OSError):
        mark = verdicts_mark(store_of(project, plant=""))
    with suppress(OSError):
        status = project.verdicts.stat()
        file = status.st_ino, status.st_mtime_ns, status.st_size
    return mark, file


def with_latest_verdicts(project: Project | None, monitor: Monitor) -> Monitor:
    """`monitor` with the new normals that it lacks, and without what was undone since it was made.

    If that changes nothing, the same object is returned. A damaged file gives a warning, so that scoring goes on.
    """
    if project is None:
        return monitor
    try:
        sync_verdicts(project, extend=False)
    except (PlantwatchError, OSError) as error:
        warn(f"The files of the verdicts may be out of step with the store. {error}")
    try:
        return _with_verdicts(store_of(project, plant=""), monitor)
    except (PlantwatchError, OSError) as error:
        warn(f"The latest verdicts are not applied. {error}")
        return monitor


def _with_verdicts(store: Store, monitor: Monitor) -> Monitor:
    lines = {id: each.line for id, each in standing_verdicts(store).items()}
    if not lines:
        return monitor
    known = taught_alarms(monitor.scorer)
    undone = {id for id in known.keys() & lines if lines[id].verdict != (NEW_NORMAL if known[id] else FALSE)}
    scorer = without_alarms(monitor.scorer, undone)
    for id, line in lines.items():
        if line.verdict == NEW_NORMAL and not known.get(id):
            if content := stored_readings(store, id):
                scorer = with_levels(scorer, [answered_alarm(line, AlarmReadings.from_bytes(content))])
            else:
                warn(f"The new normal of alarm {id} is not applied, because its readings are missing.")
    return monitor if taught_alarms(scorer) == known else replace(monitor, scorer=scorer)
