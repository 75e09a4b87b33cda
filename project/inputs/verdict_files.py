"""Keeps the files that show the verdicts in step with the store, which holds them.

The files are data/raw/verdicts.csv, data/raw/verdict-readings, and some lines of incidents.csv and suspects.csv.
A person's edits are read back. A file that is deleted, cut short or replaced by an older one is written again, so a
kill after a verdict's transaction needs no other repair. A project without a store takes its verdicts from the files.
"""

import hashlib
from contextlib import suppress

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import content_of, write_bytes
from plantwatch.project.inputs.verdict_log import (
    READINGS,
    load_readings,
    read_verdicts,
    readings_file,
    verdicts_as_bytes,
    write_verdicts,
)
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.store.database import Store, read_fact, save_fact
from plantwatch.store.verdicts import (
    VerdictLine,
    alarms_with_verdicts,
    apply_verdicts,
    readings_sizes,
    save_readings,
    standing_verdicts,
    stored_readings,
    take_lines,
    verdict_versions,
    verdicts_mark,
)


def verdict_lock(project: Project) -> FileLock:
    """Keeps other processes and threads from changing the verdicts and their files meanwhile."""
    return FileLock(project.state / "verdicts.lock")


def sync_verdicts(project: Project, extend: bool = True) -> None:
    """Read edits back, and write the files. With `extend`, verdicts grow over the rows that their alarms have gained.

    Raises `PlantwatchError` for a mistake in a file, which is then left as it is.
    """
    store = store_of(project, plant="")  # the plant's name is slow to read
    fact = f"verdict files {store.machine} {extend}"
    if not (project.verdicts.exists() or verdicts_mark(store)):
        return
    if (digest := _digest(project, store)) == read_fact(store, fact):
        return
    store = store_of(project)
    with verdict_lock(project):
        seen = read_back(project, store)
        apply_verdicts(store, extend)
        write_files(project, store, seen)
        if digest == _digest(project, store):  # so no edit that was made meanwhile goes unread
            save_fact(store, fact, digest)


def read_back(project: Project, store: Store) -> bytes:
    """Take what is new in verdicts.csv into the store, and return its bytes. The caller holds `verdict_lock`."""
    content, current = content_of(project.verdicts), _lines(store)
    is_cut = len(whole := verdicts_as_bytes(current)) > len(content) and whole.startswith(content)
    lines = [] if is_cut else read_verdicts(project.verdicts)
    with store.transaction() as store:
        taken, is_behind = take_lines(store, lines)
        kept = readings_sizes(store).keys() - {line.alarm for line in taken}
        for id, each in standing_verdicts(store).items():
            if each.line.says_normal and id not in kept:
                with suppress(PlantwatchError):  # the scored rows then serve, if the store has the alarm
                    load_readings(project.raw, id)
                    save_readings(store, id, readings_file(project.raw, id).read_bytes())
        apply_verdicts(store, extend=False)
    if is_behind:
        warn(
            "data/raw/verdicts.csv lacked the newest verdicts, and is written again. To take a verdict back, "
            "run `plantwatch verdict ID undo`."
        )
    return content


def write_files(project: Project, store: Store, seen: bytes) -> None:
    """Write each file that differs from the store. The caller holds `verdict_lock`, and has `seen` from `read_back`."""
    from plantwatch.project.inputs.incident_log import sync_incidents  # these import pandas
    from plantwatch.project.inputs.suspects import clear_suspects

    for id, size in readings_sizes(store).items():
        if not (file := readings_file(project.raw, id)).exists() or file.stat().st_size != size:
            write_bytes(file, stored_readings(store, id) or b"")
    # An edit that was saved meanwhile is left for the next call.
    if (lines := _lines(store)) and content_of(project.verdicts) == seen:
        write_verdicts(project.verdicts, lines)
    clear_suspects(project)
    sync_incidents(project, store)


def _lines(store: Store) -> list[VerdictLine]:
    return [each.line for each in verdict_versions(store) if each.is_current]


def _digest(project: Project, store: Store) -> str:
    """Changes with the verdicts, their alarms and their files."""
    texts = [content_of(file) for file in (project.verdicts, project.incidents, project.suspects)]
    sizes = sorted((file.name, file.stat().st_size) for file in (project.raw / READINGS).glob("*.npz"))
    alarms = [(alarm.id, alarm.last, alarm.verdict) for alarm in alarms_with_verdicts(store)]
    return hashlib.sha256(repr((verdicts_mark(store), alarms, sizes, texts)).encode()).hexdigest()
