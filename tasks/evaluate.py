"""Compute every monitor's metrics on validation and test, as recorded and with injected faults."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import listed
from plantwatch.models.core.files import read_json, replacing
from plantwatch.models.detectors import NO_MODEL
from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.metrics import Labels, curve, ranking_metrics
from plantwatch.models.evaluation.run_metrics import (
    CopyMetrics,
    DetectorMetrics,
    PastIncidents,
    RunMetrics,
    SpanEvidence,
    SpanExtent,
    SpanMetrics,
)
from plantwatch.models.evaluation.scored_spans import EVIDENCE_WORDS, EvaluationSet, EvaluationSpan
from plantwatch.models.evaluation.summary import (
    PUBLISHED_RULES,
    metrics_by_rate,
    metrics_by_rule,
    trivial_metrics,
)
from plantwatch.models.timeseries.splits import TEST, VALIDATION, describe
from plantwatch.project.artifacts.evaluation_data import read_scores
from plantwatch.project.artifacts.results import Results
from plantwatch.project.control import control_of
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.stage import stage

CURVE_POINTS = 200


@stage
def evaluate(project: Project, settings: ProjectSettings) -> str:
    results = Results.read(project, settings.detectors)
    control = control_of(project, settings, results.data)
    validation, test = results.scored_span(VALIDATION), results.scored_span(TEST)
    on_validation, on_test = (_span_metrics(results, span, settings.seed) for span in (validation, test))
    fpr, spans = results.alarms["cusum"].settings.fpr, describe(results.data.history, results.data.spans)
    metrics = RunMetrics(
        fpr=fpr,
        evidence=SpanEvidence(validation=validation.evidence, test=test.evidence),
        spans={name: SpanExtent(**extent) for name, extent in spans.items()},
        drift=read_json(project.judging / "drift.json"),
        detectors={
            name: DetectorMetrics(
                validation=on_validation[name],
                test=on_test[name],
                past_incidents=_past_incidents(project, results, name),
                **_other_rules(project, results, name),
            )
            for name in results.alarms
        },
        trivial=trivial_metrics(test.deciding.truth, fpr),
        failures=results.failures,
        control=_span_metrics(control, control.scored_span(TEST), settings.seed).get(NO_MODEL),
    )
    metrics.write_main_metrics(project.reports / "metrics.json")
    metrics.write(project.reports / "figures.json")
    with replacing(project.reports / "curves") as folder:
        folder.mkdir()
        for name, entry in test.deciding.entries.items():
            _curve_points(entry.scores, test.deciding.truth).to_csv(folder / f"{name}.csv", index=False)
    return _table(metrics)


def _span_metrics(results: Results, span: EvaluationSpan, seed: int) -> dict[str, SpanMetrics]:
    def copy_metrics(copy: EvaluationSet) -> dict[str, CopyMetrics]:
        bootstrap = Bootstrap(copy.truth, seed)
        return {
            name: metrics_by_rate(entry.scores, results.alarms[name], bootstrap)
            for name, entry in copy.entries.items()
        }

    untouched, injected = copy_metrics(span.untouched), copy_metrics(span.injected)
    return {name: SpanMetrics(untouched=untouched[name], injected=injected[name]) for name in untouched}


def _past_incidents(project: Project, results: Results, name: str) -> PastIncidents:
    lengths = [rows.stop - rows.start for rows in results.data.past_incidents]
    incident, alarms = np.repeat(np.arange(len(lengths)), lengths), results.alarms[name]
    scores = read_scores(project.output("score", name), "past")["score"]
    alarm = alarms.debounced(scores, incident) > alarms.threshold
    recall = float(alarm.mean()) if lengths else None
    return PastIncidents(incidents=len(lengths), incidents_found=len(set(incident[alarm])), recall=recall)


def _other_rules(project: Project, results: Results, name: str) -> dict[str, Any]:
    """The optional fields of `DetectorMetrics`, for a threshold rule or a score that the gate does not use."""
    data, alarms, scores = results.data, results.alarms[name], results.scores[name]
    rows, truth, fields = data.in_span(TEST), data.truth("untouched", TEST), {}
    if alarms.settings.threshold != "fixed_rate":
        field = "published_threshold" if alarms.settings.threshold in PUBLISHED_RULES else "threshold"
        fields[field] = metrics_by_rule(scores["untouched"][rows], alarms, truth)
    if "published" in scores:
        calibration = read_scores(project.output("score", name), "published")["score"]
        own = Alarms.fit(calibration, alarms.settings, data.history.step, None)
        published = scores["published"][rows]
        metrics = metrics_by_rule(published, replace(own, min_rows=0, hold_rows=0), truth)
        ranking = dict(ranking_metrics(published, truth)) if truth.incidents else {}
        fields["published_score"] = metrics.model_copy(update=ranking)
    return fields


def _curve_points(scores: Floats, truth: Labels) -> pd.DataFrame:
    """Points of the ROC curve, evenly spaced as it is drawn, with the false-alarm rate on a logarithmic axis."""
    rates, recall, precision = curve(scores, truth)
    points = pd.DataFrame({"false_alarm_rate": rates, "recall": recall, "precision": precision})
    if points.empty:
        return points
    distance = recall + np.log10(np.maximum(rates, 1e-4)) / 4
    shown = np.searchsorted(distance, np.linspace(-1, 1, CURVE_POINTS)).clip(max=len(distance) - 1)
    return points.iloc[np.unique(shown)].round(5)


def _table(metrics: RunMetrics) -> str:
    against, width = EVIDENCE_WORDS[metrics.evidence.test], max(map(len, metrics.detectors))
    lines = [f"On the test span, against {against}s, with thresholds for {metrics.fpr * 100:g}%:"]
    for name in metrics.detectors:
        test = metrics.on_test(name)
        weekly = "" if test.false_alarms_per_week is None else f" ({test.false_alarms_per_week:.1f} a week)"
        lines.append(
            f"  {name:{width}}  found {test.incidents_found} of {test.incidents}  F1 {test.f1:.2f}  "
            f"recall {test.recall:.2f}  false alarms {test.fpr:.1%}{weekly}"
        )
    if idle := metrics.adding_nothing:
        control = metrics.on_test(NO_MODEL)
        lines.append(f"No better than the chart with no model (F1 {control.f1:.2f}): {listed(idle, 20)}.")
    return "\n".join(lines)
