"""Chooses a window length from the training rows: by hold-out forecast error, and from a signal's period."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.linear_forecast import WindowCovariance
from plantwatch.models.timeseries.training_data import Rows
from plantwatch.models.timeseries.windows import window_starts

LAGS = (1, 2, 4, 8)
MIN_GAIN = 0.04  # the share by which more lags must lower a sensor's unexplained variance, on average
MAX_WINDOWS, MAX_INPUTS = 10_000, 1024
LONGEST_PERIOD, PERIODIC = 2000, 0.5
MIN_PULSES, PULSE_SHARE = 9, 0.6  # a pulse has at least this share of the fourth highest prominence
MAX_JITTER = (
    0.25  # from the 20th to the 80th percentile of the gaps between pulses, as a share of their median
)


@dataclass(frozen=True)
class WindowHints:
    """Properties of the training rows from which a detector can choose its window."""

    lags: int
    """The number of earlier rows that help to forecast a row."""
    crosscheck_lags: int
    """The number of earlier rows that help when the row's other sensors are known too."""
    period: int | None
    """The period in rows, if there is a single sensor and it is periodic."""

    @classmethod
    def of(cls, fit: Rows, floor: Floats) -> Self:
        longest = max(fit.recordings(), key=len)
        return cls(
            _lags(fit, floor, WindowCovariance.to_forecast_error),
            _lags(fit, floor, lambda moments: moments.to_crosscheck_error(floor)[0]),
            _period(longest[:, 0]) if longest.shape[1] == 1 else None,
        )


def _lags(fit: Rows, floor: Floats, to_error: Callable[[WindowCovariance], Floats]) -> int:
    """Choose the number of lags. Forecasts are fitted on the first three quarters, and tested on the last."""
    tried = [lags for lags in LAGS if lags * len(floor) <= MAX_INPUTS]
    starts = window_starts(fit.recording, max(tried, default=1) + 1)
    if len(tried) < 2 or len(starts) < 40:
        return LAGS[0]
    ends = starts[:: -(-len(starts) // MAX_WINDOWS)] + tried[-1]
    best, lowest = LAGS[0], np.inf
    for lags in tried:
        fitted, held_out = np.split(fit.values[ends[:, None] + np.arange(-lags, 1)], [len(ends) * 3 // 4])
        moments = WindowCovariance.of([fitted], floor)
        errors = (held_out.reshape(len(held_out), -1) - moments.mean) @ to_error(moments)
        loss = np.log(np.mean(errors**2, axis=0) + floor**2).mean()
        if loss > lowest - MIN_GAIN:
            break
        best, lowest = lags, loss
    return best


def _period(readings: Floats) -> int | None:
    readings = readings[: 100 * LONGEST_PERIOD].astype(float)
    return _autocorrelation_period(readings) or _pulse_period(readings)


def _pulse_period(readings: Floats) -> int | None:
    """Return the median gap between regular pulses, such as heartbeats, which are too narrow to autocorrelate."""
    from scipy.signal import find_peaks  # slow to import

    found = []
    for signed in readings, -readings:
        peaks, facts = find_peaks(signed, prominence=0, wlen=2 * LONGEST_PERIOD)
        if len(peaks) < MIN_PULSES:
            continue
        pulses = peaks[facts["prominences"] > PULSE_SHARE * np.sort(facts["prominences"])[-4]]
        low, middle, high = np.quantile(np.diff(pulses), [0.2, 0.5, 0.8])
        is_throughout = len(pulses) >= max(MIN_PULSES, 0.8 * len(readings) / middle)
        if is_throughout and high - low <= MAX_JITTER * middle and middle <= LONGEST_PERIOD:
            found.append(((high - low) / middle, round(middle)))
    return min(found)[1] if found else None


def _autocorrelation_period(readings: Floats) -> int | None:
    """Return the lag of the first autocorrelation peak that is nearly the highest and follows a negative value."""
    from scipy.signal import correlate, find_peaks  # slow to import

    centred = readings - readings.mean()
    autocorrelation = correlate(centred, centred)[len(centred) - 1 :][
        : min(LONGEST_PERIOD, len(centred) // 4) + 2
    ]
    peaks, _ = find_peaks(
        autocorrelation, height=PERIODIC * autocorrelation[0], prominence=PERIODIC * autocorrelation[0] / 2
    )
    if not len(peaks) or autocorrelation[: peaks[0]].min() >= 0:
        return None
    return int(peaks[autocorrelation[peaks] >= 0.9 * autocorrelation[peaks].max()][0])
