"""What cleaning left out of training, by sensor and time, and the warnings that say so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints, episodes
from plantwatch.models.core.errors import counted, listed

Cause = Literal["code", "range", "glitch", "upset", "stop", "undeclared stop", "frozen"]

WARNINGS: dict[Cause, str] = {
    "code": 'Codes for "no value" are read as missing, also in new data: {}.',
    "range": "Readings outside the instrument's range are left out of training: {}.",
    "glitch": "Glitches are left out of training: {}.",
    "upset": "Short upsets that are not in the incident log are left out of training: {}.",
    "undeclared stop": "The plant seems to have stopped, and these rows are left out of training: {}.",
    "frozen": "The feed was frozen, and these rows are left out of training: {}.",
}
MAX_NAMED = 10


@dataclass(frozen=True)
class Finding:
    """One unbroken stretch that was left out."""

    cause: Cause
    sensor: str | None
    """None if it concerns the whole plant."""
    start: str
    end: str
    rows: int
    reading: float | None = None
    """The first raw reading, for a code or a glitch."""

    def __str__(self) -> str:
        what = "" if self.reading is None else f"reads {self.reading:.10g}"
        when = f"at {self.start}" if self.rows == 1 else f"from {self.start} to {self.end}"
        return " ".join(filter(None, [self.sensor, what, when]))


def findings_in(
    cause: Cause, rows: Flags, recording: Ints, index: pd.Index, column: pd.Series | None = None
) -> list[Finding]:
    """A finding for each run of `rows`. `column` is the sensor's raw readings, if one sensor is concerned."""
    starts, ends = ([getattr(run, edge) for run in episodes(rows, recording)] for edge in ("start", "stop"))
    name, readings = (None, None) if column is None else (str(column.name), column.to_numpy())
    first, last = (labels(index[places]) for places in (starts, [end - 1 for end in ends]))
    return [
        Finding(cause, name, begins, until, end - start, None if readings is None else float(readings[start]))
        for start, end, begins, until in zip(starts, ends, first, last, strict=True)
    ]


def labels(index: pd.Index) -> list[str]:
    return [str(time) if isinstance(index, pd.DatetimeIndex) else f"row {time}" for time in index]


def warnings_of(findings: Sequence[Finding]) -> Iterator[str]:
    """One warning for each cause. It names each sensor's first stretch, and counts the others."""
    for cause, text in WARNINGS.items():
        groups: dict[object, list[Finding]] = {}
        for finding in findings:
            if finding.cause == cause:
                groups.setdefault(finding.sensor or finding.start, []).append(finding)
        named = [
            f"{first} (and {counted(len(rest), 'more time')})" if rest else str(first)
            for first, *rest in groups.values()
        ]
        if named:
            yield text.format(listed(named, MAX_NAMED))
