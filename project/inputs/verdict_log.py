"""data/raw/verdicts.csv: each verdict on an alarm, with who gave it and when. An alarm's last line counts.

It lies in data/raw so that it is versioned with the readings, and so that a new verdict makes the pipeline run.
"""

import csv
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from datetime import datetime
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import replacing
from plantwatch.sources.csv_output import guard, unguard

VERDICTS = "verdicts.csv"
FAULT, FALSE, NEW_NORMAL, UNDONE = "fault", "false", "new-normal", "undone"


@dataclass(frozen=True)
class VerdictLine:
    alarm: str
    """The alarm's id."""
    verdict: str
    start: str
    end: str
    """The first and the last row that the verdict is about: times in ISO 8601, or the numbers of watched rows."""
    by: str
    at: str
    """When it was given, in ISO 8601."""
    note: str = ""

    @property
    def has_times(self) -> bool:
        return not self.start.isdecimal()

    @property
    def says_normal(self) -> bool:
        return self.verdict in (FALSE, NEW_NORMAL)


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
                "line, or restore the file. If it is an export of readings, give it another name."
            ) from None


def _parsed(cells: list[str]) -> VerdictLine:
    if len(cells) != len(COLUMNS):
        raise ValueError(f"there should be {len(COLUMNS)} cells, not {len(cells)}")
    line = VerdictLine(*map(unguard, cells))
    if line.verdict not in (FAULT, FALSE, NEW_NORMAL, UNDONE):
        raise ValueError(f"'{line.verdict}' is no verdict")
    for time in (line.at, line.start, line.end) if line.has_times else (line.at,):
        datetime.fromisoformat(time)
    return line


def write_verdicts(file: Path, lines: Iterable[VerdictLine]) -> None:
    with replacing(file) as draft, draft.open("w", encoding="utf-8", newline="") as text:
        csv.writer(text, lineterminator="\n").writerows(
            [COLUMNS, *(map(guard, astuple(line)) for line in lines)]
        )


def latest(lines: Iterable[VerdictLine]) -> dict[str, VerdictLine]:
    """Each alarm's last line, by the alarm's id."""
    return {line.alarm: line for line in lines}
