"""Takes the alarms that a person has called normal out of suspects.csv, and puts them back if that is undone.

Only lines that `retrain` wrote are moved. The user's own lines stay as they are, byte for byte.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.suspects import alarm_note
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.verdicts import VerdictLine, cleared_suspects, save_cleared, standing_verdicts

_WRITTEN_BY_RETRAIN = re.compile(rf"([^,]+),([^,]+),{alarm_note('')}\w+( \(version \d+\))?".encode())


def clear_suspects(project: Project, verdicts: Iterable[VerdictLine] | None = None) -> int:
    """Move the suspects that lie within a `false` or `new-normal` verdict aside, and all others back.

    The verdicts are by default those of the store. Returns how many suspects were moved aside.
    """
    store = store_of(project, plant="")
    if verdicts is None:
        verdicts = (each.line for each in standing_verdicts(store).values())
    normal = [
        (datetime.fromisoformat(line.start), datetime.fromisoformat(line.end))
        for line in verdicts
        if line.says_normal and line.has_times
    ]

    def is_cleared(line: bytes) -> bool:
        with suppress(ValueError, TypeError):  # not such times as `retrain` writes
            if match := _WRITTEN_BY_RETRAIN.fullmatch(line.rstrip(b"\r")):
                start, end = (datetime.fromisoformat(time.decode()) for time in match.group(1, 2))
                return any(first <= start and end <= last for first, last in normal)
        return False

    text = project.suspects.read_bytes() if project.suspects.exists() else b""
    listed = text.removesuffix(b"\n").split(b"\n") if text else []
    leaving = [line for line in listed if is_cleared(line)]
    returning = [line for line in cleared_suspects(store) if not is_cleared(line)]
    if (
        leaving or returning
    ):  # a line reaches its new place before it leaves the old one, so that a kill loses none
        save_cleared(store, leaving)
        staying = [line for line in listed if line not in leaving] or [b"start,end,note"]
        with replacing(project.suspects) as draft:
            draft.write_bytes(
                b"\n".join([*staying, *(line for line in returning if line not in staying), b""])
            )
        save_cleared(store, returning, is_cleared=False)
    return len(leaving)
