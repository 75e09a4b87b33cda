"""What a detector learns from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.timeseries.windows import WindowPlan

Progress = Callable[[int, int, dict[str, float]], None]
"""A callback that gets the steps done, the total steps, and the mean losses since its last call."""


def no_progress(done: int, total: int, losses: dict[str, float]) -> None:
    """Does nothing."""


@dataclass(frozen=True)
class Rows:
    """Normal readings after preprocessing: no gaps in them, and mostly between -1 and 1."""

    values: Floats
    """[rows, sensors], in float32"""
    recording: Ints
    """[rows]"""

    def recordings(self) -> list[Floats]:
        return [self.values[rows] for rows in stretches(self.recording)]


@dataclass(frozen=True)
class Training:
    """All that a detector gets for training."""

    fit: Rows
    """Weights come from these rows alone."""
    calibration: Rows
    """The rows that will set the thresholds. A detector may use them to scale its statistic."""
    validation: Rows
    """For choosing between epochs."""
    floor: Floats
    """[sensors]: the noise floor, as a standard deviation in the units of the rows."""
    plan: WindowPlan
    """The windows of `fit`."""
    seed: int = 0
    device: str = "cpu"
    progress: Progress = no_progress
    checkpoint: Path | None = None
    """The checkpoint file of a long training. Its name must change whenever any other field does."""

    @cached_property
    def two_state(self) -> Flags:
        """[sensors]: those with at most two values, such as on and off."""
        values = self.fit.values
        return ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)

    def windows(self, chosen: Ints) -> Floats:
        """The chosen windows of the plan, [chosen, length, sensors]."""
        return self.plan.gather(self.fit.values, chosen, self.two_state)

    def batches(self, size: int = 4096) -> Iterator[Floats]:
        """All windows of the plan, in order."""
        for start in range(0, len(self.plan), size):
            yield self.windows(np.arange(start, min(start + size, len(self.plan))))
