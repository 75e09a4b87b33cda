"""Lasting level shifts: one long alarm and one warning, in place of an alarm that never closes and hides others.

Residuals that have been abnormal for long enough get a second normal level, where they have settled. The first level
stays normal too, so a repair raises no alarm. A fault that is still growing has not settled, and stays in alarm.

The second level is forgotten where a recording ends. `detect`, and `watch` after a restart, learn it again from the
earlier rows, so until the next retraining their scores can differ from those of one long run.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, ewma, run_lengths
from plantwatch.models.core.durations import in_rows
from plantwatch.models.core.errors import listed
from plantwatch.models.scoring.scored import LEVEL_SHIFT, Scored, likely_causes
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

USUAL_ROWS, SHORTEST, LONGEST = 1000, timedelta(hours=12), timedelta(days=7)
OFF_SHARE = 0.25  # a column is abnormal while more than this share of its recent rows exceed its limit
RECENT = (
    16  # "recent" is this many times shorter than a lasting shift; a shorter pause does not end the shift
)
SAMPLE, BLOCKS = 500, 5
LASTING = 0.9  # of the shift's rows; a column that was abnormal in fewer has a separate fault
GROWTH = 0.5  # standard deviations, over the last two blocks


def shift_rows(setting: int | str, step: timedelta | None) -> int:
    """`chart.changed_after` in rows. `auto` is longer than nearly any incident, at any rate of sampling."""
    if setting != "auto":
        return in_rows(setting, step, "chart.changed_after")
    return USUAL_ROWS if step is None else max(50, min(max(USUAL_ROWS, SHORTEST // step), LONGEST // step))


@dataclass(frozen=True)
class Level:
    """A second normal level, for each column."""

    offset: Floats
    scale: Floats
    furthest: Floats | None
    """For bounded statistics, which cannot show a further move: the largest error that this level explains."""

    def apply(self, residuals: Floats, errors: Floats | None) -> Floats:
        """Measure each residual from the nearer of its two normal levels."""
        moved = (residuals - self.offset) / self.scale
        nearer = np.abs(moved) < np.abs(residuals)
        if errors is not None and self.furthest is not None:
            nearer &= np.sign(self.offset) * errors <= self.furthest
        return np.where(nearer, moved, residuals)


@dataclass
class LevelShiftState:
    recent: Floats | None = None
    lasted: Ints | int = 0
    seen: int = 0
    sample: deque[Floats] = field(default_factory=deque)
    level: Level | None = None


@dataclass(frozen=True)
class LevelShifts(ScoringStep):
    key = "changes"

    rows: int
    """How many rows a shift must last."""
    limits: Floats
    """The 99th percentile of normal residuals: for each column, and last for their sum of squares."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        if not (inputs.charted or inputs.detector.output.standardised):
            return None
        rows = shift_rows(inputs.settings.changed_after, inputs.time_step)
        return cls.of(inputs.held_out, rows) if rows else None

    @classmethod
    def of(cls, normal: Floats, rows: int) -> Self:
        """From standardised residuals, [rows, columns]. Limits are medians over blocks, to ignore short shifts."""
        blocks = np.array_split(normal, min(BLOCKS, len(normal)))
        limits = np.median([np.quantile(_sizes(block), 0.99, axis=0) for block in blocks], axis=0)
        least = np.median([np.quantile(np.abs(block).max(axis=1), 0.9) for block in blocks])
        return cls(rows, np.maximum(limits, max(least, 1.0)))  # for sensors that never move

    @property
    def history_rows(self) -> int:
        return self.rows + self.rows // 4

    def run(self, block: Block, stream: LevelShiftState | None) -> LevelShiftState:
        stream = stream or LevelShiftState()
        errors = block.errors[block.scorable] if block.detector.output.bounded else None
        if errors is not None and np.isnan(errors).all():  # CUSUM on derived inputs gives no errors
            errors = None
        block.marks[LEVEL_SHIFT] = accepted = np.zeros(len(block.raw), dtype=bool)
        block.statistics, accepted[block.scorable] = self.adjust(block.statistics, stream, errors)
        return stream

    def warnings(self, scored: Scored, sensors: tuple[str, ...], when: Callable[[int], Any]) -> Iterator[str]:
        for row in np.flatnonzero(scored.changed).tolist():
            yield change_report(likely_causes(scored.contributions[row : row + 1], sensors), when(row))

    def adjust(
        self, residuals: Floats, state: LevelShiftState, errors: Floats | None = None
    ) -> tuple[Floats, Flags]:
        """Returns the residuals from their nearer normal level, and the rows at which a new level was accepted.

        A detector whose statistic is bounded also gives its `errors`, which are not bounded.
        """
        adjusted, changed, start = np.empty_like(residuals), np.zeros(len(residuals), dtype=bool), 0
        both = residuals if errors is None else np.hstack([residuals, errors])
        while start < len(residuals):
            rest = residuals[start:]
            if state.level:
                rest = state.level.apply(rest, None if errors is None else errors[start:])
            stop = start + self._rows_until_shift(rest, state)
            adjusted[start:stop] = rest[: stop - start]
            self._remember(both[start:stop], state)
            if np.max(state.lasted) >= self.rows:
                changed[stop - 1] = self._accept(state)
            start = stop
        return adjusted, changed

    def _rows_until_shift(self, residuals: Floats, state: LevelShiftState) -> int:
        """The rows up to the next lasting shift, or all rows if there is none. Advances `state` over them."""
        keep = 1 - min(1.0, RECENT / self.rows)
        before = np.zeros(len(self.limits)) if state.recent is None else state.recent
        beyond = (_sizes(residuals) > self.limits).astype(float)
        recent, _ = ewma(beyond, keep, keep * before[None])
        off = recent > OFF_SHARE
        columns = np.flatnonzero(off.any(axis=0))
        so_far = np.broadcast_to(state.lasted, len(self.limits))[columns]
        lasted = run_lengths(off[:, columns], so_far)
        reached = np.flatnonzero((lasted >= self.rows).any(axis=1))
        last = int(reached[0]) if len(reached) else len(off) - 1
        state.recent, state.lasted = recent[last].copy(), np.zeros(len(self.limits), dtype=np.int64)
        state.lasted[columns] = lasted[last]
        return last + 1

    def _remember(self, residuals: Floats, state: LevelShiftState) -> None:
        """Keep a sample of the recent rows, from which a new level would be estimated."""
        stride = -(-self.rows // SAMPLE)
        size = self.rows // stride
        state.sample.extend(residuals[-state.seen % stride :: stride][-size:].copy())
        state.seen += len(residuals)
        while len(state.sample) > size:
            state.sample.popleft()

    def _accept(self, state: LevelShiftState) -> bool:
        """Accept the new level and return True. A shift that is still growing is tried again a block later."""
        limits, lasting = self.limits[:-1], np.asarray(state.lasted)[:-1] >= LASTING * self.rows
        sample, errors = np.hsplit(np.array(state.sample), [len(limits)])
        if _growing(errors if errors.size else sample)[lasting].any():
            state.lasted = np.minimum(state.lasted, self.rows - self.rows // BLOCKS)
            return False
        # Other columns get only the offset that all blocks share, so that a short fault does not become normal.
        blocks, later = np.array_split(sample, min(BLOCKS, len(sample))), slice(len(sample) // 2, None)
        centres = np.array([np.median(block, axis=0) for block in blocks])
        throughout = np.clip(0, centres.min(axis=0), centres.max(axis=0))
        offset = np.where(lasting, np.median(sample[later], axis=0), throughout)
        last, *each = (np.quantile(np.abs(rows - offset), 0.9, axis=0) for rows in (sample[later], *blocks))
        # For normal noise, nine rows in ten lie within about 0.6 of the limit.
        scale = np.where(lasting, last, np.min(each, axis=0)) / (0.6 * limits)
        offset, furthest = np.where(np.abs(offset) > limits / 6, offset, 0), None
        if errors.size:
            outward = np.sign(offset) * errors[later]
            furthest = outward.max(axis=0) + 0.1 * np.ptp(outward, axis=0)
        state.level, state.recent, state.lasted = Level(offset, np.maximum(scale, 1), furthest), None, 0
        return True


def change_report(sensors: list[str], when: object) -> str:
    return (
        f"{listed(sensors)}: a lasting level shift, accepted as the new normal from {when}. The new level raises "
        "no more alarms, so that other faults can show. Repair it, or log the incident and retrain."
    )


def _sizes(residuals: Floats) -> Floats:
    return np.column_stack([np.abs(residuals), np.einsum("ij,ij->i", residuals, residuals)])


def _growing(sample: Floats) -> Flags:
    """The columns that move away from zero from each block to the next, and lately by more than their noise."""
    if len(sample) < 4 * BLOCKS:
        return np.zeros(sample.shape[1], dtype=bool)
    blocks = np.array_split(sample, BLOCKS)
    centres = np.abs([np.median(block, axis=0) for block in blocks[1:]])
    return (np.diff(centres, axis=0) > 0).all(axis=0) & (
        centres[-1] - centres[-3] > GROWTH * blocks[-1].std(axis=0)
    )
