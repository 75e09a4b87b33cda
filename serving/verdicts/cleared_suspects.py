"""Takes the alarms that a person has called normal out of suspects.csv, and puts them back if that is undone.

Only lines that `retrain` wrote are moved. The user's own lines stay as they are, byte for byte.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.suspects import alarm_note
from plantwatch.project.inputs.verdict_log import VerdictLine, latest
from plantwatch.project.paths import Project

_WRITTEN_BY_RETRAIN = re.compile(rf"([^,]+),([^,]+),{alarm_note('')}\w+( \(version \d+\))?".encode())


def clear_suspects(project: Project, verdicts: Iterable[VerdictLine]) -> int:
    """Move the suspects that lie within a `false` or `new-normal` verdict aside, and all others back.

    Returns how many were moved aside.
    """
    normal = [
        (datetime.fromisoformat(line.start), datetime.fromisoformat(line.end))
        for line in latest(verdicts).values()
        if line.says_normal and line.has_times
    ]

    def is_cleared(line: bytes) -> bool:
        with suppress(ValueError, TypeError):  # not such times as `retrain` writes
            if match := _WRITTEN_BY_RETRAIN.fullmatch(line.rstrip(b"\r")):
                start, end = (datetime.fromisoformat(time.decode()) for time in match.group(1, 2))
                return any(first <= start and end <= last for first, last in normal)
        return False

    aside = project.operations / "cleared-suspects.txt"
    listed, cleared = _lines(project.suspects), _lines(aside)
    leaving = [line for line in listed if is_cleared(line)]
    returning = [line for line in cleared if not is_cleared(line)]
    # A line is written to its new place before it leaves the old one, so that a kill loses none.
    if leaving:
        _write(aside, cleared := list(dict.fromkeys([*cleared, *leaving])))
    if leaving or returning:
        staying = [line for line in listed if line not in leaving] or [b"start,end,note"]
        _write(project.suspects, [*staying, *(line for line in returning if line not in staying)])
    if returning:
        _write(aside, [line for line in cleared if line not in returning])
    return len(leaving)


def _lines(file: Path) -> list[bytes]:
    text = file.read_bytes() if file.exists() else b""
    return text.removesuffix(b"\n").split(b"\n") if text else []


def _write(file: Path, lines: list[bytes]) -> None:
    with replacing(file) as draft:
        draft.write_bytes(b"".join(line + b"\n" for line in lines))
