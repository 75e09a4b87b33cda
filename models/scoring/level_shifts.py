"""A change for good ends in one report, and not in an alarm that never closes and hides all others.

Evidence that has been off normal for long enough gets a second normal level: where it has settled. The first stays
normal too, so a repair raises no alarm. A fault that is still growing has not settled, and stays in alarm.
"""

from collections import deque
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors
from plantwatch.models.core.durations import in_rows

USUAL_ROWS, SHORTEST, LONGEST = 1000, timedelta(hours=12), timedelta(days=7)
OFF_SHARE = 0.25  # of the recent rows: normal evidence is beyond its limit in 1% of them
RECENT = 16  # so many times shorter than the change, which is how long a pause may be
SAMPLE, BLOCKS = 500, 5
LASTING = 0.9  # of the change's rows: a column that was off for fewer has a fault of its own
GROWTH = 0.5  # standard deviations, over the last two blocks


def patience(setting: int | str, step: timedelta | None) -> int:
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
    """Where evidence is bounded and so cannot show a further move: the largest error that this level explains."""

    def judge(self, evidence: Floats, errors: Floats | None) -> Floats:
        """The evidence from the nearer of the two levels."""
        moved = (evidence - self.offset) / self.scale
        nearer = np.abs(moved) < np.abs(evidence)
        if errors is not None and self.furthest is not None:
            nearer &= np.sign(self.offset) * errors <= self.furthest
        return np.where(nearer, moved, evidence)


@dataclass
class LevelShiftState:
    recent: Floats | None = None
    lasted: Ints | int = 0
    seen: int = 0
    sample: deque[Floats] = field(default_factory=deque)
    level: Level | None = None


@dataclass(frozen=True)
class LevelShifts:
    rows: int
    """After which a change is for good."""
    limits: Floats
    """What normal evidence exceeds in 1% of its rows: each column, and last their sum of squares."""

    @classmethod
    def fit(cls, normal: Floats, rows: int) -> Self:
        """`normal` is standardised evidence, [rows, columns]. A change in under half of it raises no limit."""
        blocks = np.array_split(normal, min(BLOCKS, len(normal)))
        limits = np.median([np.quantile(_sizes(block), 0.99, axis=0) for block in blocks], axis=0)
        least = np.median([np.quantile(np.abs(block).max(axis=1), 0.9) for block in blocks])
        return cls(rows, np.maximum(limits, max(least, 1.0)))  # for sensors that never move

    @property
    def memory(self) -> int:
        return self.rows + self.rows // 4

    def run(
        self, evidence: Floats, state: LevelShiftState, errors: Floats | None = None
    ) -> tuple[Floats, Flags]:
        """The evidence from its nearer normal level, and the rows after which there is a new one.

        A detector whose evidence is bounded also gives its `errors`, which are not.
        """
        judged, changed, start = np.empty_like(evidence), np.zeros(len(evidence), dtype=bool), 0
        both = evidence if errors is None else np.hstack([evidence, errors])
        while start < len(evidence):
            rest = evidence[start:]
            if state.level:
                rest = state.level.judge(rest, None if errors is None else errors[start:])
            stop = start + self._rows_until_change(rest, state)
            judged[start:stop] = rest[: stop - start]
            self._remember(both[start:stop], state)
            if np.max(state.lasted) >= self.rows:
                changed[stop - 1] = self._settle(state)
            start = stop
        return judged, changed

    def _rows_until_change(self, evidence: Floats, state: LevelShiftState) -> int:
        """All of them if there is none. The state moves on by as many."""
        from scipy.signal import lfilter  # slow to import

        keep = 1 - min(1.0, RECENT / self.rows)
        before = np.zeros(len(self.limits)) if state.recent is None else state.recent
        beyond = (_sizes(evidence) > self.limits).astype(float)
        recent, _ = lfilter([1 - keep], [1, -keep], beyond, axis=0, zi=keep * before[None])
        off = recent > OFF_SHARE
        columns, rows = np.flatnonzero(off.any(axis=0)), np.arange(len(off))[:, None]
        so_far = np.broadcast_to(state.lasted, len(self.limits))[columns]
        lasted = rows - np.maximum.accumulate(np.where(off[:, columns], -1 - so_far, rows), axis=0)
        reached = np.flatnonzero((lasted >= self.rows).any(axis=1))
        last = int(reached[0]) if len(reached) else len(off) - 1
        state.recent, state.lasted = recent[last].copy(), np.zeros(len(self.limits), dtype=np.int64)
        state.lasted[columns] = lasted[last]
        return last + 1

    def _remember(self, evidence: Floats, state: LevelShiftState) -> None:
        """Keep a sample of what would be a change."""
        stride = -(-self.rows // SAMPLE)
        size = self.rows // stride
        state.sample.extend(evidence[-state.seen % stride :: stride][-size:].copy())
        state.seen += len(evidence)
        while len(state.sample) > size:
            state.sample.popleft()

    def _settle(self, state: LevelShiftState) -> bool:
        """Take up a new level, unless the change still grows. Then it is looked at again a block later."""
        limits, lasting = self.limits[:-1], np.asarray(state.lasted)[:-1] >= LASTING * self.rows
        sample, errors = np.hsplit(np.array(state.sample), [len(limits)])
        if _growing(errors if errors.size else sample)[lasting].any():
            state.lasted = np.minimum(state.lasted, self.rows - self.rows // BLOCKS)
            return False
        # The other columns get only what held throughout, so that a passing fault in one does not become normal.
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

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return {"rows": self.rows}, {"limits": self.limits}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(facts["rows"], tensors["limits"])


def _sizes(evidence: Floats) -> Floats:
    return np.column_stack([np.abs(evidence), np.einsum("ij,ij->i", evidence, evidence)])


def _growing(sample: Floats) -> Flags:
    """The columns that move away from zero from each block to the next, and lately by more than their noise."""
    if len(sample) < 4 * BLOCKS:
        return np.zeros(sample.shape[1], dtype=bool)
    blocks = np.array_split(sample, BLOCKS)
    centres = np.abs([np.median(block, axis=0) for block in blocks[1:]])
    return (np.diff(centres, axis=0) > 0).all(axis=0) & (
        centres[-1] - centres[-3] > GROWTH * blocks[-1].std(axis=0)
    )
