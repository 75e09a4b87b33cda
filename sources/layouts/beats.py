"""Cut an ECG lead into beats, as in BeatGAN (Liu et al. 2023)."""

from fractions import Fraction

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints

RATE = 360  # ticks a second
BEFORE, AFTER = 140, 180
TICKS = BEFORE + AFTER
BAND = (3.0, 45.0)  # Hz

_TAPS = 109  # 0.3 s


def filtered(lead: Floats, rate: float) -> Floats:
    """Resample the lead to RATE and band-pass it to BAND, with zero phase so that annotations stay on their peaks."""
    from scipy.signal import filtfilt, firwin, resample_poly

    ratio = Fraction(RATE) / Fraction(rate).limit_denominator(100)
    if ratio != 1:
        lead = resample_poly(lead, ratio.numerator, ratio.denominator, padtype="line")
    taps = firwin(_TAPS, BAND, pass_zero=False, fs=RATE)
    # So short a filter lets some of a constant through, and an electrode's offset can dwarf the beats.
    return np.asarray(filtfilt(taps - taps.mean(), 1.0, lead, padlen=min(3 * _TAPS, len(lead) - 1)))


def cut_beats(lead: Floats, rate: float, peaks: Ints) -> tuple[Floats, Flags]:
    """[beats, TICKS], each scaled to [-1, 1], and which of the `peaks` (samples of `lead`) they belong to.

    A beat that reaches past an end of the lead, or holds a missing sample, is left out.
    """
    missing = np.flatnonzero(~np.isfinite(lead))
    first, stop = peaks - BEFORE * rate / RATE, peaks + AFTER * rate / RATE
    whole = (first >= 0) & (stop <= len(lead)) & (missing.searchsorted(first) == missing.searchsorted(stop))
    if not whole.any():
        return np.empty((0, TICKS)), whole
    ticks = np.rint(peaks[whole] * RATE / rate).astype(np.int64)[:, None] + np.arange(-BEFORE, AFTER)
    beats = filtered(interpolated(lead), rate).take(ticks, mode="clip")
    low, high = beats.min(axis=1, keepdims=True), beats.max(axis=1, keepdims=True)
    flat = high - low < 1e-9  # a lead that has come off; scaling would blow its rounding errors up
    return np.where(flat, 0.0, 2 * (beats - low) / np.where(flat, 1.0, high - low) - 1), whole


def interpolated(lead: Floats) -> Floats:
    """Interpolate linearly over missing samples, which would otherwise spread through a filter."""
    known = np.flatnonzero(np.isfinite(lead))
    if len(known) in (0, len(lead)):
        return np.nan_to_num(lead)
    return np.asarray(np.interp(np.arange(len(lead)), known, lead[known]))
