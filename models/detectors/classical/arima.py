"""The second baseline: an ARIMA model per sensor, scored by its standardised one-step error.

Orders are compared by BIC and fitted by Hannan and Rissanen's two regressions. Unlike maximum likelihood, that
takes many recordings at once, and always ends with a model.
"""

from itertools import product

import numpy as np
from numpy.polynomial.polynomial import polyroots
from pydantic import NonNegativeInt, PositiveInt

from plantwatch.models.core.arrays import Floats, Ints, Tensors, stretches
from plantwatch.models.detectors.classical.baseline import Baseline, BaselineSettings
from plantwatch.models.timeseries.training_data import Training
from plantwatch.models.timeseries.windows import window_starts

MAX_ROWS, BLOCKS = 20_000, 10
LONG_ORDER = 20
GAUSSIAN_99 = 2.576  # the 99th percentile of the absolute value of a standard Gaussian
SETTLING_TICKS, SETTLING_STARTS = 200, 200
SMALLEST_ROOT = 1.02  # of the moving-average part, so that an error is forgotten within `history_rows`


class ArimaSettings(BaselineSettings):
    max_p: PositiveInt = 5
    """The highest autoregressive order to try."""
    max_q: NonNegativeInt = 2
    """The highest moving-average order to try."""


class Arima(Baseline[ArimaSettings]):
    """An ARIMA model per sensor: error = (ar(B) / ma(B)) (reading - mean). `ar` includes any differencing."""

    settings_class = ArimaSettings

    @property
    def warm_up_rows(self) -> int:
        return self.settings.max_p + 1

    @property
    def history_rows(self) -> int:
        return 1000

    def fit(self, training: Training) -> None:
        values, recording = training.fit.values, training.fit.recording
        self.mean = values.mean(axis=0, dtype=float)
        models = [
            self._best_model(values[:, sensor] - self.mean[[sensor]], recording)
            for sensor in range(self.sensors)
        ]
        self.ar, self.ma = (np.stack(side) for side in zip(*models, strict=True))
        self.spread = np.hypot(self._error_scale(training), training.floor)
        self.settling = self._settling(values, recording)

    def _error_scale(self, training: Training) -> Floats:
        """Each sensor's RMS error, raised for heavy tails, so that no such sensor sets the threshold for all."""
        squares, count, sample = np.zeros(self.sensors), 0, []
        every = -(-len(training.fit.values) // MAX_ROWS)
        for rows in training.fit.recordings():
            errors = np.column_stack([self._training_errors(*each) for each in enumerate(rows.T)])
            errors = errors[self.warm_up_rows :]
            squares, count = squares + np.einsum("ij,ij->j", errors, errors), count + len(errors)
            sample.append(np.abs(errors[::every]))
        return np.maximum(
            np.sqrt(squares / count), np.quantile(np.concatenate(sample), 0.99, axis=0) / GAUSSIAN_99
        )

    def _settling(self, values: Floats, recording: Ints) -> Floats:
        """The start-up transient, [ticks, sensors]: how much larger errors are at the start of a recording.

        Incidents cut a calibration span into many recordings. Without this factor, their starts would set the
        threshold.
        """
        ticks = min(SETTLING_TICKS, max(rows.stop - rows.start for rows in stretches(recording)) // 2)
        starts = window_starts(recording, ticks)
        rows = starts[:: -(-len(starts) // SETTLING_STARTS), None] + np.arange(ticks)
        settling = np.ones((ticks + 1, self.sensors))
        for sensor in np.flatnonzero(self.ma[:, 1:].any(axis=1)).tolist():
            errors = self._training_errors(sensor, values[rows, sensor])
            sizes = np.sqrt(np.mean(errors**2, axis=0))
            settled = max(float(np.median(sizes[ticks // 2 :])), self.spread[sensor])
            settling[:ticks, sensor] = np.where(sizes > 1.2 * settled, sizes / settled, 1)
        return settling

    def _training_errors(self, sensor: int, recordings: Floats) -> Floats:
        """One sensor's errors over whole recordings, [..., rows]."""
        from scipy.signal import lfilter  # slow to import

        centred = recordings.astype(float) - self.mean[sensor]
        return lfilter(self.ar[sensor], self.ma[sensor], centred, zi=_at_rest(self.ar[sensor], centred))[0]

    def _best_model(self, series: Floats, recording: Ints) -> tuple[Floats, Floats]:
        """Return the `ar` and `ma` polynomials of the order with the lowest BIC."""
        max_p, max_q = self.settings.max_p, self.settings.max_q
        size = max(max_p + 2, max_q + 1)
        lags = max(LONG_ORDER, size) + max_q
        starts = window_starts(recording, lags + 1)
        if len(starts) < 10 * lags:  # too little to estimate past errors from
            lags, max_q = max_p + 1, 0
            starts = window_starts(recording, lags + 1)
        if len(starts) > MAX_ROWS:  # a few long blocks, since errors are filtered along the rows
            blocks = np.linspace(0, len(starts) - MAX_ROWS // BLOCKS, BLOCKS).astype(np.int64)
            starts = starts[blocks[:, None] + np.arange(MAX_ROWS // BLOCKS)].ravel()
            used = np.zeros(len(series), dtype=bool)
            used[starts[:, None] + np.arange(lags + 1)] = True
            series, starts = series[used], np.cumsum(used)[starts] - 1
        past = series[starts[:, None] + np.arange(lags, -1, -1)]  # [rows, lag]; lag 0 is the row itself

        from scipy.signal import lfilter  # slow to import

        long = lags - max_q
        weights = np.append(1, -_regress(past[:, 1 : long + 1], past[:, 0]))
        shocks = [past[:, lag : lag + long + 1] @ weights for lag in range(1, max_q + 1)]

        best = (np.inf, np.ones(1), np.ones(1))
        for d, p, q in product((0, 1), range(max_p + 1), range(max_q + 1)):
            lagged = past[:, : p + 1] - (past[:, 1 : p + 2] if d else 0)
            found = _regress(np.column_stack([lagged[:, 1:], *shocks[:q]]), lagged[:, 0])
            ar, ma = np.convolve(np.append(1, -found[:p]), [1, -1] if d else [1]), np.append(1, found[p:])
            if q and np.abs(polyroots(ma)).min(initial=np.inf) < SMALLEST_ROOT:
                continue
            errors = lfilter(ar, ma, series)[starts + lags]
            bic = len(errors) * np.log(np.mean(errors**2) + 1e-18) + (p + q) * np.log(len(errors))
            if bic < best[0]:
                best = (bic, ar, ma)
        _, ar, ma = best
        return np.pad(ar, (0, size - len(ar))), np.pad(ma, (0, size - len(ma)))

    def residuals(
        self, values: Floats, state: tuple[Floats, int] | None = None
    ) -> tuple[Floats, tuple[Floats, int]]:
        centred = values - self.mean
        if state is None:
            state = _at_rest(self.ar, centred.T), 0
        errors, delays = self._one_step_errors(centred, state[0])
        seen = state[1]
        errors[: max(0, self.warm_up_rows - seen)] = np.nan
        early = self.settling[seen : seen + len(values)]
        errors[: len(early)] /= early
        return errors / self.spread, (delays, seen + len(values))

    def _one_step_errors(self, centred: Floats, delays: Floats) -> tuple[Floats, Floats]:
        """Solve ma(B) errors = ar(B) centred, for all sensors as one banded system, which needs no scipy.signal.

        `delays`, [sensors, order], is what earlier rows add to the first rows. The next `delays` are solved for too.
        """
        from scipy.linalg.lapack import dtbtrs

        rows, order = len(centred), delays.shape[1]
        given = np.hstack([delays, np.zeros((self.sensors, rows))])
        for lag, weights in enumerate(self.ar.T):
            given[:, lag : lag + rows] += weights[:, None] * centred.T
        bands = np.zeros((self.sensors, rows + order, self.settings.max_q + 1))
        bands[:, :rows] = self.ma[:, None, : bands.shape[2]]
        solved, _ = dtbtrs(bands.reshape(given.size, -1).T, given.ravel(), uplo="L", diag="U")
        solved = solved.reshape(given.shape)
        return solved[:, :rows].T.copy(), solved[:, rows:].copy()

    def errors(self, values: Floats, residuals: Floats) -> Floats:
        return residuals * self.spread

    def tensors(self) -> Tensors:
        return {name: getattr(self, name) for name in ("mean", "ar", "ma", "spread", "settling")}

    def restore(self, tensors: Tensors) -> None:
        self.mean, self.ar, self.ma = tensors["mean"], tensors["ar"], tensors["ma"]
        self.spread, self.settling = tensors["spread"], tensors["settling"]


def _at_rest(ar: Floats, centred: Floats) -> Floats:
    """The filter's state for a signal, [..., rows], that has always been at its first value, with no past errors."""
    return np.cumsum(ar[..., :0:-1], axis=-1)[..., ::-1] * centred[..., :1]


def _regress(inputs: Floats, target: Floats) -> Floats:
    gram = inputs.T @ inputs
    return np.linalg.solve(gram + (1e-10 * np.trace(gram) + 1e-18) * np.eye(len(gram)), inputs.T @ target)
