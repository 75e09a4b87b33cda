"""The alarms that people have called normal, as monitors learn from them."""

from pathlib import Path

import numpy as np

from plantwatch.models.core.arrays import Flags
from plantwatch.models.feedback import JudgedAlarm
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.project.inputs.verdict_log import NEW_NORMAL, VerdictLine
from plantwatch.project.inputs.verdict_readings import load_readings, normal_verdicts


def judged_alarms(folder: Path) -> list[JudgedAlarm]:
    """Those of `folder`, which is data/raw or the copy that `ingest` makes."""
    return [judged_alarm(folder, line) for line in normal_verdicts(folder)]


def judged_alarm(folder: Path, line: VerdictLine) -> JudgedAlarm:
    sensors, rows, readings, (first, last) = load_readings(folder, line.alarm)
    step = int(np.diff(rows).min()) if len(rows) > 1 else 1
    ticks, length = (rows - first) // step, (last - first) // step + 1
    return JudgedAlarm(line.alarm, line.verdict == NEW_NORMAL, sensors, readings, ticks, length)


def level_rows(folder: Path, history: History) -> Flags:
    """The normal rows of `history` from which a new level is learnt. No monitor may be tested on them."""
    found = np.zeros(len(history), dtype=bool)
    for line in normal_verdicts(folder):
        if line.verdict == NEW_NORMAL and line.has_times and history.step is not None:
            alarm, rows = judged_alarm(folder, line), load_readings(folder, line.alarm)[1]
            if len(rows):
                times, sample = history.marks.index.as_unit("ns").asi8, rows[alarm.ticks >= alarm.level_start]
                found |= (times >= sample[0]) & (times <= sample[-1])
    return found & (history.labels != INCIDENT)
