"""The steps for ECG. A block holds whole beats, end to end, and each beat is scored by itself."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plantwatch.models.core.errors import warn
from plantwatch.models.preprocessing.preprocessor import PreprocessingState
from plantwatch.models.scoring.scored import shares
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import ChartSettings, FitInputs
from plantwatch.models.scoring.steps.residuals import Residuals
from plantwatch.models.scoring.steps.scaling import Scaling


@dataclass(frozen=True)
class BeatScaling(Scaling):
    """Preprocesses each beat as a recording of its own."""

    def run(self, block: Block, stream: PreprocessingState | None) -> None:
        beats = block.raw[None] if self.preprocessor.only_scales(block.raw) else block.by_unit(block.raw)
        block.values = np.concatenate(
            [self.preprocessor.apply(one, PreprocessingState())[0] for one in beats]
        )
        block.scale = self.preprocessor.scale

    @property
    def history_rows(self) -> int:
        return 0


@dataclass(frozen=True)
class BeatResiduals(Residuals):
    """The error at every tick: from a reconstruction of the whole beat, if the detector makes one."""

    def run(self, block: Block, stream: Any) -> None:
        detector, beats = self.detector, block.by_unit(block.values)
        if detector.output.reconstructs and detector.warm_up_rows == block.unit - 1:
            errors = beats - detector.inspect(beats)["reconstruction"]
        else:
            errors = np.stack([detector.residuals(one)[0][:, : beats.shape[2]] for one in beats])
        block.detector, block.residuals = detector, errors.reshape(block.raw.shape)
        block.errors = detector.errors(block.values, block.residuals)

    @property
    def history_rows(self) -> int:
        return 0


@dataclass(frozen=True)
class BeatScore(ScoringStep):
    """A beat's root mean squared error, or a baseline's largest statistic. It stands at the beat's last tick."""

    key = "beat_score"

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self:
        settings = inputs.detector.settings
        if inputs.settings != ChartSettings():
            warn("The `chart` settings have no effect on ECG, where each beat is scored by itself.")
        if settings.score != type(settings).model_fields["score"].default:
            warn(f"`score: {settings.score}` has no effect on ECG, where a beat's score is its error.")
        return cls()

    def run(self, block: Block, stream: None) -> None:
        squares = block.by_unit(block.residuals) ** 2
        if block.detector.output.standardised:
            by_sensor = np.nanmax(squares, axis=1)
            score = np.sqrt(by_sensor.max(axis=1))
        else:
            by_sensor = np.nanmean(squares, axis=1)
            score = np.sqrt(by_sensor.mean(axis=1))
        block.by_unit(block.contributions)[:, -1] = score[:, None] * shares(by_sensor)
