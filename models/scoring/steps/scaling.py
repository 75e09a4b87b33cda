"""The step that fills, filters and scales the readings."""

from dataclasses import dataclass
from typing import Any, Self

from plantwatch.models.core.arrays import Tensors
from plantwatch.models.preprocessing.preprocessor import PreprocessingState, Preprocessor
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs


@dataclass(frozen=True)
class Scaling(ScoringStep):
    """Runs the `Preprocessor`, which is fitted once for all detectors of a run."""

    key = "preprocessing"

    preprocessor: Preprocessor

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self:
        return cls(inputs.prepared.preprocessing)

    def run(self, block: Block, stream: PreprocessingState | None) -> PreprocessingState | None:
        stream = stream or PreprocessingState()
        block.values, block.estimated = self.preprocessor.apply(block.raw, stream)
        block.scale = self.preprocessor.scale
        return stream

    @property
    def history_rows(self) -> int:
        return self.preprocessor.history_rows

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return self.preprocessor.state()

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(Preprocessor.from_state(facts, tensors))
