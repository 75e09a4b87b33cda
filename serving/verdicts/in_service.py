"""What takes effect without a retraining: a new normal, and the undoing of any verdict."""

from dataclasses import replace

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.feedback import taught_alarms, with_levels, without_alarms
from plantwatch.models.monitor import Monitor
from plantwatch.project.inputs.judged_alarms import judged_alarm
from plantwatch.project.inputs.verdict_log import FALSE, NEW_NORMAL, latest, read_verdicts
from plantwatch.project.paths import Project


def with_latest_verdicts(project: Project | None, monitor: Monitor) -> Monitor:
    """`monitor` with the new normals that it lacks, and without what was undone since it was made.

    If that changes nothing, the same object is returned. A damaged file gives a warning, so that scoring goes on.
    """
    try:
        lines = latest(read_verdicts(project.verdicts)) if project else {}
    except (PlantwatchError, OSError) as error:
        warn(f"The latest verdicts are not applied. {error}")
        return monitor
    if project is None or not lines:
        return monitor
    known = taught_alarms(monitor.scorer)
    undone = {id for id in known.keys() & lines if lines[id].verdict != (NEW_NORMAL if known[id] else FALSE)}
    scorer = without_alarms(monitor.scorer, undone)
    for id, line in lines.items():
        if line.verdict == NEW_NORMAL and not known.get(id):
            try:
                scorer = with_levels(scorer, [judged_alarm(project.raw, line)])
            except PlantwatchError as error:
                warn(f"A new normal is not applied. {error}")
    return monitor if taught_alarms(scorer) == known else replace(monitor, scorer=scorer)
