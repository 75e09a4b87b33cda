"""The alarms that people have called normal, as monitors learn from them."""

from pathlib import Path

import numpy as np

from plantwatch.models.core.arrays import Flags
from plantwatch.models.feedback import AnsweredAlarm
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.project.inputs.verdict_log import load_readings, normal_verdicts
from plantwatch.store.verdicts import NEW_NORMAL, AlarmReadings, VerdictLine


def answered_alarms(folder: Path) -> list[AnsweredAlarm]:
    """Those of `folder`, which is data/raw or the copy that `ingest` makes."""
    return [answered_alarm(line, load_readings(folder, line.alarm)) for line in normal_verdicts(folder)]


def answered_alarm(line: VerdictLine, readings: AlarmReadings) -> AnsweredAlarm:
    rows, (first, last) = readings.rows, readings.span
    step = int(np.diff(rows).min()) if len(rows) > 1 else 1
    ticks, length = (rows - first) // step, (last - first) // step + 1
    is_new_normal = line.verdict == NEW_NORMAL
    return AnsweredAlarm(line.alarm, is_new_normal, readings.sensors, readings.values, ticks, length)


def level_rows(folder: Path, history: History) -> Flags:
    """The normal rows of `history` from which a new level is learnt. No monitor may be tested on them."""
    found = np.zeros(len(history), dtype=bool)
    for line in normal_verdicts(folder):
        if line.verdict == NEW_NORMAL and line.has_times and history.step is not None:
            readings = load_readings(folder, line.alarm)
            alarm, rows = answered_alarm(line, readings), readings.rows
            if len(rows):
                times, sample = history.marks.index.as_unit("ns").asi8, rows[alarm.ticks >= alarm.level_start]
                found |= (times >= sample[0]) & (times <= sample[-1])
    return found & (history.labels != INCIDENT)
