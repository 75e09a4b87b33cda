"""k-nearest neighbours of windows. It trains no model, and suits operating modes and periodic signals."""

from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveInt

from plantwatch.models.core.arrays import Floats, Ints, Tensors
from plantwatch.models.detectors.base import OutputSpec, Presets, WindowDetector, WindowSettings
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.offline.reconstruction_errors import smoothed
from plantwatch.models.timeseries.training_data import Training

MAX_CELLS = 2**24  # of the kept windows, before they are projected
DISTANCE_CELLS = 2**21
FEW_NEIGHBOURS = 8  # up to this many, repeated minima are faster than a partition
TIE = 1e-12  # above float64's rounding, so that the batch cannot decide between windows that are equally near
FLAT = 0.05  # of a scaled reading: keeps z-normalisation from magnifying a flat window's noise


class NearestSettings(WindowSettings):
    window: PositiveInt = 3
    """Rows in a window. Unless you set it, it is chosen from the training rows."""
    shapes: bool = False
    """Whether windows are z-normalised, so that only their shapes count. Chosen for a single periodic sensor."""
    kept: PositiveInt = 10_000
    """The maximum number of normal windows to keep."""
    components: PositiveInt = 50
    """The number of principal components in which distances are measured."""
    neighbours: PositiveInt = 3
    """The number of neighbours that are averaged."""


class Nearest(WindowDetector[NearestSettings]):
    """Expects each window to be the mean of its nearest normal windows, found by their principal components."""

    settings_class = NearestSettings
    presets: ClassVar[Presets] = {
        "quick": {"kept": 2000},
        "paper": {"kept": 100_000},
        "beats": {"neighbours": 1},
        "cpu_beats": {"kept": 50_000},
    }
    output = OutputSpec(
        reconstructs=True,
        memorises=True,
        extras=("distance",),
        own_scores=("distance",),
        offline_scores=("centred",),
    )

    @classmethod
    def suited_to(cls, hints: WindowHints) -> dict[str, Any]:
        return (
            {"window": hints.period, "shapes": True} if hints.period else {"window": max(hints.lags, 2) + 1}
        )

    def fit(self, training: Training) -> None:
        settings, count = self.settings, len(training.plan)
        kept = min(count, settings.kept, max(2, MAX_CELLS // (settings.window * self.sensors)))
        chosen = np.sort(np.random.default_rng(training.seed).choice(count, kept, replace=False))
        flat = self._normalised(training.windows(chosen).astype(float))[0].reshape(kept, -1)
        centred = flat - flat.mean(axis=0)
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, : settings.components]
        self.restore({"windows": flat.astype(np.float32), "axes": axes.astype(np.float32)})

    def _normalised(self, windows: Floats) -> tuple[Floats, Floats | float, Floats | float]:
        """Return the windows as they are compared, and the mean and the scale that were removed."""
        if not self.settings.shapes:
            return windows, 0.0, 1.0
        level, size = windows.mean(axis=1, keepdims=True), np.hypot(windows.std(axis=1, keepdims=True), FLAT)
        return (windows - level) / size, level, size

    def inspect(self, windows: Floats) -> Tensors:
        compared, level, size = self._normalised(np.asarray(windows, dtype=float))
        latent = compared.reshape(len(windows), -1) @ self._axes
        count, nearest = min(self.settings.neighbours, len(self._points)), []
        for part in np.array_split(latent, -(-len(latent) * len(self._points) // DISTANCE_CELLS)):
            distances = part @ self._points.T
            np.subtract(self._half_squares, distances, out=distances)
            nearest.append(_smallest(distances, count))
        rebuilt = self.windows[np.concatenate(nearest)].mean(axis=1, dtype=float).reshape(windows.shape)
        return {"reconstruction": rebuilt * size + level, "latent": latent}

    def judge(self, windows: Floats) -> Floats:
        errors = windows - self.inspect(windows)["reconstruction"]
        distance = np.sqrt(np.mean((errors / self._normalised(windows)[2]) ** 2, axis=(1, 2)))
        return np.column_stack([errors[:, -1], distance])

    def own_score(self, residuals: Floats) -> Floats:
        return residuals[:, -1]

    def offline_score(self, values: Floats) -> Floats:
        """The smoothed distance of the window that is centred on each row."""
        after = self.settings.window // 2
        return smoothed(np.append(self.residuals(values)[0][after:, -1], np.full(after, np.nan)), 0.01)

    def tensors(self) -> Tensors:
        return {"windows": self.windows, "axes": self._axes.astype(np.float32)}

    def restore(self, tensors: Tensors) -> None:
        self.windows, self._axes = tensors["windows"], tensors["axes"].astype(float)
        self._points = self.windows @ self._axes
        self._half_squares = np.square(self._points).sum(axis=1) / 2 + TIE * np.arange(len(self._points))


def _smallest(distances: Floats, count: int) -> Ints:
    """The columns of the `count` smallest values in each row. It may overwrite `distances`."""
    if count > FEW_NEIGHBOURS:
        return distances.argpartition(count - 1)[:, :count]
    rows, found = np.arange(len(distances)), []
    for _ in range(count):
        found.append(distances.argmin(axis=1))
        distances[rows, found[-1]] = np.inf
    return np.column_stack(found)
