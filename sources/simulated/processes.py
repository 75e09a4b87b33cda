"""The papers' simulations.

Each entry of PROCESSES returns untimed readings and their 0/1 labels, laid out for the usual split. The functions
before them leave the protocol to the caller.

There are seven anomalies of 1% of the rows each: three in the usual validation span and four in the test span.

- `ar`, `ma`, `arma`: first order, coefficients 0.5, standard normal noise. `size` is the constant during an anomaly
  (1). From Lee, Cheon and Hwang 2021, Eq. 14.
- `multistage`: three stages, each with two normal inputs and five beta-distributed outputs. `size` is the rise of
  the first stage's intercept (0.2). From the same paper, Eq. 16 to 18.
- `sine`: amplitude 0.3, three cycles in 64 rows, noise 0.01. `size` is the share by which amplitude and frequency
  grow, alternately (1). From Liu et al. 2023, section 4.6.
- `swapped`: the healthy water plant; the anomalies exchange rows with each other. `size` is the share of an
  anomaly's rows that move (0.5). From Maru 2023, section 4.5.2.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Ints, episodes
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.simulated import stages
from plantwatch.sources.simulated.water import simulate_plant
from plantwatch.sources.simulated.water_faults import ROWS_A_DAY

Labelled = tuple[pd.DataFrame, pd.Series]

ROWS, MIN_ROWS, MAX_ROWS = 10_000, 200, 5_000_000

# The autoregressive and moving-average coefficients of Lee, Cheon and Hwang (2021).
COEFFICIENTS = {"ar": (0.5, 0.0), "ma": (0.0, 0.5), "arma": (0.5, 0.5)}

# BeatGAN's ranges (Liu et al. 2023, section 4.6). A frequency counts cycles per wave.
AMPLITUDES = {"low": (0.1, 0.5), "high": (0.5, 0.9)}
FREQUENCIES = {"low": (1.0, 5.0), "high": (5.0, 10.0)}

_BURN_IN = 200


def arma(constants: Floats, phi: float, psi: float, seed: int = 0) -> Floats:
    """x[t] = constants[t] + phi x[t-1] + e[t] + psi e[t-1] with standard normal e (Lee et al., Eq. 14).

    The paper trains on 50,000 rows, and tests on 808 normal ones and 808 that are shifted by 0.5, 1 or 2.
    """
    from scipy.signal import lfilter

    constants = np.pad(constants, (_BURN_IN, 0), mode="edge")
    shocks = np.random.default_rng(seed).standard_normal(len(constants) + 1)
    return np.asarray(lfilter([1.0], [1.0, -phi], constants + shocks[1:] + psi * shocks[:-1]))[_BURN_IN:]


def sine_waves(
    count: int,
    amplitudes: tuple[float, float] = AMPLITUDES["low"],
    frequencies: tuple[float, float] = FREQUENCIES["low"],
    ticks: int = 320,
    seed: int = 0,
) -> Floats:
    """[count, ticks]: each wave draws its amplitude and frequency from these ranges, and any phase.

    The paper uses each pair of the ranges in `AMPLITUDES` and `FREQUENCIES`.
    """
    rng = np.random.default_rng(seed)
    amplitude, frequency, phase = (
        rng.uniform(low, high, (count, 1)) for low, high in (amplitudes, frequencies, (0, 1))
    )
    return amplitude * np.sin(2 * np.pi * (frequency * np.arange(ticks) / ticks + phase))


def swap_rows(
    readings: pd.DataFrame, share: float = 0.2, window: int = 12, moved: float = 0.5, seed: int = 0
) -> Labelled:
    """Collective anomalies made of normal rows (Maru 2023, section 4.5.2).

    The readings are cut into windows, of which `share` are labelled 1. Each of those gives the share `moved` of its
    rows to the others, and takes as many of theirs.

    The thesis has windows of 12 rows, and does not say how many of a window's rows are swapped.
    """
    if window < 1 or not 0 < share <= 1:
        raise PlantwatchError(
            f"Cannot swap rows in a share of {share} of the windows of {window} rows. "
            "Give a share above 0 and at most 1, and a window of 1 or more."
        )
    windows = len(readings) // window
    if round(share * windows) < 2:
        raise PlantwatchError(
            f"A share of {share} of {len(readings):,} rows is less than two windows of {window}, so there is "
            "nothing to swap. Give more rows, a larger share or a shorter window."
        )
    rng = np.random.default_rng(seed)
    chosen = rng.choice(windows, round(share * windows), replace=False)
    return _swap_among(readings, chosen[:, None] * window + np.arange(window), moved, rng)


def _swap_among(readings: pd.DataFrame, windows: Ints, moved: float, rng: np.random.Generator) -> Labelled:
    """`windows` is [windows, rows in each]."""
    if not 0 < moved <= 1:
        raise PlantwatchError(
            f"The share of a window's rows to swap is {moved}. Give more than 0 and at most 1."
        )
    source, labels = np.arange(len(readings)), np.zeros(len(readings), dtype=np.int64)
    for rows in rng.permuted(windows, axis=1).T[: max(1, round(moved * windows.shape[1]))]:
        ring = rng.permutation(rows)  # one row of each window, so that none stays in its own
        source[ring] = np.roll(ring, 1)
    labels[windows] = 1
    return readings.iloc[source].set_axis(readings.index), pd.Series(labels, readings.index, name="label")


def _usual_labels(rows: int, size: float, seed: int) -> Ints:
    """Seven anomalies of 1% of the rows each: three in the usual validation span, four in the test span."""
    if not MIN_ROWS <= rows <= MAX_ROWS:
        raise PlantwatchError(f"Cannot simulate {rows:,} rows. Ask for {MIN_ROWS} to {MAX_ROWS:,}.")
    if not np.isfinite(size) or size == 0:
        raise PlantwatchError(f"The anomalies' size is {size}. Give a number other than 0.")
    if seed < 0:
        raise PlantwatchError(f"The simulation's seed is {seed}. Give 0 or more.")
    labels = np.zeros(rows, dtype=np.int64)
    for percent in range(67, 100, 5):
        start = rows * percent // 100
        labels[start : start + rows // 100] = 1
    return labels


def _labelled(readings: pd.DataFrame, labels: Ints) -> Labelled:
    index = pd.RangeIndex(len(labels), name="time")
    return readings.set_axis(index), pd.Series(labels, index, name="label")


def _shifted(name: str, rows: int = ROWS, size: float = 1.0, seed: int = 0) -> Labelled:
    """The constant is `size` during an anomaly and 0 otherwise. The paper tries 0.5, 1 and 2."""
    labels = _usual_labels(rows, size, seed)
    return _labelled(
        pd.DataFrame({"value": arma(size * labels.astype(float), *COEFFICIENTS[name], seed)}), labels
    )


def _multistage(rows: int = ROWS, size: float = 0.2, seed: int = 0) -> Labelled:
    """The first stage's intercept rises by `size`."""
    labels = _usual_labels(rows, size, seed)
    return _labelled(stages.multistage(stages.INTERCEPT + size * labels.astype(float), seed), labels)


