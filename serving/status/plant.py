"""One plant's status, as JSON or as text. A part that cannot be read becomes a problem, and the others are given."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import counted, listed
from plantwatch.models.core.files import read_json
from plantwatch.models.core.secrets import hide
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.project.paths import Project
from plantwatch.project.settings import RetrainSettings, load_settings, plant_name
from plantwatch.project.store import store_of
from plantwatch.serving.notify.progress import deliveries
from plantwatch.serving.status.records import now
from plantwatch.serving.status.retraining import Problem, RetrainingStatus, ago, retraining_status
from plantwatch.store.watchers import plant_state, stopped_collectors

if TYPE_CHECKING:
    from plantwatch.registry.records import Version

MIN_FREE_BYTES = 200_000_000


@dataclass(frozen=True)
class AliasHolder:
    """A version that holds an alias."""

    detector: str
    version: int
    registered: datetime
    age_seconds: float
    trained_until: str | None
    """The plant's time of its newest training row."""


@dataclass(frozen=True)
class LastReading:
    """The newest row that `watch` has taken, or without a watcher the newest that the pipeline has read."""

    time: Any
    source: str
    age_seconds: float | None = None
    """Since a usable row last arrived. Only a watcher knows it."""


@dataclass(frozen=True)
class Disk:
    """All sizes are in bytes."""

    used: int
    free: int
    parts: dict[str, int]


@dataclass
class Status:
    plant: str
    checked: datetime
    champion: AliasHolder | None = None
    baseline: AliasHolder | None = None
    """It serves while there is no champion."""
    awaiting_approval: AliasHolder | None = None
    watching: str = "not set up"
    """Or `normal`, `alarm`, `off`, `degraded` or `blind`."""
    open_alarms: int = 0
    silent_sensors: list[str] = field(default_factory=list)
    unwatched_sensors: list[str] = field(default_factory=list)
    last_reading: LastReading | None = None
    retraining: RetrainingStatus = field(default_factory=RetrainingStatus)
    disk: Disk | None = None
    findings: list[Problem] = field(default_factory=list)

    @property
    def is_healthy(self) -> bool:
        """Whether the monitoring works. An alarm is no problem here: it tells of the machine."""
        return not any(finding.is_problem for finding in self.findings)

    def as_json(self) -> dict[str, Any]:
        values = json.loads(json.dumps(asdict(self), default=datetime.isoformat))
        values |= {"problems": [], "warnings": []}
        for each in values.pop("findings"):
            values["problems" if each.pop("is_problem") else "warnings"].append(each)
        return {"healthy": self.is_healthy, **values}

    def note(self, code: str, message: str, is_problem: bool = True) -> None:
        self.findings.append(Problem(code, message, is_problem))


def plant_status(project: Project, at: datetime | None = None) -> Status:
    """The plant's status at the time `at`, by default now. This asks the registry, and walks the project's folders."""
    status, settings = Status(project.root.name, at or now()), RetrainSettings()
    with _reporting(status, "settings"):
        status.plant = plant_name(project)
        settings = load_settings(project).retrain
    with _reporting(status, "registry"):
        _add_models(status, project)
    with _reporting(status, "readings"):
        _add_ingested(status, project)
    with _reporting(status, "alarm-log"):
        _add_watcher(status, project)
    with _reporting(status, "retraining"):
        max_idle = positive_duration(settings.max_idle, "retrain.max_idle")
        status.retraining, findings = retraining_status(project, status.checked, max_idle)
        status.findings += findings
    with _reporting(status, "disk"):
        _add_disk(status, project)
    return status


