"""The readings of the alarms that people have called normal, in data/raw/verdict-readings."""

import hashlib
import shutil
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.verdict_log import VERDICTS, normal_verdicts, write_verdicts
from plantwatch.store.verdicts import AlarmReadings

READINGS = "verdict-readings"


def readings_file(folder: Path, alarm_id: str) -> Path:
    """`folder` is the one that holds verdicts.csv."""
    return folder / READINGS / f"{hashlib.sha256(alarm_id.encode()).hexdigest()[:16]}.npz"


def write_readings(folder: Path, alarm_id: str, content: bytes) -> None:
    with replacing(readings_file(folder, alarm_id)) as draft:
        draft.write_bytes(content)


def keep_readings(
    folder: Path, alarm_id: str, sensors: Sequence[str], rows: Ints, readings: Floats, span: tuple[int, int]
) -> None:
    """Write readings that are in no store, such as a backtest's."""
    write_readings(folder, alarm_id, AlarmReadings(tuple(sensors), rows, readings, span).as_bytes())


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


def load_readings(folder: Path, alarm_id: str) -> AlarmReadings:
    file = readings_file(folder, alarm_id)
    try:
        return AlarmReadings.from_bytes(file.read_bytes())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise PlantwatchError(
            f"{file} should hold the readings of alarm {alarm_id}, but cannot be read: {error}. Delete the file to "
            f"have it written again, or run `plantwatch verdict {alarm_id} undo`."
        ) from None