def _sine(rows: int = ROWS, size: float = 1.0, seed: int = 0) -> Labelled:
    """One unbroken wave. By turns, its amplitude and its frequency grow by the share `size`."""
    labels = _usual_labels(rows, size, seed)
    # The middles of the low ranges, for a window of 64 rows. A size of 1 takes each into its high range.
    amplitude, frequency = np.full(rows, 0.3), np.full(rows, 3 / 64)
    for turn, anomaly in enumerate(episodes(labels == 1)):
        (frequency if turn % 2 else amplitude)[anomaly] *= 1 + size
    rng = np.random.default_rng(seed)
    wave = amplitude * np.sin(2 * np.pi * (np.cumsum(frequency) + rng.uniform()))
    return _labelled(pd.DataFrame({"value": wave + rng.normal(0, 0.01, rows)}), labels)


def _swapped(rows: int = ROWS, size: float = 0.5, seed: int = 0) -> Labelled:
    """The healthy water plant, where the anomalies exchange the share `size` of their rows."""
    labels = _usual_labels(rows, size, seed)
    readings, _ = simulate_plant(-(-rows // ROWS_A_DAY), seed=seed, incidents=False)
    windows = np.flatnonzero(labels).reshape(-1, rows // 100)
    swapped, _ = _swap_among(readings.iloc[:rows], windows, size, np.random.default_rng(seed))
    return _labelled(swapped, labels)


PROCESSES: Mapping[str, Callable[..., Labelled]] = {
    **{name: partial(_shifted, name) for name in COEFFICIENTS},
    "multistage": _multistage,
    "sine": _sine,
    "swapped": _swapped,
}
