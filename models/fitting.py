"""The steps from normal readings to a scorer. `Monitor.fit` and the pipeline's stages both compose these."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.arrays import Flags, Floats
from plantwatch.models.chart import Chart, ChartSettings
from plantwatch.models.detectors.base import Detector
from plantwatch.models.errors import PlantwatchError
from plantwatch.models.history import History
from plantwatch.models.preprocessing import PrepareSettings, Preprocessing
from plantwatch.models.training import Rows

LEAST_FIT_ROWS, LEAST_CALIBRATION_ROWS = 50, 15
CHART_BLOCKS, CHART_BLOCK_ROWS = 50, 1000


@dataclass(frozen=True)
class Prepared:
    preprocessing: Preprocessing
    fit: Rows
    calibration: Rows
    validation: Rows

    @property
    def floor(self) -> Floats:
        """The noise floor in the units of the rows."""
        return self.preprocessing.floor / self.preprocessing.scale


def prepare(
    normal: History, calibration: Flags, validation: History, settings: PrepareSettings, max_gap: int
) -> Prepared:
    """Fit the preprocessing on the rows of `normal` that are not for calibration, and apply it."""
    for span, rows, least in (
        ("fit", ~calibration, LEAST_FIT_ROWS),
        ("calibration", calibration, LEAST_CALIBRATION_ROWS),
    ):
        if rows.sum() < least:
            raise PlantwatchError(
                f"Too little data: the {span} span has {rows.sum()} normal rows, and needs at least {least}. "
                "Add data, or move the split."
            )
    preprocessing = Preprocessing.fit(normal.take(~calibration), [normal, validation], settings, max_gap)
    values = preprocessing.transform(normal)
    return Prepared(
        preprocessing,
        fit=Rows(values[~calibration], normal.take(~calibration).recording),
        calibration=Rows(values[calibration], normal.take(calibration).recording),
        validation=Rows(preprocessing.transform(validation), validation.recording),
    )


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
