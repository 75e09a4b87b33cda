"""The review of a plant's versions: how they differ on the same test span, and the decisions that are made on that."""

import os
import threading
from collections.abc import Hashable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote, urlsplit

import numpy as np

from plantwatch.models.alarms.events import alarm_rows
from plantwatch.models.alarms.thresholds import AlarmStream
from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, row_metrics
from plantwatch.models.evaluation.scored_spans import Evidence
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.splits import TEST
from plantwatch.models.timeseries.units import unit_of
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.promotion.decision import check_grid
from plantwatch.project.promotion.lineage import later_than
from plantwatch.registry import aliases, approvals
from plantwatch.registry.connection import Registry
from plantwatch.registry.records import Version
from plantwatch.registry.versions import find, holders, load_monitor
from plantwatch.web.fleet import Plant, describe

LOCAL_MLFLOW = "http://127.0.0.1:5000"
PATIENCE_SECONDS = 0.3
MOVES_SHOWN = 10

_comparing = threading.Lock()  # one at a time, since each reads a plant's whole test span


@dataclass(frozen=True)
class Performance:
    f1: float
    fpr: float
    incidents_found: int
    delay_rows: float | None
    false_alarms: int
    false_alarms_per_week: float | None


@dataclass(frozen=True)
class Disagreement:
    """An incident, or a stretch of normal rows in which a monitor raised a false alarm."""

    when: str
    rows: int
    note: str
    delays: dict[int, int | None]
    """By version: the rows until its first alarm here, or None if it raised none."""


@dataclass(frozen=True)
class SideBySide:
    first: str
    last: str
    step: timedelta | None
    evidence: Evidence
    performance: dict[int, Performance]
    failures: dict[int, str]
    """Why a version cannot be scored on these rows."""
    incidents: list[Disagreement]
    false_alarms: list[Disagreement]

    @staticmethod
    def differing(cases: list[Disagreement]) -> list[Disagreement]:
        """The cases in which some versions alarmed and others did not. Those that part the first two come first."""

        def outcomes(case: Disagreement, versions: int | None = None) -> int:
            return len({delay is None for delay in list(case.delays.values())[:versions]})

        return sorted((case for case in cases if outcomes(case) > 1), key=lambda case: -outcomes(case, 2))


def compare(project: Project, registry: Registry, versions: list[Version]) -> SideBySide:
    """Compare `versions` at their own thresholds, on the rows of the latest test span that none has learnt from.

    Without a logged incident there, incidents are the injected faults. False alarms are always on rows as recorded.
    """
    data, monitors, failures = EvaluationData(project), {}, {}
    test = data.in_span(TEST)
    unseen = np.ones(int(test.sum()), dtype=bool)
    for version in versions:
        try:
            monitor = load_monitor(registry, version)
            check_grid(monitor, data)
        except PlantwatchError as error:
            failures[version.number] = str(error)
            continue
        monitors[version.number] = monitor
        if until := version.fact("learnt_until"):
            unseen &= later_than(data, until)[test]
    if not unseen.any():
        raise PlantwatchError("One of them has learnt from the whole of the latest test span.")

    recorded = data.truth("untouched", TEST).only(unseen)
    on_recorded = {number: _alarm(monitor, data, "untouched") for number, monitor in monitors.items()}
    faults, on_faults = recorded, on_recorded
    if not recorded.incidents:
        faults = data.truth("injected", TEST).only(unseen)
        on_faults = {number: _alarm(monitor, data, "injected") for number, monitor in monitors.items()}

    rows, unit = np.flatnonzero(data.counted)[test], unit_of(data.history)
    logged = ProjectReader.of(project).incidents_in(project.incidents, data.history)

    def case(part: slice, alarms: Mapping[int, Flags], has_note: bool = False) -> Disagreement:
        first, last = data.history.marks.index[rows[[part.start, part.stop - 1]]]
        notes = [each.note for each in logged if has_note and each.start <= last and first <= each.end]
        delays = {number: int(on[part].argmax()) if on[part].any() else None for number, on in alarms.items()}
        return Disagreement(unit.describe(rows[part.start]), part.stop - part.start, " ".join(notes), delays)

    merge = {number: monitor.alarms.merge_rows for number, monitor in monitors.items()}
    false = {number: _false_rows(alarm, recorded, merge[number]) for number, alarm in on_recorded.items()}
    any_false = np.any([np.zeros_like(unseen), *false.values()], axis=0)

    def performance(number: int) -> Performance:
        found = incident_metrics(on_faults[number], faults)
        wrong = incident_metrics(on_recorded[number], recorded, merge[number])
        return Performance(
            f1=row_metrics(on_faults[number], faults).f1,
            fpr=row_metrics(on_recorded[number], recorded).fpr,
            incidents_found=found.incidents_found,
            delay_rows=found.delay_rows,
            false_alarms=wrong.false_alarms,
            false_alarms_per_week=wrong.false_alarms_per_week,
        )

    return SideBySide(
        first=unit.describe(rows[unseen][0]),
        last=unit.describe(rows[unseen][-1]),
        step=recorded.step,
        evidence="labelled" if faults is recorded else "injected",
        performance={number: performance(number) for number in monitors},
        failures=failures,
        incidents=[case(part, on_faults, has_note=faults is recorded) for part in faults.incidents],
        false_alarms=[case(part, false) for part in episodes(any_false, recorded.recording)],
    )


