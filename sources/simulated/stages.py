"""The three-stage process with beta-distributed outputs (Lee, Cheon and Hwang 2021, Eq. 16 to 18)."""

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats

INTERCEPT = 1.0
PRECISION = 100.0  # the paper's shape parameter: the sum of the beta distribution's two
INPUTS = [f"x{stage}{number}" for stage in (1, 2, 3) for number in (1, 2)]
OUTPUTS = [f"y{stage}{number}" for stage in (1, 2, 3) for number in range(1, 6)]

_SLOPES = np.array([0.5, 0.25])
_OWN_PAST = np.array([[3.0], [2.0], [2.0]])
_EDGE = 1e-12  # outputs crowd against 1, where the likelihood has no value
_BURN_IN = 20


def multistage(intercepts: Floats, seed: int = 0) -> pd.DataFrame:
    """Simulate the process. Returns INPUTS and OUTPUTS, with a row for each of the first stage's `intercepts`.

    The paper trains on 4,999 rows, and tests on 2,499 at an intercept of 1.0 and 2,500 at 1.2.
    """
    intercepts = np.pad(intercepts, (_BURN_IN, 0), mode="edge")
    rng = np.random.default_rng(seed)
    inputs = rng.standard_normal((len(intercepts), 3, 2))
    outputs, last = np.empty((len(intercepts), 3, 5)), np.full((3, 5), 0.98)
    for row, intercept in enumerate(intercepts):
        mean = _mean(inputs[row], last, intercept)
        last = outputs[row] = rng.beta(PRECISION * mean, PRECISION * (1 - mean)).clip(_EDGE, 1 - _EDGE)
    values = np.hstack([inputs.reshape(-1, 6), outputs.reshape(-1, 15)])
    return pd.DataFrame(values[_BURN_IN:], columns=INPUTS + OUTPUTS)


def deviance_residuals(readings: pd.DataFrame) -> pd.DataFrame:
    """Return each output's deviance residual under the healthy model, from the second row on.

    The paper monitors these in place of the outputs.
    """
    from scipy.special import digamma, logit
    from scipy.stats import beta

    past = readings[OUTPUTS].to_numpy().reshape(-1, 3, 5)
    outputs = past[1:]
    expected = _mean(readings[INPUTS].to_numpy().reshape(-1, 3, 2)[1:], past[:-1], INTERCEPT)
    # The mean that fits an output best is not the output itself so near to 1. Bisection finds it.
    best, odds = np.full_like(outputs, 0.5), logit(outputs)
    for halving in range(2, 40):
        best += np.sign(odds - digamma(PRECISION * best) + digamma(PRECISION * (1 - best))) / 2**halving
    saturated, fitted = (
        beta.logpdf(outputs, PRECISION * mean, PRECISION * (1 - mean)) for mean in (best, expected)
    )
    residuals = np.sign(best - expected) * np.sqrt(2 * np.maximum(saturated - fitted, 0))
    return pd.DataFrame(residuals.reshape(-1, 15), index=readings.index[1:], columns=OUTPUTS)


def _mean(inputs: Floats, last: Floats, intercept: float) -> Floats:
    """Return the next outputs' means, from inputs [..., stages, 2] and the last outputs [..., stages, 5]."""
    odds = (inputs @ _SLOPES)[..., None] + _OWN_PAST * last
    odds[..., 0, :] += intercept
    odds[..., 1:, :] += INTERCEPT + last[..., :-1, :1]  # the first output of the stage before
    return np.asarray(1 / (1 + np.exp(-odds.clip(-25, 25))))