@contextmanager
def _reporting(status: Status, part: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a health check must answer, whatever is broken
        text = f"The {part.replace('-', ' ')} cannot be read. {error}"
        status.note(f"{part}-unreadable", hide(text))


def _add_models(status: Status, project: Project) -> None:
    from plantwatch.registry.connection import Registry  # MLflow is slow to import
    from plantwatch.registry.versions import holders

    held = holders(Registry(project.root, plant_name(project)))
    status.champion, status.baseline, status.awaiting_approval = (
        _model(held[alias], status.checked) if alias in held else None
        for alias in ("champion", "baseline", "challenger")
    )
    if waiting := status.awaiting_approval:
        text = f"{held['challenger']} awaits `plantwatch registry approve {waiting.version}`."
        status.note("awaiting-approval", text, is_problem=False)
    if status.champion:
        gate = GateRecord.read(file) if (file := project.reports / "gate.json").exists() else None
        if gate and gate.warnings and gate.aliases.get("champion") == status.champion.version:
            status.note("champion-failing", " ".join(gate.warnings))
    elif status.baseline:
        text = f"No monitor has passed the gate, so the baseline {held['baseline']} serves."
        status.note("no-champion", text, is_problem=False)
    else:
        status.note("no-monitor", "There is no monitor. Run `dvc repro` to train one.")


def _model(version: "Version", at: datetime) -> AliasHolder:
    registered, fit = version.created.replace(microsecond=0), (version.fact("spans") or {}).get("fit", {})
    age = (at - registered).total_seconds()
    return AliasHolder(version.detector, version.number, registered, age, fit.get("end"))


def _add_ingested(status: Status, project: Project) -> None:
    facts, figures = project.ingested / "ingest.json", project.reports / "figures.json"
    if figures.exists():
        status.last_reading = LastReading(read_json(figures)["spans"]["test"]["end"], "data/raw")
    read = read_json(facts).get("sizes", {}) if facts.exists() else {}
    if gone := [name for name in read if not (project.raw / name).exists()]:
        text = f"Files that the last run read are no longer in data/raw: {listed(gone)}."
        status.note("raw-files-gone", text, is_problem=False)


def _add_watcher(status: Status, project: Project) -> None:
    store, at = store_of(project, status.plant), status.checked.timestamp() + 1
    state = plant_state(store, at)
    for text in stopped_collectors(store, at):
        status.note("not-collected", text)
    for text in filter(None, (each.problem for each in deliveries(store, project))):
        status.note("notifications", text)
    watcher = state.watcher
    if watcher is None or watcher.is_trial:
        return
    status.watching, status.open_alarms = state.condition, len(state.alarms)
    if watcher.last_row is not None:
        status.last_reading = LastReading(watcher.last_row, watcher.source, state.data_age)
    if state.reason:
        status.note("not-watched", state.reason)
    status.silent_sensors, status.unwatched_sensors = state.silent, state.unwatched
    for kind, text in state.gaps.items():
        status.note(f"sensors-{kind}", text, is_problem=kind == "silent")
    for text in state.warnings:
        status.note("watcher", text, is_problem=False)


def _add_disk(status: Status, project: Project) -> None:
    """It is a problem if the next run might not fit: it unpacks the raw data, and stores all stage outputs again."""
    raw, archive, root = _size(project.raw), _size(project.archive), project.root
    linked = _size(project.snapshot)  # hard links to the archive
    parts = {
        "raw data": raw + archive,
        "outputs": max(0, _size(root / "data") - raw - archive - linked) + _size(project.reports),
        "cache": _size(root / ".dvc"),
        "registry": sum(map(_size, [root / "mlruns", *root.glob("mlflow.db*")])),
        "alarms": _size(project.operations),
        "logs and state": _size(project.state),
    }
    disk = status.disk = Disk(sum(parts.values()), shutil.disk_usage(root).free, parts)
    if disk.free < max(MIN_FREE_BYTES, raw + 2 * parts["outputs"]):
        text = f"The disk is nearly full: {size_in_words(disk.free)} are free in {root}."
        status.note("disk-full", f"{text} Free some space, perhaps with `plantwatch registry prune`.")


def size_in_words(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


def _size(path: Path) -> int:
    inside = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    total = 0
    for file in inside if path.is_dir() else [path]:
        with suppress(OSError):  # a run may remove it meanwhile
            total += file.lstat().st_size
    return total


def status_text(status: Status) -> str:
    """The status as a few lines for a person."""
    alarms = f", {counted(status.open_alarms, 'open alarm')}" if status.open_alarms else ""
    rows = {
        "Champion": _holder(status.champion, status),
        "Awaits approval": _holder(status.awaiting_approval, status),
        "Watching": status.watching + alarms,
        "Last reading": _reading(status),
        "Last retraining": _last_run(status),
        "Next retraining": _next_run(status),
        "Disk": _disk(status.disk) if status.disk else "unknown",
    }
    problems = sum(finding.is_problem for finding in status.findings)
    how = f"has {counted(problems, 'problem')}" if problems else "is healthy"
    head = f"The monitoring of {status.plant} {how}."
    if status.watching == "alarm":
        head += " The plant is in alarm."
    findings = [
        f"{'Problem' if finding.is_problem else 'Warning'}: {finding.message}"
        for finding in sorted(status.findings, key=lambda finding: not finding.is_problem)
    ]
    table = "\n".join(f"  {name:<17}{value}" for name, value in rows.items())
    return "\n\n".join(filter(None, [head, table, "\n".join(findings)]))


def _holder(model: AliasHolder | None, status: Status) -> str:
    if model is None:
        return "unknown" if any(each.code == "registry-unreadable" for each in status.findings) else "none"
    rows = f", trained on rows up to {model.trained_until}" if model.trained_until else ""
    return f"{model.detector} (version {model.version}), registered {ago(model.registered, status.checked)}{rows}"


def _reading(status: Status) -> str:
    reading = status.last_reading
    if reading is None:
        return "none"
    if reading.age_seconds is None:
        return f"{reading.time}, from {reading.source}"
    arrived = ago(status.checked - timedelta(seconds=reading.age_seconds), status.checked)
    return f"{reading.time}, from {reading.source}; arrived {arrived}"


def _last_run(status: Status) -> str:
    state, at = status.retraining, status.checked
    last, success = state.last, state.last_success
    if state.running_since:
        return f"running since {ago(state.running_since, at)}"
    if last is None or (success and success > (last.ended or last.started)):
        return f"{ago(success, at)}, by `dvc repro`" if success else "none"
    text = f"{ago(last.ended or last.started, at)}, {last.outcome}"
    if last.outcome == "completed":
        return f"{text}. {last.message.partition('. ')[0].rstrip('.')}."
    why = f" {last.message}" if last.outcome == "skipped" else ""
    return f"{text}.{why}" + (f" The last that finished: {ago(success, at)}." if success else "")


def _next_run(status: Status) -> str:
    schedule, due = status.retraining.schedule, status.retraining.next
    if schedule is None:
        return "not scheduled"
    when = ago(due, status.checked) if due else "unknown" if schedule.state == "running" else "none"
    return f"{when}, by '{schedule.cron}' ({schedule.time_zone})"


def _disk(disk: Disk) -> str:
    parts = ", ".join(f"{name} {size_in_words(size)}" for name, size in disk.parts.items() if size >= 50_000)
    return f"{size_in_words(disk.used)} used, {size_in_words(disk.free)} free ({parts})"
