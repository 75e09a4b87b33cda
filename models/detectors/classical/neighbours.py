"""A search for the nearest of many kept windows, by their leading principal components."""

from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints, Tensors

DISTANCE_CELLS = 2**21
FEW_NEIGHBOURS = 8  # up to this many, repeated minima are faster than a partition
TIE = 1e-12  # above float64's rounding, so that the batch cannot decide between windows that are equally near


class Neighbours:
    """`windows` is [kept, length * sensors], and `axes` is [length * sensors, components]."""

    def __init__(self, windows: Floats, axes: Floats) -> None:
        self.windows, self._axes = windows, axes.astype(float)
        self._points = windows @ self._axes
        self._half_squares = np.square(self._points).sum(axis=1) / 2 + TIE * np.arange(len(windows))

    @classmethod
    def of(cls, windows: Floats, components: int) -> Self:
        """Keep `windows`, [kept, length, sensors]."""
        flat = windows.reshape(len(windows), -1)
        centred = flat - flat.mean(axis=0)
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :components]
        return cls(flat.astype(np.float32), axes.astype(np.float32))

    def latent(self, windows: Floats) -> Floats:
        return windows.reshape(len(windows), -1) @ self._axes

    def expected(self, windows: Floats, count: int) -> Floats:
        """The mean of each window's `count` nearest kept windows, in the shape of `windows`."""
        nearest, parts = [], -(-len(windows) * len(self._points) // DISTANCE_CELLS)
        for part in np.array_split(self.latent(windows), parts):
            distances = part @ self._points.T
            np.subtract(self._half_squares, distances, out=distances)
            nearest.append(_smallest(distances, min(count, len(self._points))))
        return self.windows[np.concatenate(nearest)].mean(axis=1, dtype=float).reshape(windows.shape)

    def tensors(self) -> Tensors:
        return {"windows": self.windows, "axes": self._axes.astype(np.float32)}


def _smallest(distances: Floats, count: int) -> Ints:
    """The columns of the `count` smallest values in each row. It may overwrite `distances`."""
    if count > FEW_NEIGHBOURS:
        return distances.argpartition(count - 1)[:, :count]
    rows, found = np.arange(len(distances)), []
    for _ in range(count):
        found.append(distances.argmin(axis=1))
        distances[rows, found[-1]] = np.inf
    return np.column_stack(found)
