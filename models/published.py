"""The papers' threshold rules. Each uses a whole series, so none is causal and the gate uses none.

Each takes one score per row, NaN where there is none, and flags rows. An unscored row is never flagged.
"""

import math

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.offline.reconstruction_errors import interquartile_mean


def windowed(
    scores: Floats,
    *,
    sigmas: float = 4,
    window: float = 1 / 3,
    step: float = 1 / 30,
    padding: int = 50,
    least_drop: float = 0.13,
) -> Flags:
    """TadGAN's rule (section 4.3): `sigmas` above the interquartile mean of any window that holds the row.

    `window` and `step` are shares of the scored rows. In each window, flags spread `padding` rows to each side,
    and episodes that do not stand out by `least_drop` are pruned; zero turns either off. The paper gives only
    `sigmas`: the other defaults are those of its authors' library, Orion. Padding suits overlap F1, and lowers
    row-wise precision.
    """
    flags, scored = np.zeros(len(scores), dtype=bool), np.flatnonzero(~np.isnan(scores))
    if not len(scored):
        return flags
    size = min(len(scored), max(1, round(window * len(scored))))
    last = len(scored) - size
    for start in [*range(0, last, max(1, round(step * len(scored)))), last]:
        rows = scored[start : start + size]
        part = scores[rows]
        over = _dilated(rows[part > interquartile_mean(part) + sigmas * part.std()], rows, padding)
        flags[rows] |= _pruned_by_drop(part, over, least_drop) if least_drop else over
    return flags


def _dilated(marked: Ints, rows: Ints, padding: int) -> Flags:
    """Which of `rows` lie within `padding` of a marked one. Both are sorted row numbers."""
    return np.searchsorted(marked, rows - padding) < np.searchsorted(marked, rows + padding, side="right")


def _pruned_by_drop(scores: Floats, flags: Flags, least_drop: float) -> Flags:
    """Hundman's pruning: rank the peaks, then the highest unflagged score, and keep all above the last big drop."""
    ranked, peaks = _ranked(scores, flags)
    below = np.append(peaks, scores[~flags].max() if not flags.all() else -np.inf)[1:]
    drops = np.flatnonzero(peaks - below >= least_drop * np.abs(peaks))
    return _flagged(ranked[: drops.max(initial=-1) + 1], len(scores))


def pruned(
    scores: Floats,
    *,
    sigmas: float = 2,
    least_drop: float = 0.1,
    peak_sigmas: float = 4,
    peak_share: float = 0.95,
) -> Flags:
    """T2IVAE's rule (Algorithm 2): `sigmas` above the mean, then pruning.

    Episodes are ranked by their peaks. The first whose peak is close to the one before (`least_drop`, θ), under
    `peak_sigmas` standard deviations, and under `peak_share` (λ) of the highest, goes with all that follow it.
    """
    if np.isnan(scores).all():
        return np.zeros(len(scores), dtype=bool)
    spread = np.nanstd(scores)
    ranked, peaks = _ranked(scores, scores > np.nanmean(scores) + sigmas * spread)
    for rank in range(1, len(peaks)):
        peak = peaks[rank]
        if peaks[rank - 1] - peak < least_drop * peak and peak < min(
            peak_sigmas * spread, peak_share * peaks[0]
        ):
            return _flagged(ranked[:rank], len(scores))
    return _flagged(ranked, len(scores))


def top(scores: Floats, share: float = 0.2) -> Flags:
    """MARU-GAN's rule: the highest `share` of the scored rows. Rows that tie across the cut are all left out."""
    falling = -np.sort(-scores[~np.isnan(scores)])
    count = math.floor(share * len(falling) + 0.5)
    return scores > falling[count] if count < len(falling) else ~np.isnan(scores)


def _ranked(scores: Floats, flags: Flags) -> tuple[list[slice], Floats]:
    """The episodes and their peaks, highest first."""
    ranked = sorted(episodes(flags), key=lambda rows: -scores[rows].max())
    return ranked, np.array([scores[rows].max() for rows in ranked])


def _flagged(kept: list[slice], length: int) -> Flags:
    flags = np.zeros(length, dtype=bool)
    for rows in kept:
        flags[rows] = True
    return flags
