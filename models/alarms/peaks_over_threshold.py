"""Streaming peaks-over-threshold (BeatGAN, Alg. 2; Siffer et al., 2017).

The tail is fitted above the 98th percentile of the calibration scores, and again at each new peak. Algorithm 2
leaves alarms out of that fit, so its threshold sinks. `pot` counts them as censored peaks, and `pot_published` is
the paper's form. For rates of 2% or more, or with under ten peaks, the tail fit does not hold and the empirical
quantile stands.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from plantwatch.models.core.arrays import Flags, Floats

START = 0.98
MIN_PEAKS, MAX_PEAKS = 10, 2000


def fit_tail(excesses: Floats, censored: Flags | None = None) -> tuple[float, float]:
    """Shape and scale of the generalised Pareto distribution, by maximum likelihood.

    A censored excess is only known to be at least as large as given. With θ = shape / scale, the best shape
    has a closed form (Grimshaw, 1993), which leaves a search over θ alone.
    """
    unit = float(excesses.max())  # so that nothing depends on the scale of the scores
    excesses = excesses / unit
    exact = np.ones(len(excesses), dtype=bool) if censored is None else ~censored
    count = int(exact.sum())

    def fitted(log_slope: float) -> tuple[float, float, float]:
        theta = np.expm1(log_slope) or 1e-12
        logs = np.log1p(theta * excesses)
        shape = max(logs.sum() / count, -1)  # below -1 the likelihood has no maximum
        return count * np.log(shape / theta) + logs.sum() / shape + logs[exact].sum(), shape, shape / theta

    _, shape, scale = fitted(minimize_scalar(lambda x: fitted(x)[0], bounds=(-8, 16), method="bounded").x)
    return float(shape), float(scale * unit)


@dataclass(init=False)
class PeaksOverThreshold:
    """A threshold that a share `risk` of the scores exceed, and that follows their tail as they arrive.

    An alarm counts as a peak censored at the threshold. The paper leaves alarms out (`censor=False`), which
    thins the tail, so that its threshold sinks.
    """

    risk: float
    censor: bool
    start: float
    """Scores above this are peaks."""
    threshold: float
    rows: int
    peak_count: int
    peaks: deque[tuple[float, bool]]
    """Each recent peak's excess over `start`, and whether it is censored."""

    def __init__(self, calibration: Floats, risk: float, censor: bool = True) -> None:
        self.risk, self.censor = risk, censor
        self.start = float(np.quantile(calibration, START))
        self.threshold = float(np.quantile(calibration, 1 - risk, method="higher"))
        excesses = calibration[calibration > self.start] - self.start
        self.rows, self.peak_count = len(calibration), len(excesses)
        spread = excesses[:: len(excesses) // MAX_PEAKS + 1]
        self.peaks = deque(((float(excess), False) for excess in spread), maxlen=MAX_PEAKS)
        self._refit()

    def _refit(self) -> None:
        excesses, censored = np.array(self.peaks).reshape(-1, 2).T
        # The fit is not valid below the START quantile, or with few peaks. Keep the present threshold.
        if self.risk >= 1 - START or (censored == 0).sum() < MIN_PEAKS:
            return
        shape, scale = fit_tail(excesses, censored > 0)
        ratio = min(1.0, self.risk * self.rows / self.peak_count)
        self.threshold = self.start + scale * float(np.expm1(-shape * np.log(ratio))) / shape  # Eq. 11

    def push(self, scores: Floats) -> Floats:
        """Update the tail with these scores. Returns the threshold that was in force for each."""
        thresholds = np.empty(len(scores))
        for row, score in enumerate(scores.tolist()):
            thresholds[row] = self.threshold
            alarm = score > self.threshold
            if np.isnan(score) or (alarm and not self.censor):
                continue
            self.rows += 1
            if min(score, self.threshold) > self.start:
                self.peak_count += 1
                self.peaks.append((min(score, self.threshold) - self.start, alarm))
                if not alarm:  # so a fault cannot lift the threshold over itself while it lasts
                    self._refit()
        return thresholds
