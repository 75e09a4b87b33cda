"""What a step may learn from: the trained detector, and its residuals on normal rows."""

from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.durations import Length
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors.base import Detector
from plantwatch.models.scoring.prepared_data import PreparedData
from plantwatch.models.scoring.steps.base import Step

BLOCK_ROWS, FIT_BLOCKS, HELD_OUT_BLOCKS = 1000, 50, 10


class ChartSettings(Settings):
    memory: Literal["auto"] | Annotated[float, Field(ge=1)] = "auto"
    """The span of the EWMA, in rows. A longer span finds smaller shifts, but later. `auto` is 3 to 10: one for each 1,000 normal rows of calibration and validation."""  # noqa: E501
    changed_after: Literal["auto"] | Length = "auto"
    """How long a level shift must last before it is accepted as normal; 0 for never. `auto` is 1,000 rows, but from 12 hours to 7 days, and at least 50 rows."""  # noqa: E501
    follow: Literal["auto"] | bool = "auto"
    """Whether the threshold follows a plant that drifts. With `auto` it does if the scores of calibration and validation drift."""  # noqa: E501


@dataclass
class FitInputs:
    """Handed to each step's `fit` in turn. No test row is in it."""

    name: str
    """The detector's entry in DETECTORS."""
    detector: Detector[Any]
    prepared: PreparedData
    settings: ChartSettings
    time_step: timedelta | None
    beat: int | None
    new_levels: Step | None = None
    """The step with the levels that people have called the new normal, if there are any."""
    held_out_rows: int = field(init=False)
    """How many normal rows calibration and validation have."""
    scores: Floats = field(init=False)
    """The scores of the rows of `held_out`. The step that gives the score sets them."""

    def __post_init__(self) -> None:
        self.held_out_rows = len(self.prepared.calibration.values) + len(self.prepared.validation.values)

    @property
    def charted(self) -> bool:
        """Whether the control chart gives the score, and not the detector itself."""
        return self.detector.settings.score not in self.detector.output.own_scores

    def seen_by(self, detector: Detector[Any]) -> Floats:
        """[rows, columns]: a detector's residuals on rows that it learnt from."""
        return _residuals(detector, self.prepared.fit.recordings(), FIT_BLOCKS)

    @cached_property
    def held_out(self) -> Floats:
        """[rows, columns]: the residuals on calibration and validation.

        A step that transforms residuals replaces this, so that later steps learn from what they will get.
        """
        recordings = [*self.prepared.calibration.recordings(), *self.prepared.validation.recordings()]
        residuals = _residuals(self.detector, recordings, HELD_OUT_BLOCKS)
        # If there are none, use the fit span's. Setting the threshold then fails with a clear message.
        return residuals if len(residuals) else self.seen_by(self.detector)


def _residuals(detector: Detector[Any], recordings: list[Floats], max_blocks: int) -> Floats:
    """The chart's inputs for all rows, or for evenly spread blocks where the rows are many."""
    size, overlap = max(BLOCK_ROWS, detector.history_rows), detector.warm_up_rows
    if sum(map(len, recordings)) > max_blocks * size:
        blocks = [
            rows[at : at + size + overlap]
            for rows in recordings
            for at in range(0, len(rows) - overlap, size)
        ]
        recordings = blocks[:: max(1, sum(map(len, blocks)) // (max_blocks * (size + overlap)))]
    found = [detector.residuals(rows)[0] for rows in recordings]
    residuals = np.concatenate([np.empty((0, detector.sensors + len(detector.output.extras))), *found])
    return detector.chart_inputs(residuals[~np.isnan(residuals).any(axis=1)])
