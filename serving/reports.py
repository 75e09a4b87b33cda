"""Gathering what a report shows: from a run's outputs, or from what `detect` found."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import AlarmStream
from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import read_json, write_text
from plantwatch.models.evaluation.drift import drift
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.timeseries.dataframes import values_of
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.artifacts.results import Results
from plantwatch.project.inputs.raw_files import read_facts
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.champion import check_grid
from plantwatch.project.promotion.lineage import data_hash, lineage_of
from plantwatch.project.settings import ProjectSettings, load_settings
from plantwatch.registry.store import Store
from plantwatch.registry.versions import find, load_monitor
from plantwatch.reporting.charts.detector_internals import pictures_of
from plantwatch.reporting.charts.timeline import FEWER_POINTS, timeline
from plantwatch.reporting.monitor_run import MonitorRun
from plantwatch.reporting.page import DetectorDetails, Judgement, Report, render
from plantwatch.serving.detect import Detection
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.sources.load import Loaded


def run_report(project: Project, settings: ProjectSettings, store: Store) -> Report:
    gate, figures, validation = (
        read_json(project.reports / f"{name}.json") for name in ("gate", "figures", "validation")
    )
    results = Results.read(project, list(gate["verdicts"]))
    monitors = {name: Monitor.load(project.output("threshold", name)) for name in results.alarms}
    watched = _in_service(gate, results, monitors, store)
    judging, data = results.judging, data_hash(project)
    test, timelines, insides = judging.in_span(TEST), {}, {}
    for name, monitor in sorted(monitors.items(), key=lambda entry: entry[1] is not watched.monitor):
        scores, stream = results.scores[name]["untouched"], AlarmStream(monitor.alarms)
        if monitor is not watched.monitor:
            threshold, alarm = stream.threshold, stream.over(scores, judging.recording)
            timelines[_title(gate, name)] = timeline(watched, scores, alarm, threshold, test, FEWER_POINTS)
        version = {"version": gate["versions"].get(name, "not registered"), "data_hash": data}
        insides[name] = DetectorDetails(
            version | lineage_of(project, settings, name),
            monitor.scorer.detector.settings.model_dump(),
            read_json(project.output("train", name) / "curves.json"),
            pictures_of(watched, monitor.scorer, scores, judging.reader("untouched", monitor.sensors)),
        )
    curves = {name: pd.read_csv(project.reports / "curves" / f"{name}.csv") for name in monitors}
    missing = {
        found["kwargs"]["column"]: 1 - found["observed_value"]
        for found in validation["results"]
        if "proportion_of_non_null" in found["type"]
        and found["table"] == "readings"
        and "observed_value" in found
    }
    facts = read_facts(project) or {}
    return Report(
        settings.registry.name,
        watched,
        facts.get("notes", []),
        [*facts.get("warnings", ()), *validation["warnings"]],
        figures["drift"],
        insides,
        missing,
        Judgement(gate, figures, test, curves, timelines),
    )


def _title(gate: dict[str, Any], name: str) -> str:
    return f"{name} (version {gate['versions'][name]})" if name in gate["versions"] else name


def _in_service(
    gate: dict[str, Any], results: Results, monitors: dict[str, Monitor], store: Store
) -> MonitorRun:
    """The champion, which may be of an earlier run; failing that, this run's winner or its baseline."""
    judging, champion = results.judging, None if is_experiment() else gate["aliases"].get("champion")
    name = next((name for name, number in gate["versions"].items() if number == champion), None)
    if champion and name is None:
        try:
            version = find(store, str(champion))
            monitor = load_monitor(store, version)
            warnings = check_grid(monitor, judging)
            again = judging.scores_of(monitor.scorer, "untouched")
            return replace(_watched(str(version), monitor, judging, *again), warnings=warnings)
        except PlantwatchError:
            pass  # the gate has said that the champion cannot be scored
    name = name or (is_experiment() and gate["winner"]) or gate["baseline"]
    scores = results.scores[name]
    return _watched(_title(gate, name), monitors[name], judging, scores["untouched"], scores["changed"])


def _watched(
    title: str, monitor: Monitor, judging: EvaluationData, scores: Floats, changed: Floats
) -> MonitorRun:
    history, read = judging.history, judging.reader("untouched", monitor.sensors)
    labels = np.empty(len(scores), dtype=np.int64)
    for span in (VALIDATION, TEST):
        labels[judging.in_span(span)] = judging.truth("untouched", span).labels

    def examine(rows: Ints) -> Scored:
        wanted = np.zeros(len(history), dtype=bool)
        wanted[rows] = True
        pieces = monitor.scorer.iter_scores(history, wanted, read)
        return Scored.joined([scored.take(np.flatnonzero(wanted[among])) for among, scored in pieces])

    alarm = AlarmStream(monitor.alarms).over(scores, judging.recording)
    truth = Labels(labels, judging.recording, history.step)
    return MonitorRun(
        title,
        monitor,
        history,
        np.flatnonzero(judging.counted),
        scores,
        alarm,
        changed > 0,
        truth,
        read,
        examine,
    )


def write_detection_report(
    file: Path, project: Project | None, chosen: LoadedMonitor, loaded: Loaded, found: Detection
) -> None:
    """The known incidents are those of the project's log if it has one, and else those of the files' labels."""
    monitor, history, labels = chosen.monitor, found.history, found.history.labels
    if project and project.incidents.exists() and history.step:
        labels = np.where(
            ProjectReader.of(project).rows_listed_in(project.incidents, history), INCIDENT, NORMAL
        )
    rows, readings = (
        np.flatnonzero(history.scored_rows),
        history.readings.reindex(columns=list(monitor.sensors)),
    )
    watched = MonitorRun(
        chosen.title,
        monitor,
        history,
        rows,
        found.score,
        found.alarm,
        found.scored.changed[rows],
        Labels.of(labels[rows], history.stretch[rows], history.step),
        lambda among: values_of(readings.iloc[among], monitor.sensors),
        found.scored.take,
        found.warnings,
    )
    facts = {"version": chosen.version or "a saved folder", "fingerprint": monitor.fingerprint}
    pictures = pictures_of(watched, monitor.scorer, watched.scores, watched.read)
    inside = DetectorDetails(facts, monitor.scorer.detector.settings.model_dump(), [], pictures)
    report = Report(
        load_settings(project).registry.name if project else "New data",
        watched,
        loaded.notes,
        loaded.warnings,
        drift(None, readings, monitor.scorer.preprocessing),
        {monitor.detector: inside},
        readings.isna().mean().to_dict(),
    )
    write_text(file, render(report))
