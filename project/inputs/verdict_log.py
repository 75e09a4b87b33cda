"""data/raw/verdicts.csv: each verdict on an alarm, with who gave it and when. An alarm's last line counts.

Beside it, verdict-readings holds the readings of the alarms that people have called normal. Both lie in data/raw so
that they are versioned with the readings, and so that a new verdict makes the pipeline run.
"""

import csv
import hashlib
import io
import shutil
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import astuple, fields, replace
from datetime import datetime
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import content_of, write_bytes
from plantwatch.store.verdicts import FALSE, FAULT, NEW_NORMAL, UNDONE, AlarmReadings, VerdictLine

VERDICTS, READINGS = "verdicts.csv", "verdict-readings"
COLUMNS = [field.name for field in fields(VerdictLine)]


def read_verdicts(file: Path) -> list[VerdictLine]:
    """All lines of the file, oldest first. A file that does not exist has none."""
    if not file.exists():
        return []
    with file.open("rb") as raw, io.TextIOWrapper(raw, "utf-8-sig", newline="") as text:
        start = raw.peek(20)[:20]  # a spreadsheet may have saved it with another separator
        reader = csv.reader(text, delimiter=next((mark for mark in ";\t" if mark.encode() in start), ","))
        try:
            names = [name.strip().lower() for name in next(reader, COLUMNS)]
            if sorted(names) != sorted(COLUMNS):
                raise ValueError(f"the columns should be {','.join(COLUMNS)}")
            return [_parsed(names, cells) for cells in reader if "".join(cells).strip()]
        except (ValueError, csv.Error) as error:
            raise PlantwatchError(
                f"{file}, line {reader.line_num}: {error}. `plantwatch verdict` writes this file. Correct the "
                "line, or delete the file to have it written again. If it is an export of readings, rename it."
            ) from None


def _parsed(names: list[str], cells: list[str]) -> VerdictLine:
    from plantwatch.sources.csv_output import unguard  # imports pandas, which is slow

    if len(cells) != len(COLUMNS):
        raise ValueError(f"there should be {len(COLUMNS)} cells, not {len(cells)}")
    line = VerdictLine(**dict(zip(names, map(unguard, cells), strict=True)))
    line = replace(line, verdict=line.verdict.strip().lower())  # a spreadsheet writes FALSE
    if line.verdict not in (FAULT, FALSE, NEW_NORMAL, UNDONE):
        raise ValueError(f"'{line.verdict}' is no verdict")
    for time in (line.at, line.start, line.end) if line.has_times else (line.at,):
        datetime.fromisoformat(time)
    return line


def verdicts_as_bytes(lines: Iterable[VerdictLine]) -> bytes:
    from plantwatch.sources.csv_output import guard  # imports pandas, which is slow

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *(map(guard, astuple(line)) for line in lines)])
    return text.getvalue().encode()


def write_verdicts(file: Path, lines: Iterable[VerdictLine]) -> None:
    """A file that has these lines already is left alone."""
    if (content := verdicts_as_bytes(lines)) != content_of(file):
        write_bytes(file, content)


def normal_verdicts(folder: Path) -> list[VerdictLine]:
    """The verdicts `false` and `new-normal` that stand in the verdicts.csv of `folder`."""
    latest = {line.alarm: line for line in read_verdicts(folder / VERDICTS)}
    return [line for line in latest.values() if line.says_normal]


def readings_file(folder: Path, alarm_id: str) -> Path:
    """`folder` is the one that holds verdicts.csv."""
    return folder / READINGS / f"{hashlib.sha256(alarm_id.encode()).hexdigest()[:16]}.npz"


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
