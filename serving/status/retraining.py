"""The state of retraining: the last run, the next, and whether runs fail, are late or keep being skipped."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import takewhile

from plantwatch.models.core.files import read_json
from plantwatch.project.artifacts.failures import stop_file
from plantwatch.project.paths import Project
from plantwatch.serving.status.records import RetrainingRun, Schedule, read_schedule, recent_runs
from plantwatch.store.watchers import rough_length

MAX_SKIPS = 3
LATE = timedelta(minutes=15)
STUCK = timedelta(days=1)


@dataclass(frozen=True)
class Problem:
    """Something that is wrong. A problem makes `status` fail; a warning does not."""

    code: str
    """A fixed word for programs, such as `retraining-failed`."""
    message: str
    is_problem: bool = True


@dataclass(frozen=True)
class RetrainingStatus:
    last: RetrainingRun | None = None
    """The newest run that has ended, in any way."""
    last_success: datetime | None = None
    """When the pipeline last ran to its end, also under a plain `dvc repro`."""
    running_since: datetime | None = None
    skipped_in_a_row: int = 0
    next: datetime | None = None
    schedule: Schedule | None = None


def retraining_status(
    project: Project, at: datetime, max_idle: timedelta
) -> tuple[RetrainingStatus, list[Problem]]:
    """The state at the time `at`. Runs that find too little new data are a problem after `max_idle`."""
    runs, schedule, report = recent_runs(project), read_schedule(project), project.reports / "report.html"
    running = next((run.started for run in runs if run.outcome == "running"), None)
    ended = [run for run in runs if run.outcome != "running"]
    times = [run.ended for run in ended if run.outcome == "completed" and run.ended]
    if report.exists():
        times.append(datetime.fromtimestamp(int(report.stat().st_mtime)).astimezone())
    success = max(times, default=None)
    since_success = [run for run in ended if not success or (run.ended or run.started) >= success]
    skips = list(takewhile(lambda run: run.outcome == "skipped", reversed(since_success)))
    state = RetrainingStatus(
        last=ended[-1] if ended else None,
        last_success=success,
        running_since=running,
        skipped_in_a_row=sum(run.count for run in skips),
        next=schedule.due_after(at) if schedule and schedule.state in ("running", "work pool") else None,
        schedule=schedule,
    )
    failure = list(_failure(since_success, at)) or list(_stop(project, at))
    return state, [*failure, *_skips(skips, at, max_idle), *_lateness(state, at)]


def ago(then: datetime, at: datetime) -> str:
    """A time for a message, such as "2025-03-04 02:00 (3d ago)"."""
    length = rough_length(abs((at - then).total_seconds()))
    return f"{then.astimezone():%Y-%m-%d %H:%M} ({f'in {length}' if then > at else f'{length} ago'})"


def _failure(runs: list[RetrainingRun], at: datetime) -> Iterator[Problem]:
    """A failure stands until a run gets through the pipeline, or finds it up to date."""
    for run in reversed(runs):
        if run.outcome == "completed" or run.cause == "nothing new":
            return
        if run.outcome in ("failed", "killed"):
            how = "failed" if run.outcome == "failed" else "did not finish"
            text = f"The retraining of {ago(run.started, at)} {how}. {run.message}"
            yield Problem(f"retraining-{run.outcome}", text)
            return


def _stop(project: Project, at: datetime) -> Iterator[Problem]:
    """A `dvc repro` that a person or cron has started, and that stopped."""
    if (file := stop_file(project)).exists():
        stop, when = read_json(file), datetime.fromtimestamp(file.stat().st_mtime).astimezone()
        text = f"`dvc repro` stopped in {stop['stage']} at {ago(when, at)}. {stop['message']}"
        yield Problem("pipeline-stopped", text)


def _skips(newest_first: list[RetrainingRun], at: datetime, max_idle: timedelta) -> Iterator[Problem]:
    count = sum(run.count for run in newest_first)
    if count < MAX_SKIPS:
        return
    since, last = newest_first[-1].started, newest_first[0]
    held_back = takewhile(lambda run: run.cause in ("growing", "busy"), newest_first)
    is_problem = sum(run.count for run in held_back) >= MAX_SKIPS or at - since > max_idle
    text = f"Retraining was skipped {count} times in a row, since {ago(since, at)}. {last.message}"
    yield Problem("retraining-skipped", text, is_problem)


def _lateness(state: RetrainingStatus, at: datetime) -> Iterator[Problem]:
    schedule, running = state.schedule, state.running_since
    if running and at - running > STUCK:
        yield Problem("retraining-stuck", f"A retraining has been running since {ago(running, at)}.")
    if schedule is None:
        return
    cure = "Start `plantwatch schedule`, or delete operations/schedule.json if no schedule is wanted."
    if schedule.state in ("stopped", "dead"):
        how = "was stopped" if schedule.state == "stopped" else "was killed, or has crashed"
        yield Problem(f"schedule-{schedule.state}", f"The schedule {how}. {cure}", schedule.state == "dead")
    last = state.last and (state.last.ended or state.last.started)
    due = schedule.due_after(max(schedule.since, last or schedule.since))
    if due and at - due > LATE and not running:
        yield Problem("retraining-overdue", f"The retraining that was due at {ago(due, at)} has not started.")
