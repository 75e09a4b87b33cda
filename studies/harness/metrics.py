"""Metrics from plain arrays, and other helpers for the studies that need no project."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.evaluation.metrics import Labels, ranking_metrics, row_metrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.studies.harness.study import Row

RANDOM, ALWAYS = "random scores", "always in alarm"


def labels_of(faulty: Flags) -> Labels:
    return Labels(faulty.astype(np.int64), np.zeros(len(faulty), dtype=np.int64))


def metrics_of_alarms(alarm: Flags, faulty: Flags) -> Row:
    found = row_metrics(alarm, labels_of(faulty))
    return {"f1": found.f1, "recall": found.recall, "fpr": found.fpr}


def metrics_of_scores(scores: Floats, faulty: Flags) -> Row:
    found = ranking_metrics(scores, labels_of(faulty))
    return {"auc": found.auc, "best_f1": found.best_f1_using_labels}


def trivial_scores(count: int, seed: int) -> dict[str, Floats]:
    """Return two scores without skill: uniform random numbers, and all ones."""
    return {RANDOM: np.random.default_rng(seed).random(count), ALWAYS: np.ones(count)}


def trivial_rows(faulty: Flags, seed: int, metrics: Callable[[Floats, Flags], Row]) -> list[Row]:
    scores = trivial_scores(len(faulty), seed)
    return [{"detector": name, **metrics(each, faulty)} for name, each in scores.items()]


def rescored(monitor: Monitor, normal: pd.DataFrame, detector: str | None = None, **settings: Any) -> Monitor:
    """Return a monitor with the same weights and other score settings. Its thresholds are set again on `normal`."""
    saved = monitor.scorer.state()
    facts, tensors = saved["detector"]
    facts = facts | {"name": detector or facts["name"], "settings": facts["settings"] | settings}
    scorer = Scorer.from_state(saved | {"detector": (facts, tensors)})
    scores = Monitor(scorer, monitor.alarms).score(normal)["score"].to_numpy()
    return Monitor(scorer, Alarms.fit(scores, monitor.alarms.settings, None, None))


def fit_beats(beats: Floats, detector: str, seed: int, **options: Any) -> Monitor:
    """Fit a monitor on [beats, ticks, sensors]. The last tenth of the beats sets the thresholds."""
    return Monitor.fit(as_frame(beats), detector, seed=seed, beat=beats.shape[1], calibration=0.1, **options)


def beat_scores(monitor: Monitor, beats: Floats) -> Floats:
    return monitor.score(as_frame(beats))["score"].to_numpy()[beats.shape[1] - 1 :: beats.shape[1]]


def as_frame(beats: Floats) -> pd.DataFrame:
    return pd.DataFrame(beats.reshape(-1, beats.shape[2]), copy=False)
