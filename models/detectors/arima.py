"""The second baseline: an ARIMA model per sensor, scored by its standardised one-step error.

Orders are compared by BIC and fitted by Hannan and Rissanen's two regressions. Unlike maximum likelihood, that
takes many recordings at once, and always ends with a model.
"""

from itertools import product

import numpy as np
from numpy.polynomial.polynomial import polyroots
from pydantic import NonNegativeInt, PositiveInt
from scipy.signal import lfilter

from plantwatch.models.arrays import Floats, Ints, Tensors
from plantwatch.models.detectors.baseline import Baseline, BaselineSettings
from plantwatch.models.training import Training
from plantwatch.models.windows import window_starts

MOST_ROWS = 20_000
LONG_ORDER = 20
SMALLEST_ROOT = 1.02  # of the moving-average part, so that an error is forgotten within `memory`


class ArimaSettings(BaselineSettings):
    max_p: PositiveInt = 5
    """The highest autoregressive order to try."""
    max_q: NonNegativeInt = 2
    """The highest moving-average order to try."""


class Arima(Baseline[ArimaSettings]):
    """Per sensor, error = (ar(B) / ma(B)) (reading - mean). Differencing is multiplied into `ar`."""

    settings_class = ArimaSettings

    @property
    def warm_up(self) -> int:
        return self.settings.max_p + 1

    @property
    def memory(self) -> int:
        return 1000

    def fit(self, training: Training) -> None:
        values, recording = training.fit.values, training.fit.recording
        self.mean = values.mean(axis=0)
        models = [self._best_model(column, recording) for column in (values - self.mean).T]
        self.ar, self.ma = (np.stack(side) for side in zip(*models, strict=True))
        self.spread = np.ones(self.sensors)
        errors = np.concatenate([self.evidence(rows)[0] for rows in training.fit.recordings()])
        self.spread = np.hypot(np.sqrt(np.nanmean(errors**2, axis=0)), training.floor)

    def _best_model(self, series: Floats, recording: Ints) -> tuple[Floats, Floats]:
        max_p, max_q = self.settings.max_p, self.settings.max_q
        size = max(max_p + 2, max_q + 1)
        lags = max(LONG_ORDER, size) + max_q
        starts = window_starts(recording, lags + 1)
        if len(starts) < 10 * lags:  # too little to estimate past errors from
            lags, max_q = max_p + 1, 0
            starts = window_starts(recording, lags + 1)
        starts = starts[:: -(-len(starts) // MOST_ROWS)]
        past = series[starts[:, None] + np.arange(lags, -1, -1)]  # [rows, lag]; lag 0 is the row itself

        long = lags - max_q
        weights = np.append(1, -_regress(past[:, 1 : long + 1], past[:, 0]))
        shocks = [past[:, lag : lag + long + 1] @ weights for lag in range(1, max_q + 1)]

        best = (np.inf, np.ones(1), np.ones(1))
        for d, p, q in product((0, 1), range(max_p + 1), range(max_q + 1)):
            levels = past[:, : p + 1] - (past[:, 1 : p + 2] if d else 0)
            found = _regress(np.column_stack([levels[:, 1:], *shocks[:q]]), levels[:, 0])
            ar, ma = np.convolve(np.append(1, -found[:p]), [1, -1] if d else [1]), np.append(1, found[p:])
            if q and np.abs(polyroots(ma)).min(initial=np.inf) < SMALLEST_ROOT:
                continue
            errors = lfilter(ar, ma, series)[starts + lags]
            bic = len(errors) * np.log(np.mean(errors**2) + 1e-18) + (p + q) * np.log(len(errors))
            if bic < best[0]:
                best = (bic, ar, ma)
        _, ar, ma = best
        return np.pad(ar, (0, size - len(ar))), np.pad(ma, (0, size - len(ma)))

    def evidence(
        self, values: Floats, state: tuple[Floats, int] | None = None
    ) -> tuple[Floats, tuple[Floats, int]]:
        centred = values - self.mean
        if state is None:  # as if the first reading had always held, and had been foreseen
            state = np.cumsum(self.ar[:, :0:-1], axis=1)[:, ::-1] * centred[0][:, None], 0
        delays, seen = state[0].copy(), state[1]
        errors = np.empty_like(centred)
        for sensor in range(self.sensors):
            errors[:, sensor], delays[sensor] = lfilter(
                self.ar[sensor], self.ma[sensor], centred[:, sensor], zi=delays[sensor]
            )
        errors[: max(0, self.warm_up - seen)] = np.nan
        return errors / self.spread, (delays, seen + len(values))

    def tensors(self) -> Tensors:
        return {"mean": self.mean, "ar": self.ar, "ma": self.ma, "spread": self.spread}

    def restore(self, tensors: Tensors) -> None:
        self.mean, self.ar, self.ma, self.spread = (tensors[name] for name in ("mean", "ar", "ma", "spread"))


def _regress(inputs: Floats, target: Floats) -> Floats:
    gram = inputs.T @ inputs
    return np.linalg.solve(gram + (1e-10 * np.trace(gram) + 1e-18) * np.eye(len(gram)), inputs.T @ target)
