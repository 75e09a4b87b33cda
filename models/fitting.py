"""Fitting the chart to a trained detector."""

from typing import Any

import numpy as np

from plantwatch.models.chart import Chart, ChartSettings
from plantwatch.models.detectors.base import Detector
from plantwatch.models.prepared import Prepared

CHART_BLOCKS, CHART_BLOCK_ROWS = 50, 1000


def fit_chart(
    detector: Detector[Any], prepared: Prepared, settings: ChartSettings, beat: int | None
) -> Chart | None:
    """The chart of the detector's evidence on the fit span, or None where it needs none."""
    if beat or detector.settings.score in detector.own_scores:
        return None
    blocks = prepared.fit.recordings()
    if len(prepared.fit.values) > CHART_BLOCKS * CHART_BLOCK_ROWS:
        size, reach = CHART_BLOCK_ROWS, detector.warm_up
        blocks = [rows[at : at + size + reach] for rows in blocks for at in range(0, len(rows) - reach, size)]
        blocks = blocks[:: max(1, sum(map(len, blocks)) // (CHART_BLOCKS * (size + reach)))]
    evidence = np.concatenate([detector.evidence(block)[0] for block in blocks])
    return Chart.fit(evidence[~np.isnan(evidence).any(axis=1)], prepared.floor, settings)
