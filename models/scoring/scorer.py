"""The scorer: a list of steps that turns raw readings into scores, one recording at a time."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.cleaner import Cleaner
from plantwatch.models.core.arrays import (
    CHUNK_CELLS,
    Flags,
    Floats,
    Ints,
    Reader,
    SavedState,
    episodes,
    stretches,
)
from plantwatch.models.detectors.base import Detector
from plantwatch.models.preprocessing.preprocessor import Preprocessor
from plantwatch.models.scoring.gaps import run_measured
from plantwatch.models.scoring.prepared_data import PreparedData
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.scoring.steps.adaptive_threshold import AdaptiveThreshold
from plantwatch.models.scoring.steps.base import Block, Step
from plantwatch.models.scoring.steps.cleaning import Cleaning
from plantwatch.models.scoring.steps.control_chart import ControlChart
from plantwatch.models.scoring.steps.fit_inputs import ChartSettings, FitInputs
from plantwatch.models.scoring.steps.level_shifts import LevelShifts
from plantwatch.models.scoring.steps.residuals import Residuals
from plantwatch.models.scoring.steps.scaling import Scaling
from plantwatch.models.scoring.steps.table import steps_for
from plantwatch.models.timeseries.dataframes import beats_of, values_of
from plantwatch.models.timeseries.grid import Clock
from plantwatch.models.timeseries.history import History

BEAT_BATCH = 128
GAPS = "gaps"  # the key of the stream state of `run_measured`

StreamStates = dict[str, Any]
"""Each step's stream state, by the step's key. It is empty at the start of a stream."""

S = TypeVar("S", bound=Step)


@dataclass(frozen=True)
class Scorer:
    """A monitor without its thresholds. The pipeline's metrics and live alarms both come from `run`."""

    steps: tuple[Step, ...]
    clock: Clock | None
    """The time grid of the training data, where that had times."""
    beat: int | None
    """For ECG, the ticks in a beat."""

    @classmethod
    def fit(
        cls,
        name: str,
        detector: Detector[Any],
        prepared: PreparedData,
        settings: ChartSettings,
        history: History,
        new_levels: Step | None = None,
    ) -> Self:
        """Fit each step of the table around a trained detector. Of `history`, only the time grid is used."""
        inputs = FitInputs(name, detector, prepared, settings, history.step, history.beat, new_levels)
        steps = [kind.fit(inputs) for kind in steps_for(history.beat)]
        return cls(tuple(step for step in steps if step), history.clock, history.beat)

    def step(self, kind: type[S]) -> S | None:
        """Its step of this class, if it has one."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def without(self, *kinds: type[Step]) -> Self:
        return replace(self, steps=tuple(step for step in self.steps if not isinstance(step, kinds)))

    @property
    def cleaner(self) -> Cleaner | None:
        """None for ECG, and for a monitor that takes every reading as it is."""
        return next((step.cleaner for step in self.steps if isinstance(step, Cleaning)), None)

    @cached_property
    def preprocessing(self) -> Preprocessor:
        return next(step.preprocessor for step in self.steps if isinstance(step, Scaling))

    @property
    def detector(self) -> Detector[Any]:
        return next(step.detector for step in self.steps if isinstance(step, Residuals))

    @property
    def name(self) -> str:
        """The detector's entry in DETECTORS."""
        return next(step.name for step in self.steps if isinstance(step, Residuals))

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.preprocessing.sensors

    @property
    def time_step(self) -> timedelta | None:
        """The time from one row to the next, where the training data had times."""
        return timedelta(microseconds=self.clock.step / 1000) if self.clock else None

    @property
    def history_rows(self) -> int:
        """How many earlier rows can still affect a score. Warming up on these gives the scores of one long run."""
        return sum(step.history_rows for step in self.steps)

    @property
    def _chunk_rows(self) -> int:
        return BEAT_BATCH * self.beat if self.beat else max(256, CHUNK_CELLS // len(self.sensors))

    def run(self, raw: Floats, streams: StreamStates) -> Scored:
        """Score the next rows of a recording, [rows, sensors], and update `streams`."""
        if self.beat:
            beats_of(len(raw), self.beat)
        size = self._chunk_rows
        blocks = (Block(raw[start : start + size], self.beat or 1) for start in range(0, len(raw), size))
        return Scored.joined(
            [self._run_block(block, streams) for block in blocks] or [Scored.blank(*raw.shape)]
        )

    def _run_block(self, block: Block, streams: StreamStates) -> Scored:
        cleaning, raw = self.step(Cleaning), block.raw
        later = [step for step in self.steps if step is not cleaning]

        def run_later(block: Block) -> Scored:
            for step in later:
                streams[step.key] = step.run(block, streams.get(step.key))
            return block.result()

        def restart_later(skipped_rows: int) -> None:
            streams.update({step.key: step.restart(streams.get(step.key), skipped_rows) for step in later})

        if cleaning is None:
            return run_later(block)
        streams[cleaning.key] = cleaning.run(block, streams.get(cleaning.key))
        scored, streams[GAPS] = run_measured(
            block, cleaning.cleaner.discrete, streams.get(GAPS), run_later, restart_later
        )
        # What was expected is shown beside the raw readings.
        if converted := list(cleaning.cleaner.converted):
            scored.expected[:, converted] += (raw - block.raw)[:, converted]
        return scored

    def cleaned(self, raw: Floats, recording: Ints | None = None) -> Floats:
        """Whole recordings, [rows, sensors], as the preprocessing gets them."""
        return self.cleaner.transform(raw, recording).values if self.cleaner else raw

    def _for_training(self) -> Self:
        """This scorer with glitches read as missing, as they were for the detector's training."""
        steps = [
            Cleaning(step.cleaner.for_training()) if isinstance(step, Cleaning) else step
            for step in self.steps
        ]
        return replace(self, steps=tuple(steps))

    def restarted(self, streams: StreamStates) -> StreamStates:
        """The stream states with which the next recording begins."""
        return {step.key: step.restart(streams.get(step.key)) for step in self.steps}

    def iter_scores(
        self, history: History, wanted: Flags, read: Reader | None = None
    ) -> Iterator[tuple[Ints, Scored]]:
        """Yield row numbers and their results in chunks: the `wanted` rows, and the rows that warm up for them.

        The readings come from `read` if that is given, and otherwise from `history`.
        """
        recording, unbroken = 0 * history.recording if self.beat else history.recording, history.unbroken
        for piece in self._pieces(wanted):
            streams: StreamStates = {}
            for part in stretches(recording[piece]):
                first, stop = piece.start + part.start, piece.start + part.stop
                if part.start:
                    scaling, streams = streams.get(Scaling.key), self.restarted(streams)
                    if scaling and unbroken[first] == unbroken[first - 1]:
                        streams[Scaling.key] = scaling.resumed()
                for start in range(first, stop, self._chunk_rows):
                    rows = np.arange(start, min(start + self._chunk_rows, stop))
                    raw = read(rows) if read else values_of(history.readings.iloc[rows], self.sensors)
                    yield rows, self.run(raw, streams)

    def score_history(self, history: History, wanted: Flags, read: Reader | None = None) -> Floats:
        """A score for each row of `history`, and NaN outside `wanted`."""
        scores = np.full(len(history), np.nan)
        for rows, scored in self.iter_scores(history, wanted, read):
            scores[rows] = scored.score
        return np.where(wanted, scores, np.nan)

    def score_normal(self, history: History, wanted: Flags, read: Reader | None = None) -> pd.DataFrame:
        """For each wanted row, by time: the `score` to set a threshold on, and the `sensor` that adds most to it.

        Rows that led to a lasting level shift were not normal, and their score is NaN.
        """
        shifts, chart = self.step(LevelShifts), self.step(ControlChart)
        before, after = shifts.history_rows if shifts else 0, chart.history_rows if chart else 1
        scores, sensors = np.full(len(history), np.nan), np.zeros(len(history), dtype=np.int32)
        normal = wanted.copy()
        for rows, scored in (
            self._for_training().without(AdaptiveThreshold).iter_scores(history, wanted, read)
        ):
            scores[rows], sensors[rows] = scored.score, scored.contributions.argmax(axis=1)
            for row in rows[scored.changed]:
                normal[max(0, row - before) : row + after] = False
        table = pd.DataFrame(
            {"score": np.where(normal, scores, np.nan), "sensor": sensors}, history.marks.index
        )
        return table[wanted & history.scored_rows]

    def look_back(self, history: History) -> Floats:
        """The detector's offline (`as published`) score. NaN in a recording that is shorter than a window."""
        cleaned = self.cleaned(values_of(history.readings, self.sensors), history.recording)
        history = history.with_readings(cleaned, self.sensors)
        scores, values = np.full(len(history), np.nan), self.preprocessing.transform(history)
        for rows in stretches(history.recording):
            if rows.stop - rows.start > self.detector.warm_up_rows:
                scores[rows] = self.detector.offline_score(values[rows])
        return scores

    def _pieces(self, wanted: Flags) -> list[slice]:
        """The stretches to run, each from a fresh state, in order to score the wanted rows."""
        if self.beat:  # beats share no state, so many run at once
            return episodes(wanted)
        rows, warm_up = np.flatnonzero(wanted), self.history_rows
        groups = np.split(rows, np.flatnonzero(np.diff(rows) > warm_up + 1) + 1)
        return [slice(max(0, near[0] - warm_up), near[-1] + 1) for near in groups if len(near)]

    def state(self) -> SavedState:
        grid = {"clock": asdict(self.clock) if self.clock else None, "beat": self.beat}
        return {"grid": (grid, {})} | {step.key: step.state() for step in self.steps}

    @classmethod
    def from_state(cls, saved: SavedState) -> Self:
        grid, _ = saved["grid"]
        if missing := {Scaling.key, Residuals.key} - set(saved):
            raise KeyError(min(missing))
        steps = [kind.from_state(*saved[kind.key]) for kind in steps_for(grid["beat"]) if kind.key in saved]
        return cls(tuple(steps), Clock(**grid["clock"]) if grid["clock"] else None, grid["beat"])
