"""The full table of measures for one monitor on one span."""

from typing import Any

import numpy as np

from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold
from plantwatch.models.alarms.thresholds import Alarms, AlarmSettings, AlarmStream
from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.bootstrap import Resamples
from plantwatch.models.evaluation.metrics import Truth, incident_measures, ranking_measures, row_measures
from plantwatch.models.evaluation.overlap_f1 import overlap_counts
from plantwatch.models.offline import thresholds

PUBLISHED_RULES = ("pot_published", "windowed", "pruned", "top")


def alarm_measures(alarm: Flags, truth: Truth) -> dict[str, Any]:
    counted = alarm & (truth.faulty | truth.normal)
    overlap = overlap_counts(counted, truth.faulty, truth.recording).f1
    return row_measures(alarm, truth) | incident_measures(alarm, truth) | {"overlap_f1": overlap}


def measures_by_rate(
    steadied: Floats, thresholds: dict[float, float], resamples: Resamples
) -> dict[str, Any]:
    truth, alarms = resamples.truth, {f"{rate:g}": steadied > level for rate, level in thresholds.items()}
    rates = {rate: alarm_measures(alarm, truth) | resamples.ranges(alarm) for rate, alarm in alarms.items()}
    return {"rates": rates} | (ranking_measures(steadied, truth) if truth.incidents else {})


def by_rule(scores: Floats, alarms: Alarms, truth: Truth) -> dict[str, Any]:
    """The measures under the threshold rule that the settings name."""
    rule = alarms.settings.threshold
    if rule in PUBLISHED_RULES:
        alarm = _published_alarms(scores, alarms.calibration, alarms.settings)
    else:
        alarm = AlarmStream(alarms).over(scores, truth.recording)
    return {"threshold": rule} | alarm_measures(alarm, truth)


def _published_alarms(scores: Floats, calibration: Floats, settings: AlarmSettings) -> Flags:
    if settings.threshold == "pot_published":
        return scores > PeaksOverThreshold(calibration, settings.fpr, censor=False).push(scores)
    if settings.threshold == "top":
        return thresholds.top(scores, settings.top)
    return thresholds.windowed(scores) if settings.threshold == "windowed" else thresholds.pruned(scores)


def trivial_rows(truth: Truth, rate: float) -> dict[str, Any]:
    """What no skill at all achieves on this span."""
    random = np.random.default_rng(0).random(len(truth.labels)) < rate
    return {"random": alarm_measures(random, truth), "always": alarm_measures(np.ones_like(random), truth)}
