"""data/raw/verdicts.csv: each verdict on an alarm, with who gave it and when. An alarm's last line counts.

It lies in data/raw so that it is versioned with the readings, and so that a new verdict makes the pipeline run.
"""

import csv
import io
from collections.abc import Iterable
from dataclasses import astuple, fields
from datetime import datetime
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import replacing
from plantwatch.store.verdicts import FALSE, FAULT, NEW_NORMAL, UNDONE, VerdictLine

VERDICTS = "verdicts.csv"
COLUMNS = [field.name for field in fields(VerdictLine)]


def read_verdicts(file: Path) -> list[VerdictLine]:
    """All lines of the file, oldest first. A file that does not exist has none."""
    if not file.exists():
        return []
    with file.open(encoding="utf-8-sig", newline="") as text:
        reader = csv.reader(text)
        try:
            if next(reader, COLUMNS) != COLUMNS:
                raise ValueError(f"the columns should be {','.join(COLUMNS)}")
            return [_parsed(cells) for cells in reader if any(cells)]
        except (ValueError, csv.Error) as error:
            raise PlantwatchError(
                f"{file}, line {reader.line_num}: {error}. `plantwatch verdict` writes this file. Correct the "
                "line, or delete the file to have it written again. If it is an export of readings, rename it."
            ) from None


def _parsed(cells: list[str]) -> VerdictLine:
    from plantwatch.sources.csv_output import unguard  # imports pandas, which is slow

    if len(cells) != len(COLUMNS):
        raise ValueError(f"there should be {len(COLUMNS)} cells, not {len(cells)}")
    line = VerdictLine(*map(unguard, cells))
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
    content = verdicts_as_bytes(lines)
    if not file.exists() or file.read_bytes() != content:
        with replacing(file) as draft:
            draft.write_bytes(content)


def normal_verdicts(folder: Path) -> list[VerdictLine]:
    """The verdicts `false` and `new-normal` that stand in the verdicts.csv of `folder`."""
    latest = {line.alarm: line for line in read_verdicts(folder / VERDICTS)}
    return [line for line in latest.values() if line.says_normal]
