"""Raw readings to scores: preprocessing, a detector and the chart, run along one recording at a time."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, Reader, episodes, stretches
from plantwatch.models.core.serialization import SavedState
from plantwatch.models.detectors.base import Detector
from plantwatch.models.detectors.serialization import detector_from_state, detector_state
from plantwatch.models.preprocessing.preprocessor import CHUNK_CELLS, PreprocessingState, Preprocessor
from plantwatch.models.scoring.control_chart import ControlChart, EwmaState, shares
from plantwatch.models.scoring.level_shifts import LevelShifts, LevelShiftState
from plantwatch.models.timeseries.dataframes import Clock, values_of
from plantwatch.models.timeseries.history import History

BEAT_BATCH = 128


@dataclass
class ScorerState:
    """Where a recording has got to."""

    preprocessing: PreprocessingState = field(default_factory=PreprocessingState)
    detector: Any = None
    chart: EwmaState | None = None
    changes: LevelShiftState = field(default_factory=LevelShiftState)
    since_dead: Ints | None = None


@dataclass(frozen=True)
class Scored:
    """The first three are [rows, sensors], and NaN in rows that have no score."""

    contributions: Floats
    """Each sensor's part of the score."""
    residuals: Floats
    expected: Floats
    """The readings that would have raised no suspicion, in the sensors' own units."""
    changed: Flags
    """[rows]: where what is off normal was taken to have changed for good."""

    @property
    def score(self) -> Floats:
        return self.contributions.sum(axis=1)

    @classmethod
    def joined(cls, pieces: list["Scored"]) -> Self:
        return cls(*(np.concatenate([getattr(piece, each.name) for piece in pieces]) for each in fields(cls)))

    def take(self, rows: Ints) -> "Scored":
        return Scored(self.contributions[rows], self.residuals[rows], self.expected[rows], self.changed[rows])


