"""The record of the last retrainings, in operations/retraining.json. A run that is killed leaves no end in it."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from plantwatch.models.core.secrets import hide
from plantwatch.project.paths import Project
from plantwatch.serving.status.records import editing, now, read_record
from plantwatch.store.watchers import is_locked

Outcome = Literal["running", "completed", "failed", "killed", "skipped"]
SkipCause = Literal["nothing new", "too few rows", "growing", "busy"]

RECORD, KEPT = "retraining", 50
KILLED = "Its process was stopped or killed, perhaps because memory ran out or the machine went down."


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
    with editing(project, RECORD) as record:
        _save(record, [*map(_as_killed, _runs_in(record)), RetrainingRun(now(), "running")])


def note_end(project: Project, outcome: Outcome, message: str, cause: SkipCause | None = None) -> None:
    """Record how the running run has ended, or a run that never began."""
    with editing(project, RECORD) as record:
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
    runs = _runs_in(read_record(project, RECORD))
    return runs if was_locked or is_locked(run_lock(project)) else list(map(_as_killed, runs))


def _as_killed(run: RetrainingRun) -> RetrainingRun:
    return replace(run, outcome="killed", message=KILLED) if run.outcome == "running" else run


def _runs_in(record: dict[str, Any]) -> list[RetrainingRun]:
    return [
        RetrainingRun(
            **run | {key: datetime.fromisoformat(run[key]) for key in ("started", "ended") if run[key]}
        )
        for run in record.get("runs", [])
    ]


def _save(record: dict[str, Any], runs: list[RetrainingRun]) -> None:
    record["runs"] = [
        vars(run) | {"started": run.started.isoformat(), "ended": run.ended and run.ended.isoformat()}
        for run in runs[-KEPT:]
    ]
