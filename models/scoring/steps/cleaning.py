"""The step that cleans raw readings, and the step that keeps context sensors out of the score."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from plantwatch.models.cleaning.cleaner import Cleaner, CleanerState, RowState
from plantwatch.models.core.arrays import Flags, Ints, Tensors
from plantwatch.models.core.errors import listed
from plantwatch.models.detectors.base import Detector
from plantwatch.models.scoring.scored import FREEZE, STATE, Scored
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

WILD, CODED = "wild", "coded"


@dataclass
class CleaningState:
    cleaner: CleanerState = field(default_factory=CleanerState)
    last: Tensors = field(default_factory=dict)
    """The last row's flags by mark, so that a condition is reported only where it begins."""

    def onsets(self, mark: str, flags: Flags) -> Flags:
        before = self.last.get(mark, np.zeros_like(flags[:1]))
        self.last[mark] = flags[-1:].copy()
        return flags & ~np.concatenate([before, flags[:-1]]) if flags.any() else flags


@dataclass(frozen=True)
class Cleaning(ScoringStep):
    """Runs the `Cleaner`, which is fitted once for all detectors of a run. It is the first step."""

    key = "cleaning"

    cleaner: Cleaner

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        return cls(inputs.prepared.cleaner) if inputs.prepared.cleaner else None

    def run(self, block: Block, stream: CleaningState | None) -> CleaningState:
        stream = stream or CleaningState()
        cleaned = self.cleaner.apply(block.raw, stream.cleaner)
        block.raw, block.usable, block.bridged = cleaned.values, cleaned.usable, cleaned.bridged
        block.skipped = cleaned.bridged | cleaned.after_gap
        block.marks[STATE] = np.where(cleaned.after_gap, np.int8(RowState.AFTER_GAP), cleaned.states)
        frozen = cleaned.states == RowState.FROZEN
        for mark, flags in ((WILD, cleaned.wild), (CODED, cleaned.coded), (FREEZE, frozen)):
            block.marks[mark] = stream.onsets(mark, flags)
        return stream

    @property
    def history_rows(self) -> int:
        return self.cleaner.history_rows

    def warnings(self, scored: Scored, sensors: tuple[str, ...], when: Callable[[int], Any]) -> Iterator[str]:
        for mark, text in (
            (WILD, "Likely instrument faults, with readings far outside the sensor's range: {}."),
            (CODED, 'Codes for "no value" are read as missing: {}.'),
        ):
            if mark in scored.marks and (flags := scored.marks[mark]).any():
                places = np.flatnonzero(flags.any(axis=0))
                yield text.format(
                    listed(f"{sensors[at]} at {when(int(flags[:, at].argmax()))}" for at in places)
                )
        if len(rows := np.flatnonzero(scored.flags(FREEZE))):
            yield (
                f"The feed is frozen at {listed(when(row) for row in rows.tolist())}: every sensor repeats its last "
                "value. Such rows get no score. Check the logger and its connection."
            )

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return self.cleaner.state()

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(Cleaner.from_state(facts, tensors))


@dataclass(frozen=True)
class ContextMask(ScoringStep):
    """Sets the residuals of context sensors to zero, after they have helped to predict the other sensors."""

    key = "context"

    places: Ints

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        cleaner = inputs.prepared.cleaner
        if cleaner is None or not len(places := np.flatnonzero(cleaner.of_kind("context"))):
            return None
        step = cls(places)
        inputs.held_out[:, step._columns(inputs.detector)] = 0
        return step

    def run(self, block: Block, stream: None) -> None:
        block.statistics[:, self._columns(block.detector)], block.absent[:, self.places] = 0, True

    def _columns(self, detector: Detector[Any]) -> Ints:
        return np.concatenate([view.columns.start + self.places for view in detector.views])
