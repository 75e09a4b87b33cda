"""The readings of each new normal. They are kept with the verdict, so any monitor can find the new level in them."""

import json
from pathlib import Path

import numpy as np

from plantwatch.models.core.files import replacing
from plantwatch.project.paths import Project
from plantwatch.serving.alarm_log.alarms import LoggedAlarm
from plantwatch.serving.alarm_log.database import AlarmLog
from plantwatch.serving.alarm_log.events import stable_id
from plantwatch.serving.alarm_log.rows import rows_around


def keep_readings(project: Project, log: AlarmLog, alarm: LoggedAlarm) -> None:
    """Copy the alarm's rows, and those around it, out of the alarm log, which thins them out later."""
    rows = rows_around(log, alarm)
    with replacing(_file(project, alarm.id)) as draft, draft.open("wb") as file:
        np.savez_compressed(
            file,
            rows=rows.numbers,
            readings=rows.readings,
            sensors=json.dumps(rows.sensors),
            alarm=[alarm.first_row, alarm.last_row],
        )


def _file(project: Project, alarm_id: str) -> Path:
    return project.operations / "new-normal" / f"{stable_id(alarm_id)}.npz"
