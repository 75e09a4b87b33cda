"""The contract of a step, and the block of rows that passes through a monitor's steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Tensors
from plantwatch.models.scoring.scored import Scored

if TYPE_CHECKING:
    from plantwatch.models.detectors.base import Detector
    from plantwatch.models.scoring.steps.fit_inputs import FitInputs


@dataclass
class Block:
    """Consecutive rows of one recording. Each step reads what earlier steps wrote, and adds its own fields."""

    raw: Floats
    """[rows, sensors]: the readings, cleaned if the monitor has that step. NaN is a missing reading."""
    unit: int = 1
    """The rows that are scored together: 1, or for ECG the ticks in a beat."""
    usable: Flags = field(init=False)
    """[rows]: the rows that belong to a recording of the running plant. The steps after cleaning get no others."""
    bridged: Flags = field(init=False)
    """[rows]: the rows that fill a short gap."""
    skipped: Flags = field(init=False)
    """[rows]: the rows in a short gap or just after it. They fill the detector's window, and then leave the block."""
    detector: "Detector[Any]" = field(init=False)
    """The detector that made the residuals."""
    values: Floats = field(init=False)
    """[rows, sensors]: the detector's input, with no gaps and mostly between -1 and 1."""
    scale: Floats = field(init=False)
    """[sensors]: one unit of `values`, in each sensor's own units."""
    estimated: Flags = field(init=False)
    """[rows, sensors]: the cells of silent sensors, which were estimated from the other sensors."""
    scorable: Flags = field(init=False)
    """[rows]: the rows that get a score."""
    absent: Flags = field(init=False)
    """[scorable rows, sensors]: the cells that must add nothing to the score."""
    statistics: Floats = field(init=False)
    """[scorable rows, columns]: the residuals, as each step has transformed them so far."""
    residuals: Floats = field(init=False)
    """[rows, sensors]: the detector's output."""
    errors: Floats = field(init=False)
    """[rows, sensors]: each value minus the expected value, in the units of `values`."""
    contributions: Floats = field(init=False)
    """[rows, sensors]: each sensor's part of the score. NaN in rows without a score."""
    marks: Tensors = field(default_factory=dict)
    """Whatever else a step reports about each row, under a name of its own."""

    def __post_init__(self) -> None:
        self.contributions = np.full(self.raw.shape, np.nan)
        self.skipped = np.zeros(len(self.raw), dtype=bool)

    def drop_skipped(self) -> None:
        """Remove the skipped rows from what the steps up to the detector have written."""
        kept = ~self.skipped
        self.raw, self.values, self.estimated = self.raw[kept], self.values[kept], self.estimated[kept]
        self.contributions, self.skipped = self.contributions[kept], self.skipped[kept]

    def by_unit(self, values: Floats) -> Floats:
        """A view of [rows, sensors] as [units, rows of a unit, sensors]."""
        return values.reshape(-1, self.unit, values.shape[1])

    def result(self) -> Scored:
        return Scored(self.contributions, self.residuals, self.raw - self.errors * self.scale, self.marks)


class Step(ABC):
    """One step of a monitor. The object holds its settings and what it learnt, and never changes.

    What it must remember from one block to the next is its stream state, which the caller keeps. So one monitor can
    follow several streams, and scoring a file is the same as streaming it in one piece.
    """

    key: ClassVar[str]
    """Its name in a saved monitor."""

    @abstractmethod
    def run(self, block: Block, stream: Any) -> Any:
        """Work on `block` in place, using no later row. Takes the stream state, None at first, and returns it."""

    def restart(self, stream: Any, skipped_rows: int = 0) -> Any:
        """The stream state with which a new recording begins. By default nothing is remembered.

        `skipped_rows` is the number of rows that the step did not get, as during a stop.
        """
        return None

    @property
    def history_rows(self) -> int:
        """How many earlier rows can still affect a result."""
        return 0

    def warnings(self, scored: Scored, sensors: tuple[str, ...], when: Callable[[int], Any]) -> Iterator[str]:
        """What a person should be told about these rows. `when` gives a row's time."""
        return iter(())

    @property
    def quiet_rows(self) -> int:
        """After one of its warnings, a stream gives no other for this many rows."""
        return 0

    def state(self) -> tuple[dict[str, Any], Tensors]:
        """The settings and fitted state to save: values for JSON, and arrays. By default they are its fields."""
        tensors = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return {name: value for name, value in vars(self).items() if name not in tensors}, tensors

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        """Rebuild the step from what `state` gave."""
        return cls(**facts, **tensors)


class ScoringStep(Step):
    """A step that is fitted when its detector has been trained. `table` lists these."""

    @classmethod
    @abstractmethod
    def fit(cls, inputs: "FitInputs") -> Self | None:
        """Learn from normal rows. Returns None if this monitor does not need the step."""