@dataclass(frozen=True)
class Scorer:
    name: str
    """The detector's entry in DETECTORS."""
    preprocessing: Preprocessor
    detector: Detector[Any]
    chart: ControlChart | None
    """None where the detector gives its own score."""
    clock: Clock | None
    beat: int | None
    changes: LevelShifts | None = None

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.preprocessing.sensors

    @property
    def memory(self) -> int:
        """Rows to warm up on, after which scores are those of the whole recording."""
        steps = (self.preprocessing, self.chart, self.changes)
        return 0 if self.beat else self.detector.history_rows + sum(step.memory for step in steps if step)

    @property
    def _chunk_rows(self) -> int:
        return BEAT_BATCH * self.beat if self.beat else max(256, CHUNK_CELLS // len(self.sensors))

    def run(self, raw: Floats, state: ScorerState) -> Scored:
        """Score the next rows of a recording, [rows, sensors]; or, for ECG, whole beats end to end."""
        size = self._chunk_rows
        chunks = [raw[start : start + size] for start in range(0, len(raw), size)]
        pieces = [
            self._beats(chunk, self.beat) if self.beat else self._rows(chunk, state) for chunk in chunks
        ]
        return Scored.joined([Scored(raw[:0], raw[:0], raw[:0], np.zeros(0, dtype=bool)), *pieces])

    def _rows(self, raw: Floats, state: ScorerState) -> Scored:
        sensors = len(self.sensors)
        values, dead = self.preprocessing.apply(raw, state.preprocessing)
        evidence, state.detector = self.detector.residuals(values, state.detector)
        estimated = self._rests_on_estimates(dead, state)
        absent = np.isnan(raw) | estimated
        sound = ~np.isnan(evidence).any(axis=1) & (estimated.mean(axis=1) <= 0.5)
        residuals = np.where(absent, np.nan, evidence[:, :sensors])
        contributions, changed = np.full_like(values, np.nan), np.zeros(len(raw), dtype=bool)
        if not sound.any():
            return Scored(contributions, contributions, contributions, changed)
        errors = self.detector.errors(values, evidence)
        evidence, absent = evidence[sound], absent[sound]
        if self.chart:
            evidence = self.chart.standardise(self.detector.chart_inputs(evidence), absent)
            if not self.chart.crosschecked:
                errors[sound] = self.chart.errors(evidence)[:, :sensors]
        else:
            evidence[:, :sensors][absent] = 0
        if self.changes:
            known = not np.isnan(errors[sound]).all()  # CUSUM on derived inputs gives no errors
            unbounded = errors[sound] if self.detector.output.bounded and known else None
            evidence, changed[sound] = self.changes.run(evidence, state.changes, unbounded)
        if self.chart:
            contributions[sound], state.chart = self.chart.run(evidence, absent, state.chart)
        else:
            contributions[sound] = self.detector.own_score(evidence)[:, None] * shares(
                evidence[:, :sensors] ** 2
            )
        return Scored(contributions, residuals, raw - errors * self.preprocessing.scale, changed)

    def _rests_on_estimates(self, dead: Flags, state: ScorerState) -> Flags:
        """The cells of a dead sensor, and those after its return whose window still holds estimates."""
        if state.since_dead is None and not dead.any():
            return dead
        rows, reach = np.arange(len(dead))[:, None], self.detector.warm_up_rows
        before = reach if state.since_dead is None else state.since_dead
        since = rows - np.maximum.accumulate(np.where(dead, rows, -1 - before), axis=0)
        state.since_dead = since[-1] if since[-1].min() < reach else None
        return since <= reach

    def _beats(self, raw: Floats, beat: int) -> Scored:
        """A beat's score stands at its last tick: a baseline's largest, or else the root mean squared error."""
        shape = (-1, beat, len(self.sensors))
        beats = np.stack(
            [self.preprocessing.apply(one, PreprocessingState())[0] for one in raw.reshape(shape)]
        )
        if self.detector.output.reconstructs and self.detector.warm_up_rows == beat - 1:
            errors = beats - self.detector.inspect(beats)["reconstruction"]
        else:
            errors = np.stack([self.detector.residuals(one)[0][:, : shape[2]] for one in beats])
        largest = self.detector.output.standardised
        squares = np.nanmax(errors**2, axis=1) if largest else np.nanmean(errors**2, axis=1)
        score = np.sqrt(squares.max(axis=1) if largest else squares.mean(axis=1))
        contributions = np.full_like(beats, np.nan)
        contributions[:, -1] = score[:, None] * shares(squares)
        contributions, errors = contributions.reshape(raw.shape), errors.reshape(raw.shape)
        expected = raw - self.detector.errors(beats.reshape(raw.shape), errors) * self.preprocessing.scale
        return Scored(contributions, errors, expected, np.zeros(len(raw), dtype=bool))

    def iter_scores(
        self, history: History, wanted: Flags, read: Reader | None = None
    ) -> Iterator[tuple[Ints, Scored]]:
        """Row numbers and their results, a chunk at a time: the wanted rows, and those that warm up for them.

        With `read`, the readings of this scorer's sensors come from it.
        """
        for piece in self._pieces(history, wanted):
            state = ScorerState()
            for start in range(piece.start, piece.stop, self._chunk_rows):
                rows = np.arange(start, min(start + self._chunk_rows, piece.stop))
                raw = read(rows) if read else values_of(history.readings.iloc[rows], self.sensors)
                yield rows, self.run(raw, state)

    def score_history(self, history: History, wanted: Flags, read: Reader | None = None) -> Floats:
        """A score for each row, NaN outside `wanted`. Warms up on the rows before them in their recording."""
        scores = np.full(len(history), np.nan)
        for rows, scored in self.iter_scores(history, wanted, read):
            scores[rows] = scored.score
        return np.where(wanted, scores, np.nan)

    def score_normal(self, history: History, wanted: Flags, read: Reader | None = None) -> Floats:
        """The same, less the alarm that leads to a change for good: logged or not, those rows were not normal."""
        scores, lead = np.full(len(history), np.nan), self.changes.memory if self.changes else 0
        wanted = wanted.copy()
        for rows, scored in self.iter_scores(history, wanted.copy(), read):
            scores[rows] = scored.score
            for row in rows[scored.changed]:
                wanted[max(0, row - lead) : row + (self.chart.memory if self.chart else 1)] = False
        return np.where(wanted, scores, np.nan)

    def look_back(self, history: History) -> Floats:
        """The detector's `as published` score, recording by recording; NaN where one is shorter than a window."""
        scores, values = np.full(len(history), np.nan), self.preprocessing.transform(history)
        for rows in stretches(history.recording):
            if rows.stop - rows.start > self.detector.warm_up_rows:
                scores[rows] = self.detector.offline_score(values[rows])
        return scores

    def _pieces(self, history: History, wanted: Flags) -> list[slice]:
        """What must be run, each from a fresh state, to score the wanted rows."""
        if self.beat:
            return episodes(wanted)
        pieces = []
        for rows in stretches(history.recording):
            inside = rows.start + np.flatnonzero(wanted[rows])
            for near in np.split(inside, np.flatnonzero(np.diff(inside) > self.memory + 1) + 1):
                if len(near):
                    pieces.append(slice(max(rows.start, near[0] - self.memory), near[-1] + 1))
        return pieces

    def state(self) -> SavedState:
        contributions = {
            "grid": ({"clock": asdict(self.clock) if self.clock else None, "beat": self.beat}, {}),
            "preprocessing": self.preprocessing.state(),
            **detector_state(self.name, self.detector),
        }
        return contributions | {
            name: step.state() for name in ("chart", "changes") if (step := getattr(self, name))
        }

    @classmethod
    def from_state(cls, contributions: SavedState) -> Self:
        grid, _ = contributions["grid"]
        return cls(
            name=contributions["detector"][0]["name"],
            preprocessing=Preprocessor.from_state(*contributions["preprocessing"]),
            detector=detector_from_state(contributions),
            chart=ControlChart.from_state(*contributions["chart"]) if "chart" in contributions else None,
            clock=Clock(**grid["clock"]) if grid["clock"] else None,
            beat=grid["beat"],
            changes=LevelShifts.from_state(*contributions["changes"]) if "changes" in contributions else None,
        )
