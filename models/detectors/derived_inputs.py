"""Runs any detector on principal components or on a fitted LSTM's residuals (Lee, Cheon and Hwang, 2021)."""

from dataclasses import replace
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors, stretches
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.detectors.base import Detector, DetectorSettings
from plantwatch.models.timeseries.training_data import Progress, Rows, Training
from plantwatch.models.timeseries.windows import WindowPlan, plan_windows

MIN_FLOORS = 10  # a channel that barely moves in training is not scaled up until its noise floor fills ±1


class DerivedInputs(Detector[DetectorSettings]):
    """A wrapper that gives the inner detector derived channels, and maps its residuals back to the sensors.

    channels = (readings - prediction - centre) @ axes / scale. For components there is no prediction. For LSTM
    residuals the axes are the sensors. The axes are orthonormal, so their transpose maps back.
    """

    def __init__(self, kind: type[Detector[Any]], settings: DetectorSettings, sensors: int) -> None:
        super().__init__(settings, sensors)
        self.predictor = _predictor(settings, sensors) if settings.inputs == "lstm_residuals" else None
        self.channels = sensors if self.predictor else min(settings.input_components, sensors)
        self.inner = kind(settings, self.channels)
        self.output = self.inner.output

    @property
    def _predictor_rows(self) -> int:
        """Rows at the start of a recording that the inner detector never sees."""
        return self.predictor.warm_up_rows if self.predictor else 0

    @property
    def warm_up_rows(self) -> int:
        return self._predictor_rows + self.inner.warm_up_rows

    @property
    def history_rows(self) -> int:
        return self._predictor_rows + self.inner.history_rows

    def _seen(self, recording: Ints) -> Flags:
        seen = np.ones(len(recording), dtype=bool)
        for rows in stretches(recording):
            seen[rows][: self._predictor_rows] = False
        return seen

    def plan(self, recording: Ints, seed: int) -> WindowPlan:
        """The inner detector's windows, by their rows in the readings."""
        # So that too little data is reported with the whole length.
        plan_windows(recording, self.warm_up_rows + 1)
        seen = self._seen(recording)
        plan = self.inner.plan(recording[seen], seed)
        return replace(plan, starts=np.flatnonzero(seen)[plan.starts])

    def fit(self, training: Training) -> None:
        progress = training.progress
        if self.predictor:
            before, after = self.predictor.settings.steps, getattr(self.settings, "steps", 0)
            plan = self.predictor.plan(training.fit.recording, training.seed)
            # The checkpoint is the inner detector's. A resumed training makes this LSTM again from its seed.
            first = replace(
                training, plan=plan, progress=_within(progress, 0, after, "lstm_"), checkpoint=None
            )
            self.predictor.fit(first)
            progress = _within(progress, before, 0, "")

        spans = [
            self._span_minus_prediction(rows)
            for rows in (training.fit, training.calibration, training.validation)
        ]
        self.centre = spans[0].values.mean(axis=0)
        centred = spans[0].values - self.centre
        self.axes = np.eye(self.sensors) if self.predictor else _principal_axes(centred, self.channels)
        floor = np.sqrt(training.floor**2 @ self.axes**2)
        self.scale = np.maximum(np.abs(centred @ self.axes).max(axis=0), MIN_FLOORS * floor)

        fit, calibration, validation = (
            Rows(self._to_channels(rows.values), rows.recording) for rows in spans
        )
        among_seen = np.cumsum(self._seen(training.fit.recording)) - 1
        plan = replace(training.plan, starts=among_seen[training.plan.starts])
        inner = replace(training, fit=fit, calibration=calibration, validation=validation)
        self.inner.fit(replace(inner, floor=floor / self.scale, plan=plan, progress=progress))

    def _minus_prediction(self, values: Floats, state: Any = None) -> tuple[Floats, Any]:
        """Subtract the LSTM's prediction, if there is an LSTM, and drop the rows that it cannot predict yet."""
        if not self.predictor:
            return values, None
        residuals, state = self.predictor.residuals(values, state)
        return residuals[~np.isnan(residuals[:, 0])], state

    def _span_minus_prediction(self, rows: Rows) -> Rows:
        pieces = [self._minus_prediction(values)[0] for values in rows.recordings()]
        return Rows(np.concatenate([rows.values[:0], *pieces]), rows.recording[self._seen(rows.recording)])

    def _to_channels(self, remainder: Floats) -> Floats:
        return (remainder - self.centre) @ self.axes / self.scale

    @property
    def _units(self) -> Floats | float:
        """The factor from the inner detector's residuals to this detector's."""
        return 1.0 if self.output.standardised else self.scale

    def residuals(
        self, values: Floats, state: tuple[Any, Any] | None = None
    ) -> tuple[Floats, tuple[Any, Any]]:
        predictor_state, inner_state = state or (None, None)
        remainder, predictor_state = self._minus_prediction(values, predictor_state)
        found = np.full((len(values), self.sensors + len(self.output.extras)), np.nan)
        if len(remainder):
            inner, inner_state = self.inner.residuals(self._to_channels(remainder), inner_state)
            residuals, extras = np.hsplit(inner, [self.channels])
            found[-len(inner) :] = np.hstack([(residuals * self._units) @ self.axes.T, extras])
        return found, (predictor_state, inner_state)

    def own_score(self, residuals: Floats) -> Floats:
        residuals, extras = np.hsplit(residuals, [self.sensors])
        return self.inner.own_score(np.hstack([residuals @ self.axes / self._units, extras]))

    def offline_score(self, values: Floats) -> Floats:
        scores = self.inner.offline_score(self._to_channels(self._minus_prediction(values)[0]))
        return np.concatenate([np.full(self._predictor_rows, np.nan), scores])

    def inspect(self, windows: Floats) -> Tensors:
        """Return the inner detector's internal values, with the reconstruction mapped back to the sensors.

        The reconstruction is NaN in the rows that only the LSTM reads. Latent vectors, attention and images are
        those of the channels.
        """
        channels = self._to_channels(np.stack([self._minus_prediction(window)[0] for window in windows]))
        found = self.inner.inspect(channels)
        if "reconstruction" in found:
            missed = np.full(windows.shape, np.nan)
            missed[:, self._predictor_rows :] = (
                (channels - found["reconstruction"]) * self.scale
            ) @ self.axes.T
            found["reconstruction"] = windows - missed
        return found

    def tensors(self) -> Tensors:
        own = {"centre": self.centre, "axes": self.axes, "scale": self.scale}
        predictor = self.predictor.tensors() if self.predictor else {}
        return own | prefixed({"predictor": predictor, "inner": self.inner.tensors()})

    def restore(self, tensors: Tensors) -> None:
        self.centre, self.axes, self.scale = tensors["centre"], tensors["axes"], tensors["scale"]
        self.inner.restore(under("inner", tensors))
        if self.predictor:
            self.predictor.restore(under("predictor", tensors))

    def move_to(self, device: str) -> None:
        self.inner.move_to(device)
        if self.predictor:
            self.predictor.move_to(device)


def _predictor(settings: DetectorSettings, sensors: int) -> Detector[Any]:
    from plantwatch.models.detectors.lstm.detector import Lstm, LstmSettings  # torch is slow to import

    return Lstm(LstmSettings.parse(settings.input_lstm, "input_lstm"), sensors)


def _principal_axes(centred: Floats, count: int) -> Floats:
    """Principal axes, [sensors, count], largest variance first. Each has its largest loading positive."""
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :count]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])


def _within(progress: Progress, before: int, after: int, prefix: str) -> Progress:
    """Return a progress callback that reports one training as a part of a longer one."""

    def report(done: int, total: int, losses: dict[str, float]) -> None:
        progress(
            before + done, before + total + after, {prefix + name: loss for name, loss in losses.items()}
        )

    return report
