"""The record of the retraining schedule, in operations/schedule.json."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project
from plantwatch.serving.status.records import LOCK_SECONDS, editing, now, read_record
from plantwatch.store.watchers import is_locked

RECORD = "schedule"
_ALREADY_SERVED = "`plantwatch schedule` already runs for this project. Stop that one first."
_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


@dataclass(frozen=True)
class Schedule:
    cron: str
    time_zone: str
    since: datetime
    """When it began. No run was due before."""
    state: Literal["running", "stopped", "dead", "work pool"]
    """`stopped` by a person or a service manager; `dead` after a kill or an error. A work pool's is not known."""

    def due_after(self, time: datetime) -> datetime | None:
        """When the first run after `time` is due. None for an expression that only Prefect understands."""
        fields = _NICKNAMES.get(self.cron.lower(), self.cron).split()[:5]  # Prefect's sixth is the second
        try:
            return next(CronSim(" ".join(fields), time.astimezone(ZoneInfo(self.time_zone))), None)
        except CronSimError:
            return None


@contextmanager
def serving_schedule(project: Project, cron: str, time_zone: str) -> Iterator[None]:
    """Record that this process serves the schedule during the block."""
    try:
        lock = FileLock(_lock(project)).acquire(timeout=LOCK_SECONDS)
    except Timeout:
        raise PlantwatchError(_ALREADY_SERVED) from None
    with lock:
        _note(project, cron, time_zone, "running")
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            _note(project, cron, time_zone, "stopped")
            raise
        _note(project, cron, time_zone, "stopped")


def note_work_pool(project: Project, cron: str, time_zone: str | None) -> None:
    """Record the schedule of the work pool's deployment that has started this run."""
    _note(project, cron, time_zone or str(UTC), "work pool")


def is_served(project: Project) -> bool:
    """Whether `plantwatch schedule` runs for this project."""
    return is_locked(_lock(project))


def refuse_second_schedule(project: Project) -> None:
    """Fail before a second Prefect server is started on the project's database."""
    if is_served(project):
        raise PlantwatchError(_ALREADY_SERVED)


def read_schedule(project: Project) -> Schedule | None:
    """The project's schedule, or None if it never had one."""
    record = read_record(project, RECORD)
    if not record:
        return None
    state = record["state"]
    if is_served(project):
        state = "running"
    elif state == "running":
        state = "dead"
    return Schedule(record["cron"], record["time_zone"], datetime.fromisoformat(record["since"]), state)


def _note(project: Project, cron: str, time_zone: str, state: str) -> None:
    with editing(project, RECORD) as record:
        # A service that crashes and restarts keeps its first start, so that missed runs still show.
        goes_on = (record.get("cron"), record.get("time_zone")) == (cron, time_zone) and record[
            "state"
        ] != "stopped"
        record.update(
            cron=cron,
            time_zone=time_zone,
            state=state,
            since=record["since"] if goes_on else now().isoformat(),
        )


def _lock(project: Project) -> Path:
    return project.state / "schedule.lock"
