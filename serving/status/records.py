"""What the parts of the status share: findings, and records in operations/."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import read_json, write_json, write_text
from plantwatch.project.paths import Project
from plantwatch.store.watchers import rough_length

LOCK_SECONDS = 1
"""How long to wait for a lock that `is_locked` may be trying at that moment."""


@dataclass(frozen=True)
class Problem:
    """Something that is wrong. A problem makes `status` fail; a warning does not."""

    code: str
    """A fixed word for programs, such as `retraining-failed`."""
    message: str
    is_problem: bool = True


def read_record(project: Project, name: str) -> dict[str, Any]:
    """A record's content, which is empty if there is none."""
    file = project.operations / f"{name}.json"
    try:
        return dict(read_json(file)) if file.exists() else {}
    except (ValueError, TypeError):
        raise PlantwatchError(f"{file} is damaged. Delete it; the next run starts a new one.") from None


@contextmanager
def editing(project: Project, name: str) -> Iterator[dict[str, Any]]:
    """Yield a record to change. If it cannot be saved that gives only a warning, so that the work itself goes on."""
    lock = FileLock(project.state / f"{name}-record.lock")
    try:
        lock.acquire()
        record = read_record(project, name)
    except (OSError, PlantwatchError):
        record = {}
    try:
        yield record
        try:
            if not (ignore := project.operations / ".gitignore").exists():
                write_text(ignore, "*\n")
            write_json(project.operations / f"{name}.json", record)
        except OSError as error:
            warn(
                f"`plantwatch status` will not know of this: operations/{name}.json cannot be written. {error}"
            )
    finally:
        lock.release()


def now() -> datetime:
    """This machine's time, with its offset, in whole seconds."""
    return datetime.fromtimestamp(int(time.time())).astimezone()


def ago(then: datetime, at: datetime) -> str:
    """A time for a message, such as "2025-03-04 02:00 (3d ago)"."""
    length = rough_length(abs((at - then).total_seconds()))
    return f"{then.astimezone():%Y-%m-%d %H:%M} ({f'in {length}' if then > at else f'{length} ago'})"
