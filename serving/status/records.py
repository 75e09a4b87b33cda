"""The records of retraining in operations/: the last runs, and the schedule. A run that is killed leaves no end."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from filelock import FileLock, Timeout

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import read_json, write_json, write_text
from plantwatch.models.core.secrets import hide
from plantwatch.project.paths import Project
from plantwatch.store.watchers import is_locked

Outcome = Literal["running", "completed", "failed", "killed", "skipped"]
SkipCause = Literal["nothing new", "too few rows", "growing", "busy"]

RUNS, SCHEDULE = "retraining", "schedule"
KEPT = 50
KILLED = "Its process was stopped or killed, perhaps because memory ran out or the machine went down."
LOCK_SECONDS = 1
"""How long to wait for a lock that `is_locked` may be trying at that moment."""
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


def _read_record(project: Project, name: str) -> dict[str, Any]:
    """A record's content, which is empty if there is none."""
    file = project.operations / f"{name}.json"
    try:
        return dict(read_json(file)) if file.exists() else {}
    except (ValueError, TypeError):
        raise PlantwatchError(f"{file} is damaged. Delete it; the next run starts a new one.") from None


@contextmanager
def _editing(project: Project, name: str) -> Iterator[dict[str, Any]]:
    """Yield a record to change. If it cannot be saved that gives only a warning, so that the work itself goes on."""
    lock = FileLock(project.state / f"{name}-record.lock")
    with ExitStack() as stack:
        record: dict[str, Any] = {}
        with suppress(OSError, PlantwatchError):
            stack.enter_context(lock)
            record = _read_record(project, name)
        yield record
        try:
            if not (ignore := project.operations / ".gitignore").exists():
                write_text(ignore, "*\n")
            write_json(project.operations / f"{name}.json", record)
        except OSError as error:
            cause = f"operations/{name}.json cannot be written. {error}"
            warn(f"`plantwatch status` will not know of this: {cause}")


def now() -> datetime:
    """This machine's time, with its offset, in whole seconds."""
    return datetime.fromtimestamp(int(time.time())).astimezone()


@dataclass(frozen=True)
class RetrainingRun:
    """One retraining. A series of skips for one cause is one entry, whose `count` says how many."""

    started: datetime
    outcome: Outcome
    message: str = ""
    ended: datetime | None = None
    cause: SkipCause | None = None
    count: int = 1


def run_lock(project: Project) -> Path:
    """The lock that a retraining holds."""
    return project.state / "retrain.lock"


def note_start(project: Project) -> None:
    """Record that a run has begun. The caller holds `run_lock`, so any earlier run without an end was killed."""
    with _editing(project, RUNS) as record:
        _save(record, [*map(_as_killed, _runs_in(record)), RetrainingRun(now(), "running")])


def note_end(project: Project, outcome: Outcome, message: str, cause: SkipCause | None = None) -> None:
    """Record how the running run has ended, or a run that never began."""
    with _editing(project, RUNS) as record:
        runs, started = _runs_in(record), now()
        if cause != "busy" and (running := [run for run in runs if run.outcome == "running"]):
            runs.remove(running[-1])
            started = running[-1].started
        ended = RetrainingRun(started, outcome, hide(message)[:2000], now(), cause)
        if cause and runs and runs[-1].cause == cause:
            first = runs.pop()
            ended = replace(ended, started=first.started, count=first.count + 1)
        _save(record, [*runs, ended])


def recent_runs(project: Project) -> list[RetrainingRun]:
    """The last runs, in the order in which they ended."""
    was_locked = is_locked(run_lock(project))
    runs = _runs_in(_read_record(project, RUNS))
    return runs if was_locked or is_locked(run_lock(project)) else list(map(_as_killed, runs))


def _as_killed(run: RetrainingRun) -> RetrainingRun:
    return replace(run, outcome="killed", message=KILLED) if run.outcome == "running" else run


def _runs_in(record: dict[str, Any]) -> list[RetrainingRun]:
    def times(run: dict[str, Any]) -> dict[str, datetime]:
        return {key: datetime.fromisoformat(run[key]) for key in ("started", "ended") if run[key]}

    return [RetrainingRun(**run | times(run)) for run in record.get("runs", [])]


def _save(record: dict[str, Any], runs: list[RetrainingRun]) -> None:
    record["runs"] = [
        vars(run) | {"started": run.started.isoformat(), "ended": run.ended and run.ended.isoformat()}
        for run in runs[-KEPT:]
    ]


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
        lock = FileLock(_schedule_lock(project)).acquire(timeout=LOCK_SECONDS)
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
    return is_locked(_schedule_lock(project))


def refuse_second_schedule(project: Project) -> None:
    """Fail before a second Prefect server is started on the project's database."""
    if is_served(project):
        raise PlantwatchError(_ALREADY_SERVED)


def read_schedule(project: Project) -> Schedule | None:
    """The project's schedule, or None if it never had one."""
    record = _read_record(project, SCHEDULE)
    if not record:
        return None
    state = record["state"]
    if is_served(project):
        state = "running"
    elif state == "running":
        state = "dead"
    return Schedule(record["cron"], record["time_zone"], datetime.fromisoformat(record["since"]), state)


def _note(project: Project, cron: str, time_zone: str, state: str) -> None:
    with _editing(project, SCHEDULE) as record:
        # A service that crashes and restarts keeps its first start, so that missed runs still show.
        is_same = (record.get("cron"), record.get("time_zone")) == (cron, time_zone)
        since = record["since"] if is_same and record["state"] != "stopped" else now().isoformat()
        record.update(cron=cron, time_zone=time_zone, state=state, since=since)


def _schedule_lock(project: Project) -> Path:
    return project.state / "schedule.lock"
