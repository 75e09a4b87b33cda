"""Gathers one plant's status. A part that cannot be read becomes a problem, and the others are still given."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import listed
from plantwatch.models.core.files import read_json
from plantwatch.models.core.secrets import hide
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.project.paths import Project
from plantwatch.project.settings import RetrainSettings, load_settings, plant_name
from plantwatch.project.store import store_of
from plantwatch.serving.notify.progress import deliveries
from plantwatch.serving.status.disk import Disk, disk_status
from plantwatch.serving.status.records import Problem, now
from plantwatch.serving.status.retraining import RetrainingStatus, retraining_status
from plantwatch.store.watchers import plant_state, stopped_collectors

if TYPE_CHECKING:
    from plantwatch.registry.records import Version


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
        findings = {
            key: [
                {"code": each.code, "message": each.message}
                for each in self.findings
                if each.is_problem == wanted
            ]
            for key, wanted in (("problems", True), ("warnings", False))
        }
        del values["findings"]
        return {"healthy": self.is_healthy, **values, **findings}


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
        status.disk, findings = disk_status(project)
        status.findings += findings
    return status


@contextmanager
def _reporting(status: Status, part: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a health check must answer, whatever is broken
        text = f"The {part.replace('-', ' ')} cannot be read. {error}"
        status.findings.append(Problem(f"{part}-unreadable", hide(text)))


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
        status.findings.append(Problem("awaiting-approval", text, is_problem=False))
    if status.champion:
        gate = GateRecord.read(file) if (file := project.reports / "gate.json").exists() else None
        if gate and gate.warnings and gate.aliases.get("champion") == status.champion.version:
            status.findings.append(Problem("champion-failing", " ".join(gate.warnings)))
    elif status.baseline:
        text = f"No monitor has passed the gate, so the baseline {held['baseline']} serves."
        status.findings.append(Problem("no-champion", text, is_problem=False))
    else:
        status.findings.append(Problem("no-monitor", "There is no monitor. Run `dvc repro` to train one."))


def _model(version: "Version", at: datetime) -> AliasHolder:
    registered, fit = version.created.replace(microsecond=0), (version.fact("spans") or {}).get("fit", {})
    return AliasHolder(
        version.detector, version.number, registered, (at - registered).total_seconds(), fit.get("end")
    )


def _add_ingested(status: Status, project: Project) -> None:
    facts, figures = project.ingested / "ingest.json", project.reports / "figures.json"
    if figures.exists():
        status.last_reading = LastReading(read_json(figures)["spans"]["test"]["end"], "data/raw")
    read = read_json(facts).get("sizes", {}) if facts.exists() else {}
    if gone := [name for name in read if not (project.raw / name).exists()]:
        text = f"Files that the last run read are no longer in data/raw: {listed(gone)}."
        status.findings.append(Problem("raw-files-gone", text, is_problem=False))


def _add_watcher(status: Status, project: Project) -> None:
    store, at = store_of(project, status.plant), status.checked.timestamp() + 1
    state = plant_state(store, at)
    status.findings += [Problem("not-collected", text) for text in stopped_collectors(store, at)]
    status.findings += [
        Problem("notifications", each.problem) for each in deliveries(store, project) if each.problem
    ]
    watcher = state.watcher
    if watcher is None or watcher.is_trial:
        return
    status.watching, status.open_alarms = state.condition, len(state.alarms)
    if watcher.last_row is not None:
        status.last_reading = LastReading(watcher.last_row, watcher.source, state.data_age)
    if state.reason:
        status.findings.append(Problem("not-watched", state.reason))
    status.silent_sensors, status.unwatched_sensors = state.silent, state.unwatched
    status.findings += [
        Problem(f"sensors-{kind}", text, kind == "silent") for kind, text in state.gaps.items()
    ]
    status.findings += [Problem("watcher", text, is_problem=False) for text in state.warnings]
