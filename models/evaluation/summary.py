"""The full table of measures for one monitor on one span."""

from typing import Any

import numpy as np

from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold
from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.alarms.thresholds import Alarms, AlarmStream
from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.metrics import Labels, incident_metrics, ranking_metrics, row_metrics
from plantwatch.models.evaluation.overlap_f1 import overlap_counts
from plantwatch.models.offline import thresholds

PUBLISHED_RULES = ("pot_published", "windowed", "pruned", "top")


def alarm_metrics(alarm: Flags, truth: Labels) -> dict[str, Any]:
    counted = alarm & (truth.faulty | truth.normal)
    overlap = overlap_counts(counted, truth.faulty, truth.recording).f1
    return row_metrics(alarm, truth) | incident_metrics(alarm, truth) | {"overlap_f1": overlap}


def metrics_by_rate(
    debounced: Floats, thresholds: dict[float, float], resamples: Bootstrap
) -> dict[str, Any]:
    truth, alarms = resamples.truth, {f"{rate:g}": debounced > level for rate, level in thresholds.items()}
    rates = {rate: alarm_metrics(alarm, truth) | resamples.ranges(alarm) for rate, alarm in alarms.items()}
    return {"rates": rates} | (ranking_metrics(debounced, truth) if truth.incidents else {})


def by_rule(scores: Floats, alarms: Alarms, truth: Labels) -> dict[str, Any]:
    """The measures under the threshold rule that the settings name."""
    rule = alarms.settings.threshold
    if rule in PUBLISHED_RULES:
        alarm = _published_alarms(scores, alarms.calibration, alarms.settings)
    else:
        alarm = AlarmStream(alarms).over(scores, truth.recording)
    return {"threshold": rule} | alarm_metrics(alarm, truth)


def _published_alarms(scores: Floats, calibration: Floats, settings: AlarmSettings) -> Flags:
    if settings.threshold == "pot_published":
        return scores > PeaksOverThreshold(calibration, settings.fpr, censor=False).push(scores)
    if settings.threshold == "top":
        return thresholds.top(scores, settings.top)
    return thresholds.windowed(scores) if settings.threshold == "windowed" else thresholds.pruned(scores)


def trivial_rows(truth: Labels, rate: float) -> dict[str, Any]:
    """What no skill at all achieves on this span."""
    random = np.random.default_rng(0).random(len(truth.labels)) < rate
    return {"random": alarm_metrics(random, truth), "always": alarm_metrics(np.ones_like(random), truth)}
