"""The positions and time warps of training windows. Their readings are gathered one batch at a time."""

from dataclasses import dataclass

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.core.errors import PlantwatchError

WARP_SHARE = 0.05  # BeatGAN deletes and inserts 16 ticks of 320
WARP_PATTERNS = 512


@dataclass(frozen=True)
class WindowPlan:
    starts: Ints
    """[windows]: the first row of each window."""
    warps: Ints
    """[windows]: each window's entry in `patterns`. Entry 0 leaves a window as it is."""
    patterns: Ints
    """[patterns, 2, length]: the two ticks whose mean makes each tick of a warped window."""

    def __len__(self) -> int:
        return len(self.starts)

    def gather(self, values: Floats, chosen: Ints, two_state: Flags) -> Floats:
        """The chosen windows, [chosen, length, sensors]. Two-state sensors are repeated, never averaged."""
        rows = self.starts[chosen, None, None] + self.patterns[self.warps[chosen]]
        before = values[rows[:, 0]]
        if len(self.patterns) == 1:
            return before
        return np.where(two_state, before, (before + values[rows[:, 1]]) / 2)


def window_starts(recording: Ints, length: int, stride: int = 1) -> Ints:
    """The first row of every window that lies within one recording."""
    starts = [np.arange(rows.start, rows.stop - length + 1, stride) for rows in stretches(recording)]
    return np.concatenate([np.empty(0, dtype=np.int64), *starts])


def plan_windows(
    recording: Ints, length: int, stride: int = 1, copies: int = 0, seed: int = 0, anchor: float = 0
) -> WindowPlan:
    """Every window of the recordings, and `copies` time-warped copies of each.

    No warp moves the tick that lies at the share `anchor` of the window, such as a beat's R peak.
    """
    starts = window_starts(recording, length, stride)
    if len(starts) < 2:
        longest = max((rows.stop - rows.start for rows in stretches(recording)), default=0)
        raise PlantwatchError(
            f"Too little data to train on: a window is {length} rows, and the longest stretch of normal "
            f"rows in the fit span has {longest}. Add data, shorten the window, or raise ingest.max_gap."
        )
    random = np.random.default_rng(seed)
    copies = copies if length > 2 else 0
    patterns: list[Ints] = [np.tile(np.arange(length), (2, 1))]
    patterns += [_warp(length, round(anchor * length), random) for _ in range(WARP_PATTERNS if copies else 0)]
    warps = random.integers(1, WARP_PATTERNS + 1, size=copies * len(starts))
    return WindowPlan(
        starts=np.tile(starts, copies + 1),
        warps=np.concatenate([np.zeros_like(starts), warps]),
        patterns=np.stack(patterns),
    )


def _warp(length: int, fixed: int, random: np.random.Generator) -> Ints:
    """Delete k ticks, and insert the mean of its neighbours before k others (BeatGAN, section 3.4).

    Each side of the tick `fixed` gains as many ticks as it loses.
    """
    sides = [side for side in (np.arange(1, fixed), np.arange(fixed + 1, length)) if len(side) > 1]
    picks = [random.choice(side, (2, max(1, round(WARP_SHARE * (len(side) + 1)))), False) for side in sides]
    deleted, slowed = np.hstack([np.empty((2, 0), dtype=np.int64), *picks])
    kept = np.setdiff1d(np.arange(length), deleted)
    positions = np.sort(np.concatenate([kept, slowed - 0.5]))
    return np.stack([np.floor(positions), np.ceil(positions)]).astype(np.int64)
