"""Write the HTML report, store it in the registry, and prune old versions if `registry.keep` is set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import AlarmStream
from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import read_json, write_text
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.evaluation_data import EvaluationData, cleaning_warnings
from plantwatch.project.artifacts.results import Results
from plantwatch.project.inputs.raw_files import read_facts
from plantwatch.project.log import log
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.decision import check_grid
from plantwatch.project.promotion.lineage import data_hash, lineage_of
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.aliases import changing
from plantwatch.registry.connection import Registry
from plantwatch.registry.pruning import prune_old_versions
from plantwatch.registry.register import store_report
from plantwatch.registry.versions import find, load_monitor
from plantwatch.reporting.charts.detector_internals import internals_of
from plantwatch.reporting.charts.timeline import FEWER_POINTS, timeline
from plantwatch.reporting.headline import performance, rate_warnings
from plantwatch.reporting.monitor_run import MonitorRun
from plantwatch.reporting.packed_page import packed
from plantwatch.reporting.page import DetectorDetails, Evaluation, Report, render
from plantwatch.tasks.stage import stage


@stage
def report(project: Project, settings: ProjectSettings) -> str:
    registry, page = Registry(project.home, settings.registry.name), project.reports / "report.html"
    contents = _gather(project, settings, registry)
    assert contents.evaluation
    write_text(page, html := render(contents))

    gate = contents.evaluation.gate
    if not is_experiment():
        with changing(registry):
            store_report(registry, gate.versions.values(), lambda: packed(html))
        keep = settings.registry.keep
        if keep and (pruned := prune_old_versions(registry, keep, project.reports / "gate.json")):
            log.info(f"Pruned {counted(len(pruned), 'version')}, since registry.keep is {keep}.")
    run, test = contents.run, contents.evaluation.test
    for warning in rate_warnings(run, test, bool(gate.warnings)):
        warn(warning)
    return f"{gate.summary}\n{performance(run, test)}\nThe report is {page}"


def _gather(project: Project, settings: ProjectSettings, registry: Registry) -> Report:
    """The report's contents. Its subject is the monitor in service, on the validation and test spans."""
    gate = GateRecord.read(project.reports / "gate.json")
    metrics = RunMetrics.read(project.reports / "figures.json")
    validation = read_json(project.reports / "validation.json")
    results = Results.read(project, list(gate.verdicts))
    monitors = {name: Monitor.load(project.output("threshold", name)) for name in results.alarms}
    run = _in_service(gate, results, monitors, registry)
    data, hash_of_data = results.data, data_hash(project)
    test, timelines, details = data.in_span(TEST), {}, {}
    for name, monitor in sorted(monitors.items(), key=lambda entry: entry[1] is not run.monitor):
        scores, stream = results.scores[name]["untouched"], AlarmStream(monitor.alarms)
        if monitor is not run.monitor:
            threshold, alarm = stream.threshold, stream.over(scores, data.recording)
            timelines[_title(gate, name)] = timeline(run, scores, alarm, threshold, test, FEWER_POINTS)
        version = {"version": gate.versions.get(name, "not registered"), "data_hash": hash_of_data}
        details[name] = DetectorDetails(
            version | lineage_of(project, settings, name),
            monitor.scorer.detector.settings.model_dump(),
            read_json(project.output("train", name) / "curves.json"),
            internals_of(run, monitor.scorer, scores, data.reader("untouched", monitor.sensors)),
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
    warnings = [*facts.get("warnings", ()), *validation["warnings"], *cleaning_warnings(project)]
    notes, evaluation = facts.get("notes", []), Evaluation(gate, metrics, test, curves, timelines)
    return Report(settings.registry.name, run, notes, warnings, metrics.drift, details, missing, evaluation)


def _title(gate: GateRecord, name: str) -> str:
    return f"{name} (version {gate.versions[name]})" if name in gate.versions else name


def _in_service(
    gate: GateRecord, results: Results, monitors: dict[str, Monitor], registry: Registry
) -> MonitorRun:
    """The champion's scores, even if it is from an earlier run. Without one, an experiment's winner or the baseline."""
    data, champion = results.data, None if is_experiment() else gate.aliases.get("champion")
    name = next((name for name, number in gate.versions.items() if number == champion), None)
    if champion and name is None:
        try:
            version = find(registry, str(champion))
            monitor = load_monitor(registry, version)
            warnings = check_grid(monitor, data)
            again = data.scores_of(monitor.scorer, "untouched")
            return replace(_monitor_run(str(version), monitor, data, *again), warnings=warnings)
        except PlantwatchError:
            pass  # the gate has said that the champion cannot be scored
    name = name or (is_experiment() and gate.winner) or gate.baseline
    scores = results.scores[name]
    return _monitor_run(_title(gate, name), monitors[name], data, scores["untouched"], scores)


def _monitor_run(
    title: str, monitor: Monitor, data: EvaluationData, scores: Floats, marks: dict[str, Floats]
) -> MonitorRun:
    history, read = data.history, data.reader("untouched", monitor.sensors)
    labels = np.empty(len(scores), dtype=np.int64)
    for span in (VALIDATION, TEST):
        labels[data.in_span(span)] = data.truth("untouched", span).labels

    def examine(rows: Ints) -> Scored:
        wanted = np.zeros(len(history), dtype=bool)
        wanted[rows] = True
        pieces = monitor.scorer.iter_scores(history, wanted, read)
        return Scored.joined([scored.take(np.flatnonzero(wanted[among])) for among, scored in pieces])

    alarm = AlarmStream(monitor.alarms).over(scores, data.recording)
    truth = Labels(labels, data.recording, history.step)
    rows, changed = np.flatnonzero(data.counted), marks["changed"] > 0
    absorbed = marks.get("absorbed", np.zeros(len(changed))) > 0
    return MonitorRun(title, monitor, history, rows, scores, alarm, changed, absorbed, truth, read, examine)
