"""Scores several registered versions on the same test span, and finds where they differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from plantwatch.models.alarms.events import alarm_rows
from plantwatch.models.alarms.thresholds import AlarmStream
from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, row_metrics
from plantwatch.models.evaluation.scored_spans import Evidence
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.splits import TEST
from plantwatch.models.timeseries.units import unit_of
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.promotion.champion import check_grid
from plantwatch.project.promotion.lineage import later_than
from plantwatch.registry.connection import Registry
from plantwatch.registry.records import Version
from plantwatch.registry.versions import load_monitor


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
