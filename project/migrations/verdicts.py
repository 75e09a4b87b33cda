"""Takes the verdicts into the store. Up to release 8979bda, data/raw/verdicts.csv held them."""

from datetime import UTC, datetime

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.project.inputs.verdict_files import sync_verdicts
from plantwatch.project.inputs.verdict_log import read_verdicts
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.alarms import select_alarms
from plantwatch.store.database import Store
from plantwatch.store.verdicts import (
    VerdictLine,
    add_verdict,
    save_cleared,
    standing_verdicts,
    take_lines,
    verdicts_mark,
)


def import_verdicts(project: Project) -> None:
    store = store_of(project, plant="")
    if not store.file.exists():  # as in a clone, whose first use of the verdicts reads their files
        return
    if (cleared := project.operations / "cleared-suspects.txt").exists():
        save_cleared(store, [line for line in cleared.read_bytes().split(b"\n") if line])
        cleared.unlink()
    if not verdicts_mark(store):
        _import_lines(store, read_verdicts(project.verdicts))
    try:
        sync_verdicts(project)
    except PlantwatchError as error:  # the next use of the verdicts does the same work
        warn(str(error))


def _import_lines(store: Store, lines: list[VerdictLine]) -> None:
    """DVC may have deleted lines of verdicts.csv. Their alarms still show those verdicts, so they come back."""
    with store.transaction() as store:
        take_lines(store, lines)
        standing = standing_verdicts(store)
        for alarm in select_alarms(store, "WHERE verdict IS NOT NULL"):
            given, known = datetime.fromtimestamp(alarm.verdict_time or 0, UTC), standing.get(alarm.id)
            if known is None or datetime.fromisoformat(known.line.at).astimezone(UTC) < given:
                said = (alarm.verdict_by or "", given.isoformat(timespec="seconds"), alarm.note)
                add_verdict(
                    store, VerdictLine(alarm.id, str(alarm.verdict), str(alarm.start), str(alarm.last), *said)
                )
