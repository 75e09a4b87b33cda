"""The readings of the alarms that people have called normal, in data/raw/verdict-readings.

With them a verdict is complete in itself: it takes effect even if the watched rows never reach data/raw.
"""

import hashlib
import json
import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.verdict_log import VERDICTS, VerdictLine, latest, read_verdicts, write_verdicts

READINGS = "verdict-readings"


def keep_readings(
    folder: Path, alarm_id: str, sensors: Sequence[str], rows: Ints, readings: Floats, span: tuple[int, int]
) -> None:
    """Write an alarm's readings beside the verdicts.csv in `folder`.

    `rows` are times in nanoseconds, or the numbers of rows. `span` is the alarm's first and last row.
    """
    with replacing(readings_file(folder, alarm_id)) as draft, draft.open("wb") as file:
        np.savez_compressed(file, rows=rows, readings=readings, sensors=json.dumps(list(sensors)), alarm=span)


def readings_file(folder: Path, alarm_id: str) -> Path:
    return folder / READINGS / f"{hashlib.sha256(alarm_id.encode()).hexdigest()[:16]}.npz"


def normal_verdicts(folder: Path) -> list[VerdictLine]:
    """The verdicts `false` and `new-normal` that stand in the verdicts.csv of `folder`."""
    return [line for line in latest(read_verdicts(folder / VERDICTS)).values() if line.says_normal]


def copy_verdicts(source: Path, target: Path) -> None:
    """Copy the normal verdicts that stand, with their readings. With none, nothing is written."""
    lines = []
    for line in normal_verdicts(source):
        if (file := readings_file(source, line.alarm)).exists():
            (target / READINGS).mkdir(exist_ok=True)
            shutil.copyfile(file, readings_file(target, line.alarm))
            lines.append(line)
        else:
            warn(f"The verdict on alarm {line.alarm} is not used, because its readings, {file}, are missing.")
    if lines:
        write_verdicts(target / VERDICTS, lines)


def load_readings(folder: Path, alarm_id: str) -> tuple[tuple[str, ...], Ints, Floats, tuple[int, int]]:
    """Read what `keep_readings` wrote."""
    file = readings_file(folder, alarm_id)
    try:
        with np.load(file, allow_pickle=False) as saved:
            first, last = saved["alarm"].tolist()
            return tuple(json.loads(str(saved["sensors"]))), saved["rows"], saved["readings"], (first, last)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise PlantwatchError(
            f"{file} should hold the readings of alarm {alarm_id}, but cannot be read: {error}. Restore the file, "
            f"or run `plantwatch verdict {alarm_id} undo`."
        ) from None
