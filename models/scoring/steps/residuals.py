"""The step that runs the detector, and decides which rows and cells can be scored."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Ints, Tensors, run_lengths
from plantwatch.models.detectors.base import Detector
from plantwatch.models.detectors.factory import detector_from_state, detector_state
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

MAX_ESTIMATED = 0.5  # of a row's sensors


@dataclass
class ResidualsState:
    detector: Any = None
    since_estimate: Ints | None = None
    """For each sensor, the rows since it was last estimated. None once no window holds an estimate."""


@dataclass(frozen=True)
class Residuals(ScoringStep):
    key = "detector"

    name: str
    """The detector's entry in DETECTORS."""
    detector: Detector[Any]

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self:
        return cls(inputs.name, inputs.detector)

    def run(self, block: Block, stream: ResidualsState | None) -> ResidualsState | None:
        stream, sensors = stream or ResidualsState(), block.values.shape[1]
        residuals, stream.detector = self.detector.residuals(block.values, stream.detector)
        block.detector = self.detector
        estimated = self._depends_on_estimates(block.estimated, stream)
        if block.skipped.any():
            residuals, estimated = residuals[~block.skipped], estimated[~block.skipped]
            block.drop_skipped()
        absent = np.isnan(block.raw) | estimated
        block.scorable = ~np.isnan(residuals).any(axis=1) & (estimated.mean(axis=1) <= MAX_ESTIMATED)
        block.residuals = np.where(absent, np.nan, residuals[:, :sensors])
        block.errors = self.detector.errors(block.values, residuals)
        block.statistics, block.absent = residuals[block.scorable], absent[block.scorable]
        if self.detector.settings.score in self.detector.output.own_scores:
            block.statistics[:, :sensors][block.absent] = 0
        else:
            block.statistics = self.detector.chart_inputs(block.statistics)
        return stream

    def _depends_on_estimates(self, estimated: Flags, stream: ResidualsState) -> Flags:
        """The cells of a silent sensor, and those after its return whose window still holds estimates."""
        if stream.since_estimate is None and not estimated.any():
            return estimated
        window = self.detector.warm_up_rows
        before = window if stream.since_estimate is None else stream.since_estimate
        since = run_lengths(~estimated, before)
        stream.since_estimate = since[-1] if since[-1].min() < window else None
        return since <= window

    @property
    def history_rows(self) -> int:
        return self.detector.history_rows

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return detector_state(self.name, self.detector)[self.key]

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(facts["name"], detector_from_state({cls.key: (facts, tensors)}))
