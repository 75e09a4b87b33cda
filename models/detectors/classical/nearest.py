"""k-nearest neighbours of windows. It trains no model, and suits operating modes and periodic signals."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveInt

from plantwatch.models.core.arrays import Floats, Ints, Tensors
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.detectors.base import OutputSpec, Presets, WindowDetector, WindowSettings
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.offline.reconstruction_errors import smoothed
from plantwatch.models.timeseries.training_data import Training

MAX_CELLS = 2**24  # of the kept windows, before they are projected
MIN_PART_ROWS = 4
EXACT = 0.01  # of a scaled reading: keeps one exact match from cancelling the other distances
FLAT = 0.05  # of a scaled reading: keeps z-normalisation from magnifying a flat window's noise
DISTANCE_CELLS = 2**21
FEW_NEIGHBOURS = 8  # up to this many, repeated minima are faster than a partition
TIE = 1e-12  # above float64's rounding, so that the batch cannot decide between windows that are equally near


class NearestSettings(WindowSettings):
    window: PositiveInt = 3
    """Rows in a window. Unless you set it, it is chosen from the training rows."""
    shapes: bool = False
    """Whether windows are z-normalised, so that only their shapes count. Chosen for a single periodic sensor."""
    parts: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=list)
    """Shares of the window that are also compared by themselves. A single periodic sensor gets 0.25 and 0.5."""
    kept: PositiveInt = 10_000
    """The maximum number of normal windows to keep."""
    components: PositiveInt = 50
    """The number of principal components in which distances are measured."""
    neighbours: PositiveInt = 3
    """The number of neighbours that are averaged."""


class Neighbours:
    """A search for the nearest of many kept windows, by their leading principal components.

    Its tensors are `axes`, [length * sensors, components], and the kept windows in one of two forms.

    `windows` is [kept, length * sensors]. Overlapping windows are smaller as their distinct `rows`, [rows, sensors],
    and an `index` into those, [kept, length].
    """

    def __init__(self, tensors: Tensors) -> None:
        self.tensors, self._axes = tensors, tensors["axes"].astype(float)
        windows = tensors["rows"][tensors["index"]] if "index" in tensors else tensors["windows"]
        self._windows = windows.reshape(len(windows), -1)
        self._points = self._windows @ self._axes
        self._half_squares = np.square(self._points).sum(axis=1) / 2 + TIE * np.arange(len(windows))

    @classmethod
    def of(cls, windows: Floats, components: int) -> Self:
        """Keep `windows`, [kept, length, sensors]."""
        flat = windows.reshape(len(windows), -1)
        centred = flat - flat.mean(axis=0)
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :components]
        return cls({**_smaller_form(windows.astype(np.float32)), "axes": axes.astype(np.float32)})

    def latent(self, windows: Floats) -> Floats:
        return windows.reshape(len(windows), -1) @ self._axes

    def expected(self, windows: Floats, count: int) -> Floats:
        """The mean of each window's `count` nearest kept windows, in the shape of `windows`."""
        nearest, parts = [], -(-len(windows) * len(self._points) // DISTANCE_CELLS)
        for part in np.array_split(self.latent(windows), parts):
            distances = part @ self._points.T
            np.subtract(self._half_squares, distances, out=distances)
            nearest.append(_smallest(distances, min(count, len(self._points))))
        return self._windows[np.concatenate(nearest)].mean(axis=1, dtype=float).reshape(windows.shape)


def _smaller_form(windows: Floats) -> Tensors:
    kept, length, sensors = windows.shape
    if sensors > 1:
        as_bytes = np.ascontiguousarray(windows).view(f"V{windows.itemsize * sensors}").ravel()
        _, first, index = np.unique(as_bytes, return_index=True, return_inverse=True)
        if len(first) * sensors + len(index) < windows.size:
            rows = windows.reshape(-1, sensors)[first]
            return {"rows": rows, "index": index.reshape(kept, length).astype(np.int32)}
    return {"windows": windows.reshape(kept, -1)}


def _smallest(distances: Floats, count: int) -> Ints:
    """The columns of the `count` smallest values in each row. It may overwrite `distances`."""
    if count > FEW_NEIGHBOURS:
        return distances.argpartition(count - 1)[:, :count]
    rows, found = np.arange(len(distances)), []
    for _ in range(count):
        found.append(distances.argmin(axis=1))
        distances[rows, found[-1]] = np.inf
    return np.column_stack(found)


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
        if hints.period:  # the chart would go by the last row's error, which jitter in the period makes large
            return {"window": hints.period, "shapes": True, "parts": [0.25, 0.5], "score": "distance"}
        return {"window": max(hints.lags, 2) + 1}

    def fit(self, training: Training) -> None:
        settings, count = self.settings, len(training.plan)
        kept = min(count, settings.kept, max(2, MAX_CELLS // (settings.window * self.sensors)))
        chosen = np.sort(np.random.default_rng(training.seed).choice(count, kept, replace=False))
        windows = training.windows(chosen).astype(float)
        self._whole = Neighbours.of(self._normalised(windows)[0], settings.components)
        self._parts = [
            Neighbours.of(_last_part(windows, share), settings.components) for share in settings.parts
        ]

    def _normalised(self, windows: Floats) -> tuple[Floats, Floats | float, Floats | float]:
        """Return the windows as they are compared, and the mean and the scale that were removed."""
        if not self.settings.shapes:
            return windows, 0.0, 1.0
        level, size = windows.mean(axis=1, keepdims=True), np.hypot(windows.std(axis=1, keepdims=True), FLAT)
        return (windows - level) / size, level, size

    def inspect(self, windows: Floats) -> Tensors:
        compared, level, size = self._normalised(np.asarray(windows, dtype=float))
        rebuilt = self._whole.expected(compared, self.settings.neighbours)
        return {"reconstruction": rebuilt * size + level, "latent": self._whole.latent(compared)}

    def judge(self, windows: Floats) -> Floats:
        settings = self.settings
        compared, _, size = self._normalised(np.asarray(windows, dtype=float))
        errors = compared - self._whole.expected(compared, settings.neighbours)
        distances = [_root_mean_square(errors)]
        for share, kept in zip(settings.parts, self._parts, strict=True):
            part = _last_part(np.asarray(windows, dtype=float), share)
            distances.append(_root_mean_square(part - kept.expected(part, settings.neighbours)))
        # A geometric mean needs no common scale.
        distance = np.exp(np.log(np.add(distances, EXACT)).mean(axis=0)) if self._parts else distances[0]
        return np.column_stack([(errors * size)[:, -1], distance])

    def own_score(self, residuals: Floats) -> Floats:
        return residuals[:, -1]

    def offline_score(self, values: Floats) -> Floats:
        """The smoothed distance of the window that is centred on each row."""
        after = self.settings.window // 2
        return smoothed(np.append(self.residuals(values)[0][after:, -1], np.full(after, np.nan)), 0.01)

    def tensors(self) -> Tensors:
        parts = {f"part{number}": kept.tensors for number, kept in enumerate(self._parts)}
        return self._whole.tensors | prefixed(parts)

    def restore(self, tensors: Tensors) -> None:
        self._whole = Neighbours(
            {name: tensor for name, tensor in tensors.items() if not name.startswith("part")}
        )
        self._parts = [
            Neighbours(under(f"part{number}", tensors)) for number in range(len(self.settings.parts))
        ]


def _last_part(windows: Floats, share: float) -> Floats:
    """The last rows of each window, less their mean. Scaling so few rows would magnify their noise."""
    rows = windows[:, -max(MIN_PART_ROWS, round(share * windows.shape[1])) :]
    return rows - rows.mean(axis=1, keepdims=True)


def _root_mean_square(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=(1, 2)))
