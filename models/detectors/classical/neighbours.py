"""A search for the nearest of many kept windows, by their leading principal components."""

from typing import Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Ints, Tensors

DISTANCE_CELLS = 2**21
FEW_NEIGHBOURS = 8  # up to this many, repeated minima are faster than a partition
TIE = 1e-12  # above float64's rounding, so that the batch cannot decide between windows that are equally near


class Neighbours:
    """Its tensors are `axes`, [length * sensors, components], and the kept windows in one of two forms.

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
