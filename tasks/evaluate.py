"""Measure every monitor on validation and test, untouched and with injected faults."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.files import read_json, replacing, write_json
from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.metrics import curve, ranking_metrics
from plantwatch.models.evaluation.summary import PUBLISHED_RULES, by_rule, metrics_by_rate, trivial_rows
from plantwatch.models.timeseries.splits import SPANS, TEST, VALIDATION, describe
from plantwatch.project.artifacts.evaluation_data import COPIES, read_scores
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.stage import stage

CURVE_POINTS = 200


@stage
def evaluate(project: Project, settings: ProjectSettings) -> str:
    results = Results.read(project, settings.detectors)
    trials = {SPANS[span]: results.trials(span) for span in (VALIDATION, TEST)}
    test, fpr = trials["test"], results.alarms["cusum"].settings.fpr

    # The realised rate is always that of the rows as they were recorded.
    metrics = {
        name: test.deciding.measures(name) | {"fpr": test.untouched.measures(name)["fpr"]}
        for name in results.alarms
    }
    figures: dict[str, Any] = {
        "fpr": fpr,
        "evidence": {span: found.evidence for span, found in trials.items()},
        "spans": describe(results.judging.history, results.judging.spans),
        "drift": read_json(project.judging / "drift.json"),
        "detectors": {},
        "trivial": trivial_rows(test.deciding.truth, fpr),
        "failures": results.failures,
    }
    for name in results.alarms:
        own = {"past_incidents": _past_incidents(project, results, name), **_selected(project, results, name)}
        figures["detectors"][name] = {span: {} for span in trials} | own
    for span, found in trials.items():
        for copy, trial in zip(COPIES, (found.untouched, found.injected), strict=True):
            resamples = Bootstrap(trial.truth, settings.seed)
            for name, entry in trial.entries.items():
                thresholds = results.alarms[name].thresholds
                figures["detectors"][name][span][copy] = metrics_by_rate(entry.scores, thresholds, resamples)
    write_json(project.reports / "metrics.json", metrics)
    write_json(project.reports / "figures.json", figures)

    with replacing(project.reports / "curves") as folder:
        folder.mkdir()
        for name, entry in test.deciding.entries.items():
            rates, recall, precision = curve(entry.scores, test.deciding.truth)
            points = pd.DataFrame({"false_alarm_rate": rates, "recall": recall, "precision": precision})
            # Evenly along the curve as it is drawn, with the false-alarm rate on a logarithmic axis.
            along = recall + np.log10(np.maximum(rates, 1e-4)) / 4
            shown = np.unique(
                np.searchsorted(along, np.linspace(-1, 1, CURVE_POINTS)).clip(max=len(along) - 1)
            )
            shown = shown if len(points) else shown[:0]
            points.iloc[shown].round(5).to_csv(folder / f"{name}.csv", index=False)

    width = max(map(len, metrics))
    lines = [
        f"  {name:{width}}  F1 {found['f1']:.2f}  recall {found['recall']:.2f}  false alarms {found['fpr']:.1%}"
        for name, found in metrics.items()
    ]
    against = "logged incidents" if test.evidence == "labelled" else "injected faults"
    return "\n".join([f"On the test span, against {against}, with thresholds for {fpr * 100:g}%:", *lines])


def _past_incidents(project: Project, results: Results, name: str) -> dict[str, Any]:
    """How a monitor does on the logged incidents that have rolled out of the test span."""
    lengths = [rows.stop - rows.start for rows in results.judging.past_incidents]
    incident, alarms = np.repeat(np.arange(len(lengths)), lengths), results.alarms[name]
    alarm = (
        alarms.debounced(read_scores(project.output("score", name), "past")["score"], incident)
        > alarms.threshold
    )
    recall = float(alarm.mean()) if lengths else None
    return {"incidents": len(lengths), "incidents_found": len(set(incident[alarm])), "recall": recall}


def _selected(project: Project, results: Results, name: str) -> dict[str, Any]:
    """The test figures of a score or a threshold rule other than those that the gate uses."""
    judging, alarms, scores = results.judging, results.alarms[name], results.scores[name]
    rows, truth, found = judging.in_span(TEST), judging.truth("untouched", TEST), {}
    if alarms.settings.threshold != "fixed_rate":
        key = "threshold as published" if alarms.settings.threshold in PUBLISHED_RULES else "threshold"
        found[key] = by_rule(scores["untouched"][rows], alarms, truth)
    if "published" in scores:
        calibration = read_scores(project.output("score", name), "published")["score"]
        own = Alarms.fit(calibration, alarms.settings, judging.history.step, None)
        looked_back = scores["published"][rows]
        figures = by_rule(looked_back, replace(own, min_rows=0, hold_rows=0), truth)
        found["score as published"] = figures | (
            ranking_metrics(looked_back, truth) if truth.incidents else {}
        )
    return found
