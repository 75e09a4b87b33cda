"""An adaptive threshold for plants that drift: it rises to a trailing quantile of the scores, within a limit.

The step divides the score, which comes to the same as raising the threshold, and leaves one fixed threshold for the
gate, the report and the user. Scores far above the threshold are taken for faults, and never raise it.

If the mean score varies between eight blocks of calibration and validation by more than short-term noise explains
(an F-ratio over 3), the threshold follows the plant. `chart.follow: true` or `false` decides it instead. `auto`
means `false` for data without times, or unless there are 1,000 normal rows, of which 640 lie in those two spans.

- Each row has a peak: the 97th percentile of the last 100 scores.
- Peaks that lie above the 99th percentile of normal scores by more than 2.5 times its distance from the median are
  faults, and are ignored.
- The threshold rises to the 85th percentile of the other peaks, over as many rows as the history had, up to 10,000.
  It never falls below its calibrated value.

A fault raises the threshold only if it is small and fills 15% of that window. A slow ramp is caught while the
threshold lags behind it, and again once it passes the limit. When rows raise no alarm only because the threshold
has risen, `detect`, `watch` and the report say so, and name the sensors.

`cusum` does not follow. Its sums stop at a bound, so a threshold that rose with them would never be crossed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.core.errors import counted, listed
from plantwatch.models.scoring.outlying_stretch import OutlyingStretch
from plantwatch.models.scoring.scored import ABSORBED, Scored, likely_causes
from plantwatch.models.scoring.steps.base import Block, ScoringStep
from plantwatch.models.scoring.steps.fit_inputs import FitInputs

PEAK_ROWS, PEAK_QUANTILE = 100, 0.97
TRAILING_QUANTILE = 0.85  # so a fault must fill 15% of the window before it raises the threshold
MIN_WINDOW, MAX_WINDOW = 1000, 10_000

# These two are in units of the distance from the median normal score to its 99th percentile.
MAX_RISE = 2.5
REPORTED_RISE = 0.1

BLOCKS, SHORT_ROWS = 8, 40
MIN_F = 3  # steady scores seldom exceed this
FEW_ROWS = 16  # for so few, a quantile for each row is faster than a rolling one


@dataclass(frozen=True)
class Recent:
    """The stream state. It is kept when a recording ends, since a plant still drifts while it is off."""

    scores: Floats
    peaks: Floats


@dataclass(frozen=True)
class AdaptiveThreshold(ScoringStep):
    key = "adaptive_threshold"

    window: int
    """The rows of the trailing quantile."""
    median: float
    top: float
    """The 99th percentile of normal scores. While recent peaks stay under it, scores are not changed."""

    @classmethod
    def fit(cls, inputs: FitInputs) -> Self | None:
        setting = inputs.settings.follow
        # CUSUM's sums stop at a bound, so a threshold that rose with them would never be crossed.
        if not setting or inputs.detector.output.bounded:
            return None
        stretch = OutlyingStretch.of(inputs.scores)
        scores = inputs.scores[~stretch.upset]
        median, top = np.quantile(stretch.winsorised, [0.5, 0.99]).tolist()
        rows = len(inputs.prepared.fit.values) + inputs.held_out_rows
        if not 0 <= median < top:
            return None
        if setting == "auto" and not (inputs.time_step and rows >= MIN_WINDOW and _drifts(scores)):
            return None
        return cls(int(np.clip(rows, MIN_WINDOW, MAX_WINDOW)), median, top)

    def run(self, block: Block, stream: Recent | None) -> Recent:
        scores = block.contributions.sum(axis=1)
        rise, stream = self.rise(scores, stream)
        block.contributions *= (self.top / (self.top + rise))[:, None]
        has_risen = rise > REPORTED_RISE * (self.top - self.median)
        block.marks[ABSORBED] = has_risen & (scores > self.top) & (scores <= self.top + rise)
        return stream

    def rise(self, scores: Floats, recent: Recent | None) -> tuple[Floats, Recent]:
        """How far the threshold stands above `top` in each row, and the next stream state."""
        recent = recent or Recent(np.full(PEAK_ROWS - 1, np.nan), np.full(self.window - 1, self.top))
        scores = np.append(recent.scores, scores)
        peaks = _trailing_quantile(scores, PEAK_ROWS, PEAK_QUANTILE, PEAK_ROWS // 2)
        peaks[peaks > self.top + MAX_RISE * (self.top - self.median)] = np.nan
        peaks = np.append(recent.peaks, peaks)
        followed = _trailing_quantile(peaks, self.window, TRAILING_QUANTILE, PEAK_ROWS)
        following = Recent(scores[1 - PEAK_ROWS :].copy(), peaks[1 - self.window :].copy())
        return np.fmax(followed - self.top, 0), following

    def restart(self, stream: Recent | None, skipped_rows: int = 0) -> Recent | None:
        return self.rise(np.full(skipped_rows, np.nan), stream)[1] if skipped_rows else stream

    @property
    def history_rows(self) -> int:
        return round(1.1 * self.window) + PEAK_ROWS  # rows that bridge a short gap do not pass this step

    @property
    def quiet_rows(self) -> int:
        return self.window

    def warnings(self, scored: Scored, sensors: tuple[str, ...], when: Callable[[int], Any]) -> Iterator[str]:
        if len(rows := np.flatnonzero(scored.flags(ABSORBED))):
            yield drift_report(
                likely_causes(scored.contributions[rows], sensors), len(rows), when(int(rows[0]))
            )

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return {"window": self.window, "median": self.median, "reference": self.top}, {}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        return cls(facts["window"], facts["median"], facts["reference"])


def _drifts(scores: Floats) -> bool:
    """An F-test: does the mean score vary more between long blocks than the steps between short blocks explain?"""
    if len(scores) < 2 * BLOCKS * SHORT_ROWS:
        return False
    short = scores[: len(scores) // SHORT_ROWS * SHORT_ROWS].reshape(-1, SHORT_ROWS).mean(axis=1)
    between = np.var([block.mean() for block in np.array_split(short, BLOCKS)], ddof=1)
    chance = np.mean(np.diff(short) ** 2) / 2 / (len(short) / BLOCKS)
    return bool(between > MIN_F * chance)


def drift_report(sensors: list[str], rows: int, when: object) -> str:
    return (
        f"{listed(sensors)}: the plant has drifted since calibration, and the threshold has followed it. From {when}, "
        f"{counted(rows, 'row')} raised no alarm for that reason. Check these sensors and retrain, or set "
        "chart.follow to false."
    )


def _trailing_quantile(values: Floats, window: int, quantile: float, min_values: int) -> Floats:
    """The quantile of each whole window, without its NaN. It is NaN where fewer than `min_values` are left."""
    if len(values) - window >= FEW_ROWS:
        rolling = pd.Series(values).rolling(window, min_periods=min_values)
        return rolling.quantile(quantile, interpolation="lower").to_numpy(copy=True)[window - 1 :]
    found = np.full(len(values) - window + 1, np.nan)
    for row in range(len(found)):
        known = values[row : row + window][~np.isnan(values[row : row + window])]
        if len(known) >= min_values:
            rank = int(quantile * (len(known) - 1))
            found[row] = np.partition(known, rank)[rank]
    return found
