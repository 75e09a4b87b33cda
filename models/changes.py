"""A change for good ends in one report, and not in an alarm that never closes and hides all others.

Evidence that has been off normal for long enough gets a second normal level: where it has settled. The first stays
normal too, so a repair raises no alarm. A fault that goes on growing leaves the new level, and alarms again.
"""

from collections import deque
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

import numpy as np

from plantwatch.models.arrays import Flags, Floats, Ints, Tensors
from plantwatch.models.durations import in_rows

USUAL_ROWS, SHORTEST, LONGEST = 1000, timedelta(hours=12), timedelta(days=7)
OFF_SHARE = 0.25  # of the recent rows: normal evidence is beyond its limit in 1% of them
RECENT = 16  # so many times shorter than the change, which is how long a pause may be
SAMPLE, BLOCKS = 256, 5


def patience(setting: int | str, step: timedelta | None) -> int:
    """`chart.changed_after` in rows. `auto` is longer than nearly any incident, at any rate of sampling."""
    if setting != "auto":
        return in_rows(setting, step, "chart.changed_after")
    return USUAL_ROWS if step is None else max(50, min(max(USUAL_ROWS, SHORTEST // step), LONGEST // step))


@dataclass
class ChangeState:
    recent: Floats | None = None
    lasted: Ints | int = 0
    seen: int = 0
    sample: deque[Floats] = field(default_factory=deque)
    settled: tuple[Floats, Floats] | None = None
    """The offset and the scale of the second normal level."""


@dataclass(frozen=True)
class Changes:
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

    def run(self, evidence: Floats, state: ChangeState) -> tuple[Floats, Flags]:
        """The evidence from its nearer normal level, and the rows after which there is a new one."""
        judged, changed, start = np.empty_like(evidence), np.zeros(len(evidence), dtype=bool), 0
        while start < len(evidence):
            rest = _from_nearer(evidence[start:], state.settled)
            stop = start + self._rows_until_change(rest, state)
            judged[start:stop] = rest[: stop - start]
            self._remember(evidence[start:stop], state)
            if np.max(state.lasted) >= self.rows:
                changed[stop - 1] = True
                state.settled, state.recent, state.lasted = self._settled(np.array(state.sample)), None, 0
            start = stop
        return judged, changed

    def _rows_until_change(self, evidence: Floats, state: ChangeState) -> int:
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

    def _remember(self, evidence: Floats, state: ChangeState) -> None:
        """Keep a sample of the later half of what would be a change."""
        stride = -(-self.rows // (2 * SAMPLE))
        size = max(1, self.rows // (2 * stride))
        state.sample.extend(evidence[-state.seen % stride :: stride][-size:].copy())
        state.seen += len(evidence)
        while len(state.sample) > size:
            state.sample.popleft()

    def _settled(self, sample: Floats) -> tuple[Floats, Floats]:
        offset, limits = np.median(sample, axis=0), self.limits[:-1]
        # For normal noise, nine rows in ten lie within about 0.6 of the limit.
        scale = np.quantile(np.abs(sample - offset), 0.9, axis=0) / (0.6 * limits)
        return np.where(np.abs(offset) > limits / 6, offset, 0), np.maximum(scale, 1)

    def parts(self) -> tuple[dict[str, Any], Tensors]:
        return {"rows": self.rows}, {"limits": self.limits}

    @classmethod
    def from_parts(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(facts["rows"], tensors["limits"])


def _sizes(evidence: Floats) -> Floats:
    return np.column_stack([np.abs(evidence), np.einsum("ij,ij->i", evidence, evidence)])


def _from_nearer(evidence: Floats, settled: tuple[Floats, Floats] | None) -> Floats:
    if settled is None:
        return evidence
    moved = (evidence - settled[0]) / settled[1]
    return np.where(np.abs(moved) < np.abs(evidence), moved, evidence)