def _alarm(monitor: Monitor, data: EvaluationData, copy: str) -> Flags:
    """Which test rows are in alarm. As in the pipeline, the monitor runs through the validation span first."""
    scores, _ = data.scores_of(monitor.scorer, copy)
    return AlarmStream(monitor.alarms).over(scores, data.recording)[data.in_span(TEST)]


def _false_rows(alarm: Flags, truth: Labels, merge_rows: int) -> Flags:
    """The rows of the alarms that lie wholly on normal rows."""
    false = np.zeros_like(alarm)
    for rows in alarm_rows(alarm, truth.recording, merge_rows):
        false[rows] = truth.normal[rows].all()
    return false


@dataclass(frozen=True)
class Review:
    holders: dict[str, Version]
    columns: list[tuple[str, Version]]
    """The versions to compare, each with its role."""
    gate: GateRecord | None
    """The latest run's."""
    comparison: SideBySide | None
    """None while it is being made, or if there is a `problem`."""
    problem: str
    moves: list[aliases.Move]
    """The last changes of champion and challenger, newest first."""
    mlflow: str


def review_of(plant: Plant) -> Review:
    registry, held = _registry(plant.project.root, plant.name), note_challenger(plant)
    gate = None
    with suppress(OSError, PlantwatchError):  # no run has ended yet, or one is under way
        gate = GateRecord.read(plant.project.reports / "gate.json")
    columns = _columns(registry, held, gate)
    comparison, problem = _comparison(plant.project, registry, [version for _, version in columns])
    moves = [move for move in aliases.history(registry) if move.alias in ("champion", "challenger")]
    newest = moves[::-1][:MOVES_SHOWN]
    return Review(held, columns, gate, comparison, problem, newest, _mlflow_link(plant.name))


def note_challenger(plant: Plant) -> dict[str, Version]:
    """Tell `plant` whether a version waits for approval. Returns the holder of each alias."""
    held = holders(_registry(plant.project.root, plant.name))
    plant.challenger = str(held["challenger"]) if "challenger" in held else None
    return held


def decide(plant: Plant, action: str, shown: int, who: str, note: str) -> None:
    """Approve or reject the challenger, or roll the champion back. `shown` is its number on the person's page."""
    registry = _registry(plant.project.root, plant.name)
    if action == "rollback":
        approvals.roll_back(registry, who, note, champion=shown)
    elif action == "reject":
        approvals.reject(registry, shown, who, note)
    else:
        with registry.locked():
            if "challenger" not in (version := find(registry, shown)).aliases:
                raise PlantwatchError(f"Nothing was changed: {version} no longer waits for approval.")
            approvals.approve(registry, shown, who, note)
    note_challenger(plant)


@lru_cache(maxsize=1024)
def _registry(root: Path, name: str) -> Registry:
    return Registry(root, name)


def _columns(
    registry: Registry, held: dict[str, Version], gate: GateRecord | None
) -> list[tuple[str, Version]]:
    roles = ("challenger", "champion") if "challenger" in held else ("champion", "previous")
    columns = [(role, held[role]) for role in (*roles, "baseline") if role in held]
    for name, number in gate.versions.items() if gate else ():
        if name in BASELINES:
            with suppress(PlantwatchError):  # gate.json may come from another registry
                columns.append(("baseline", find(registry, number)))
    first = {version.number: role for role, version in reversed(columns)}
    return list({version.number: (first[version.number], version) for _, version in columns}.values())


_comparisons: dict[Path, tuple[Hashable, Future[SideBySide]]] = {}


def _comparison(
    project: Project, registry: Registry, versions: list[Version]
) -> tuple[SideBySide | None, str]:
    """The comparison if it is ready, or why there is none. Scoring can take minutes, so a thread does it."""
    if not versions:
        return None, ""
    try:
        ingested, prepared = (folder.stat().st_mtime_ns for folder in (project.ingested, project.judging))
    except OSError:
        return None, "The test span is not on disk. A retraining may be under way; if not, run `dvc repro`."

    def compare_into(result: Future[SideBySide]) -> None:
        try:
            with _comparing:
                result.set_result(compare(project, registry, versions))
        except Exception as error:
            result.set_exception(error)

    key = (ingested, prepared, *(version.number for version in versions))
    known, result = _comparisons.get(project.root, (None, Future()))
    if known != key:
        result = Future()
        _comparisons[project.root] = key, result
        threading.Thread(target=compare_into, args=[result], daemon=True).start()
        wait([result], PATIENCE_SECONDS)
    if not result.done():
        return None, ""
    if isinstance(error := result.exception(), Exception):
        _comparisons.pop(project.root, None)  # the cause may pass
        return None, f"These versions cannot be compared at present. {describe(error)}"
    return result.result(), ""


def _mlflow_link(name: str) -> str:
    """The model's page on the user's own server, less any password, or else where `plantwatch ui` serves it."""
    own = urlsplit(os.environ.get("MLFLOW_TRACKING_URI", ""))
    server = LOCAL_MLFLOW
    if own.scheme in ("http", "https"):
        server = f"{own.scheme}://{own.netloc.rpartition('@')[2]}{own.path.rstrip('/')}"
    return f"{server}/#/models/{quote(name, safe='')}"
