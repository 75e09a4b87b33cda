"""From a trained detector to a scorer: the chart, and what counts as a change for good."""

from dataclasses import replace
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import Detector
from plantwatch.models.scoring.control_chart import ChartSettings, ControlChart, accumulated_rows
from plantwatch.models.scoring.level_shifts import LevelShifts, patience
from plantwatch.models.scoring.prepared_data import PreparedData
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.timeseries.dataframes import Clock
from plantwatch.models.timeseries.history import History

BLOCK_ROWS, FIT_BLOCKS, LATER_BLOCKS = 1000, 50, 10


def fit_scorer(
    name: str, detector: Detector[Any], prepared: PreparedData, settings: ChartSettings, history: History
) -> Scorer:
    """Of `history`, only the grid is used."""
    scorer = Scorer(name, prepared.preprocessing, detector, None, Clock.of(history), history.beat)
    charted = detector.settings.score not in detector.output.own_scores
    if history.beat or not (charted or detector.output.standardised):
        return scorer
    recordings = [*prepared.calibration.recordings(), *prepared.validation.recordings()]
    later = _evidence(detector, recordings, LATER_BLOCKS)
    if not len(later):  # which the threshold will report
        later = _evidence(detector, prepared.fit.recordings(), LATER_BLOCKS)
    if charted:
        normal = (
            later if detector.output.memorises else _evidence(detector, prepared.fit.recordings(), FIT_BLOCKS)
        )
        rows = accumulated_rows(settings, sum(map(len, recordings)))
        chart = ControlChart.fit(normal, prepared.floor, rows, detector.output.crosschecked)
        later = (later - chart.mean) @ chart.whitener
        scorer = replace(scorer, chart=chart.bounded(later))
    rows = patience(settings.changed_after, history.step)
    return replace(scorer, changes=LevelShifts.fit(later, rows) if rows else None)


def _evidence(detector: Detector[Any], recordings: list[Floats], most_blocks: int) -> Floats:
    """What the chart gets, from all rows or from evenly spread blocks of them."""
    size = max(BLOCK_ROWS, detector.history_rows)
    if sum(map(len, recordings)) > most_blocks * size:
        reach = detector.warm_up_rows
        blocks = [
            rows[at : at + size + reach] for rows in recordings for at in range(0, len(rows) - reach, size)
        ]
        recordings = blocks[:: max(1, sum(map(len, blocks)) // (most_blocks * (size + reach)))]
    found = [detector.residuals(rows)[0] for rows in recordings]
    evidence = np.concatenate([np.empty((0, detector.sensors + len(detector.output.extras))), *found])
    return detector.chart_inputs(evidence[~np.isnan(evidence).any(axis=1)])
