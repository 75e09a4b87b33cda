"""The step that takes the detector's own score in place of the control chart's, as the baselines do."""

from dataclasses import dataclass
from typing import Self

from plantwatch.models.scoring.scored import shares
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs


@dataclass(frozen=True)
class OwnScore(ScoringStep):
    """The score is divided among the sensors in proportion to their squared residuals."""

    key = "own_score"

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        if inputs.charted:
            return None
        inputs.scores = inputs.detector.own_score(inputs.held_out)
        return cls()

    def run(self, block: Block, stream: None) -> None:
        if block.scorable.any():
            squares = block.statistics[:, : block.raw.shape[1]] ** 2
            score = block.detector.own_score(block.statistics)
            block.contributions[block.scorable] = score[:, None] * shares(squares)
