"""Computes all metrics of one monitor on one span."""

import numpy as np

from plantwatch.models import published
from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold
from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.alarms.thresholds import Alarms, AlarmStream
from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, ranking_metrics, row_metrics
from plantwatch.models.evaluation.run_metrics import (
    AlarmMetrics,
    CopyMetrics,
    RateMetrics,
    RuleMetrics,
    rate_key,
)
from plantwatch.models.overlap import overlap_counts

PUBLISHED_RULES = ("pot_published", "windowed", "pruned", "top")


def alarm_metrics(alarm: Flags, truth: Labels, merge_rows: int = 0) -> AlarmMetrics:
    counted = alarm & (truth.faulty | truth.normal)
    overlap = overlap_counts(counted, truth.faulty, truth.recording).f1
    by_row, by_incident = row_metrics(alarm, truth), incident_metrics(alarm, truth, merge_rows)
    return AlarmMetrics(**dict(by_row), **dict(by_incident), overlap_f1=overlap)


def metrics_by_rate(debounced: Floats, alarms: Alarms, bootstrap: Bootstrap) -> CopyMetrics:
    """The metrics of debounced scores at the threshold for each false-alarm rate."""
    truth, rates = bootstrap.truth, {}
    for rate, threshold in alarms.thresholds.items():
        alarm = debounced > threshold
        rates[rate_key(rate)] = RateMetrics(
            **dict(alarm_metrics(alarm, truth, alarms.merge_rows)),
            f1_range=bootstrap.f1_range(alarm),
            fpr_range=bootstrap.fpr_range(alarm),
        )
    return CopyMetrics(rates=rates, **(dict(ranking_metrics(debounced, truth)) if truth.incidents else {}))


def metrics_by_rule(scores: Floats, alarms: Alarms, truth: Labels) -> RuleMetrics:
    """The metrics under the threshold rule that `alarm.threshold` names."""
    rule = alarms.settings.threshold
    if rule in PUBLISHED_RULES:
        alarm = _published_alarms(scores, alarms.calibration, alarms.settings)
    else:
        alarm = AlarmStream(alarms).over(scores, truth.recording)
    return RuleMetrics(threshold=rule, **dict(alarm_metrics(alarm, truth, alarms.merge_rows)))


def _published_alarms(scores: Floats, calibration: Floats, settings: AlarmSettings) -> Flags:
    if settings.threshold == "pot_published":
        return scores > PeaksOverThreshold(calibration, settings.fpr, censor=False).push(scores)
    if settings.threshold == "top":
        return published.top(scores, settings.top)
    return published.windowed(scores) if settings.threshold == "windowed" else published.pruned(scores)


def trivial_metrics(truth: Labels, rate: float) -> dict[str, AlarmMetrics]:
    """The metrics of two monitors without skill: random alarms at `rate`, and always in alarm."""
    random = np.random.default_rng(0).random(len(truth.labels)) < rate
    return {"random": alarm_metrics(random, truth), "always": alarm_metrics(np.ones_like(random), truth)}
