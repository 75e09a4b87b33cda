"""Raw readings to scores: preprocessing, a detector and the chart, run along one recording at a time."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, Reader, episodes, stretches
from plantwatch.models.core.serialization import Parts
from plantwatch.models.detectors.base import Detector
from plantwatch.models.detectors.serialization import detector_from_parts, detector_parts
from plantwatch.models.preprocessing.preprocessor import CHUNK_CELLS, Preprocessing, PreprocessingState
from plantwatch.models.scoring.control_chart import Chart, ChartState, shares
from plantwatch.models.scoring.level_shifts import Changes, ChangeState
from plantwatch.models.timeseries.dataframes import Clock, values_of
from plantwatch.models.timeseries.history import History

BEAT_BATCH = 128


@dataclass
class ScorerState:
    """Where a recording has got to."""

    preprocessing: PreprocessingState = field(default_factory=PreprocessingState)
    detector: Any = None
    chart: ChartState | None = None
    changes: ChangeState = field(default_factory=ChangeState)
    since_dead: Ints | None = None


@dataclass(frozen=True)
class Scored:
    """The first three are [rows, sensors], and NaN in rows that have no score."""

    parts: Floats
    """Each sensor's part of the score."""
    residuals: Floats
    expected: Floats
    """The readings that would have raised no suspicion, in the sensors' own units."""
    changed: Flags
    """[rows]: where what is off normal was taken to have changed for good."""

    @property
    def score(self) -> Floats:
        return self.parts.sum(axis=1)

    @classmethod
    def joined(cls, pieces: list["Scored"]) -> Self:
        return cls(*(np.concatenate([getattr(piece, each.name) for piece in pieces]) for each in fields(cls)))

    def take(self, rows: Ints) -> "Scored":
        return Scored(self.parts[rows], self.residuals[rows], self.expected[rows], self.changed[rows])


@dataclass(frozen=True)
class Scorer:
    name: str
    """The detector's entry in DETECTORS."""
    preprocessing: Preprocessing
    detector: Detector[Any]
    chart: Chart | None
    """None where the detector gives its own score."""
    clock: Clock | None
    beat: int | None
    changes: Changes | None = None

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.preprocessing.sensors

    @property
    def memory(self) -> int:
        """Rows to warm up on, after which scores are those of the whole recording."""
        steps = (self.preprocessing, self.detector, self.chart, self.changes)
        return 0 if self.beat else sum(step.memory for step in steps if step)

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
        evidence, state.detector = self.detector.evidence(values, state.detector)
        estimated = self._rests_on_estimates(dead, state)
        absent = np.isnan(raw) | estimated
        sound = ~np.isnan(evidence).any(axis=1) & (estimated.mean(axis=1) <= 0.5)
        residuals = np.where(absent, np.nan, evidence[:, :sensors])
        parts, changed = np.full_like(values, np.nan), np.zeros(len(raw), dtype=bool)
        if not sound.any():
            return Scored(parts, parts, parts, changed)
        errors = self.detector.errors(values, evidence)
        evidence, absent = evidence[sound], absent[sound]
        if self.chart:
            evidence = self.chart.standardise(self.detector.for_chart(evidence), absent)
            if not self.chart.crosschecked:
                errors[sound] = self.chart.errors(evidence)[:, :sensors]
        else:
            evidence[:, :sensors][absent] = 0
        if self.changes:
            unbounded = errors[sound] if self.detector.bounded else None
            evidence, changed[sound] = self.changes.run(evidence, state.changes, unbounded)
        if self.chart:
            parts[sound], state.chart = self.chart.run(evidence, absent, state.chart)
        else:
            parts[sound] = self.detector.own_score(evidence)[:, None] * shares(evidence[:, :sensors] ** 2)
        return Scored(parts, residuals, raw - errors * self.preprocessing.scale, changed)

    def _rests_on_estimates(self, dead: Flags, state: ScorerState) -> Flags:
        """The cells of a dead sensor, and those after its return whose window still holds estimates."""
        if state.since_dead is None and not dead.any():
            return dead
        rows, reach = np.arange(len(dead))[:, None], self.detector.warm_up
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
        if self.detector.reconstructs and self.detector.warm_up == beat - 1:
            errors = beats - self.detector.inspect(beats)["reconstruction"]
        else:
            errors = np.stack([self.detector.evidence(one)[0][:, : shape[2]] for one in beats])
        largest = self.detector.standardised
        squares = np.nanmax(errors**2, axis=1) if largest else np.nanmean(errors**2, axis=1)
        score = np.sqrt(squares.max(axis=1) if largest else squares.mean(axis=1))
        parts = np.full_like(beats, np.nan)
        parts[:, -1] = score[:, None] * shares(squares)
        parts, errors = parts.reshape(raw.shape), errors.reshape(raw.shape)
        expected = raw - self.detector.errors(beats.reshape(raw.shape), errors) * self.preprocessing.scale
        return Scored(parts, errors, expected, np.zeros(len(raw), dtype=bool))

    def along(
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
        for rows, scored in self.along(history, wanted, read):
            scores[rows] = scored.score
        return np.where(wanted, scores, np.nan)

    def score_normal(self, history: History, wanted: Flags, read: Reader | None = None) -> Floats:
        """The same, less the alarm that leads to a change for good: logged or not, those rows were not normal."""
        scores, lead = np.full(len(history), np.nan), self.changes.memory if self.changes else 0
        wanted = wanted.copy()
        for rows, scored in self.along(history, wanted.copy(), read):
            scores[rows] = scored.score
            for row in rows[scored.changed]:
                wanted[max(0, row - lead) : row + (self.chart.memory if self.chart else 1)] = False
        return np.where(wanted, scores, np.nan)

    def look_back(self, history: History) -> Floats:
        """The detector's `as published` score, recording by recording; NaN where one is shorter than a window."""
        scores, values = np.full(len(history), np.nan), self.preprocessing.transform(history)
        for rows in stretches(history.recording):
            if rows.stop - rows.start > self.detector.warm_up:
                scores[rows] = self.detector.look_back(values[rows])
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

    def parts(self) -> Parts:
        parts = {
            "grid": ({"clock": asdict(self.clock) if self.clock else None, "beat": self.beat}, {}),
            "preprocessing": self.preprocessing.parts(),
            **detector_parts(self.name, self.detector),
        }
        return parts | {name: step.parts() for name in ("chart", "changes") if (step := getattr(self, name))}

    @classmethod
    def from_parts(cls, parts: Parts) -> Self:
        grid, _ = parts["grid"]
        return cls(
            name=parts["detector"][0]["name"],
            preprocessing=Preprocessing.from_parts(*parts["preprocessing"]),
            detector=detector_from_parts(parts),
            chart=Chart.from_parts(*parts["chart"]) if "chart" in parts else None,
            clock=Clock(**grid["clock"]) if grid["clock"] else None,
            beat=grid["beat"],
            changes=Changes.from_parts(*parts["changes"]) if "changes" in parts else None,
        )
